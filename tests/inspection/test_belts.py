"""The preset, with only a line and ranges set, on belts whose truth is known."""

import cv2
import numpy as np
import pytest

from streamer import Enhancer, SettingsError
from tests.support import belts, needs
from tests.support.belts import LINE, Part, inspect
from tools.benchmarks.material import read_video

ACCEPT = {"area": [1500, 3000], "holes": [0, 0]}


@pytest.mark.parametrize(("speed", "stops"), [(14, False), (23, True), (60, True), (110, False), (170, True)])
def test_every_part_is_judged_once_and_rightly(speed, stops):
    random = np.random.default_rng(speed)
    parts = belts.scattered_parts(random)
    travels = belts.stopping(parts, speed, random) if stops else belts.steady(parts, speed)
    pairs = belts.assert_all_measured(
        inspect(belts.frames(parts, travels, random), rules={"accept": ACCEPT}), parts
    )
    clear = [
        (part, event)
        for part, event in pairs
        if min(abs(part.area / end - 1) for end in ACCEPT["area"]) > 0.02
    ]
    assert {event["verdict"] for _, event in clear} == {"pass", "fail"}
    for part, event in clear:
        reasons = ["area"] * (not 1500 <= part.area <= 3000) + ["holes"] * bool(part.hole)
        assert (event["reasons"], event["verdict"]) == (reasons, "fail" if reasons else "pass")
        assert event["direction"] == "forward"


@pytest.mark.parametrize(
    ("look", "foreground"),
    [
        ({"noise": 0.0, "uneven": 0, "drift": 0, "belt": 0, "metal": 255}, "bright"),
        ({"noise": 10.0}, "bright"),
        ({"belt": 90, "metal": 150, "uneven": 0.65}, "bright"),
        ({"belt": 190, "metal": 50}, "dark"),
    ],
)
def test_other_belts_and_lights(random, look, foreground):
    parts = belts.scattered_parts(random, 6)
    images = belts.frames(parts, belts.steady(parts, 30), random, **look)
    belts.assert_all_measured(inspect(images, segment={"foreground": foreground}), parts)


@pytest.mark.parametrize("speed", [20, 55, 75])
def test_like_parts_evenly_spaced_are_not_taken_for_their_neighbours(random, speed):
    parts = [Part(400 + 70 * row, y, 22) for row in range(20) for y in (200, 260)]
    belts.assert_all_measured(
        inspect(belts.frames(parts, belts.stopping(parts, speed, random), random)), parts
    )


def test_a_part_that_fills_half_the_frame_is_not_taken_for_light(random):
    parts = [Part(600, 240, 220)]
    belts.assert_all_measured(inspect(belts.frames(parts, belts.steady(parts, 40), random)), parts)


@pytest.mark.parametrize("line", [LINE, None])
@pytest.mark.parametrize("look", [{}, {"noise": 12.0, "belt": 150}, {"noise": 0.0}, {"belt": 4}])
def test_an_empty_belt_gives_nothing(random, line, look):
    assert inspect(belts.frames([], range(40), random, **look), line) == []


def test_a_short_line_counts_its_own_lane_with_its_direction_and_says_that_others_go_by(random):
    parts = [Part(400, 100, 25), Part(400, 380, 25)]
    event, gap = inspect(belts.frames(parts, belts.steady(parts, 30)[::-1], random), [0.5, 0.5, 0.5, 1])
    assert gap["reason"] == "line_missed"
    assert (round(event["y"]), event["direction"]) == (380, "backward")


@pytest.mark.parametrize("x", [0.02, 0.97])
def test_a_part_is_measured_whole_even_with_the_line_at_the_edge(random, x):
    parts = [Part(400 + 150 * row, 240, 30) for row in range(4)]
    events = inspect(belts.frames(parts, belts.steady(parts, 7), random), [x, 0, x, 1])
    assert {event["verdict"] for _, event in belts.assert_all_measured(events, parts)} == {"pass"}


def test_a_part_that_is_never_wholly_in_view_fails(random):
    parts = [Part(400, 10, 30)]
    [event] = inspect(belts.frames(parts, belts.steady(parts, 30), random))
    assert (event["verdict"], event["reasons"]) == ("fail", ["edge"])


def test_a_part_that_vanishes_before_the_line_raises_a_gap(random):
    images = [
        *belts.frames([Part(400, 240, 30)], range(0, 360, 20), random),
        *belts.frames([], range(12), random),
    ]
    assert [(event["event"], event["reason"]) for event in inspect(images)] == [("gap", "part_lost")]


def test_with_no_line_each_frame_is_a_shot(random):
    events = inspect(
        belts.frames([Part(0, 100, 20), Part(0, 300, 35)], [0, 0], random),
        None,
        {"accept": ACCEPT | {"area": [0, 2000]}},
    )
    assert [(event["id"], event["index"], event["verdict"]) for event in events] == [
        (1, 0, "pass"),
        (2, 0, "fail"),
        (3, 1, "pass"),
        (4, 1, "fail"),
    ]
    assert events[1]["explanation"] == f"area {events[1]['area']} is above 2000"


@pytest.mark.parametrize("line", [LINE, None])
@pytest.mark.parametrize("shape", [(480, 640), (720, 1280), (1080, 1920), (1440, 2560), (2160, 3840)])
@pytest.mark.parametrize("settings", [{}, {"denoise": {"method": "none"}}])
def test_a_frame_of_100_000_specks_is_flagged_and_passes_nothing(random, line, shape, settings):
    image = np.full(shape, 30, np.uint8)
    image.reshape(-1)[random.choice(image.size, 100_000, replace=False)] = 255
    cv2.circle(image, (300, 200), 30, 255, cv2.FILLED)
    [event] = inspect([image], line, **settings)
    assert event["event"] == "gap"
    assert event["reason"] in ("too_many_objects", "too_noisy")


def test_parts_are_followed_across_blind_frames(random):
    parts = belts.scattered_parts(random, 4)
    images = list(belts.frames(parts, belts.steady(parts, 25), random))
    for index in (16, 17, 22):
        images[index] = random.integers(256, size=images[0].shape, dtype=np.uint8)
    events = inspect(images)
    assert [event["index"] for event in events if event["event"] == "gap"] == [16, 17, 22]
    belts.assert_all_measured([event for event in events if event["event"] == "part"], parts)


def test_a_line_needs_a_mask_and_a_range_must_rise():
    with pytest.raises(SettingsError, match="inspect: there is no mask"):
        Enhancer("night", inspect={"line": LINE})
    with pytest.raises(SettingsError, match=r"inspect.accept.area: \[9, 1\] is not allowed"):
        Enhancer("inspection", inspect={"accept": {"area": [9, 1]}})
    with pytest.raises(SettingsError, match="did you mean circularity"):
        Enhancer("inspection", inspect={"accept": {"circularty": [0, 1]}})


def test_the_one_bolt_of_a_real_belt_is_counted():
    images = [
        image for _, image in read_video(needs.footage("video/bolt-multi-size-detection.gif"), format="bgr24")
    ]
    [bolt] = inspect(images)
    assert bolt["length"] == pytest.approx(222, abs=6)


def test_the_four_cars_of_a_real_road_are_counted_though_the_exposure_leaps():
    images = [image for _, image in read_video(needs.footage("video/car-detection.mp4"))]
    events = inspect(images, [0, 0.5, 1, 0.5], segment={"method": "background"})
    assert sorted(event["direction"] for event in events) == ["backward"] * 2 + ["forward"] * 2
