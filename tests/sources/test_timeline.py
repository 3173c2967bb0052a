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
