import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.sources.timeline import Timeline


def placed(stamps, live=False):
    timeline = Timeline()
    timeline.begin(10, live)
    return [timeline.place(stamp) for stamp in stamps]


@given(st.lists(st.none() | st.floats(-1e6, 1e6)), st.booleans())
def test_time_always_rises(stamps, live):
    times = placed(stamps, live)
    assert times == sorted(set(times))


def test_a_files_own_times_are_kept():
    assert placed([0.5, 0.52, 0.7, 900.0]) == [0.5, 0.52, 0.7, 900.0]


def test_missing_restarted_and_leaping_stamps_go_on_evenly():
    assert placed([None, None, 70, 70.1, 0, 0.1, 5000, 5000.1], live=True) == pytest.approx(
        [n / 10 for n in range(8)]
    )


def test_frames_that_a_stalled_network_held_back_keep_their_times():
    timeline = Timeline()
    timeline.begin(10, live=True)
    stamps = [number / 10 for number in range(80)]
    assert [timeline.place(stamp, 5.0 if 2 < stamp < 5 else stamp) for stamp in stamps] == pytest.approx(
        stamps
    )


@given(st.floats(0, 50), st.lists(st.tuples(st.integers(10, 150), st.floats(-1e4, 1e4)), max_size=3))
def test_a_cameras_time_follows_the_time_that_passed_whatever_its_clock_does(speed, leaps):
    timeline = Timeline()
    timeline.begin(10, live=True)
    for number in range(200):
        stamp = speed * number / 10 + sum(leap for when, leap in leaps if number >= when)
        time = timeline.place(stamp, number / 10)
    assert time == pytest.approx(19.9, abs=5 if speed > 1.5 else 1.5)
