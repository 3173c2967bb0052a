"""What goes wrong on real belts. The count is right, or a gap says why it may not be."""

import cv2
import numpy as np
import pytest

from tests.support import belts, needs
from tests.support.belts import HEIGHT, WIDTH, Part, inspect
from tools.benchmarks.material import read_video

LOOKS = {"bright": {"belt": 50, "metal": 180}, "dark": {"belt": 190, "metal": 50}}
each_look = pytest.mark.parametrize("foreground", LOOKS)
THREE = [Part(400 + 330 * row, 240, 30) for row in range(3)]


def belt(random, foreground="bright", parts=THREE, speed=30, **look):
    return list(belts.frames(parts, belts.steady(parts, speed), random, **LOOKS[foreground] | look))


def of_kind(events, kind):
    return [event for event in events if event["event"] == kind]


def specks(random, count):
    places = random.uniform((20, 20), (WIDTH - 20, HEIGHT - 20), (count, 2))
    return np.column_stack((places, random.integers(3, 6, count)))


@each_look
@pytest.mark.parametrize("speed", [12, 90])
def test_dirt_on_the_glass_adds_no_part_and_hides_none(random, foreground, speed):
    dirt = [*specks(random, 6), (WIDTH / 2, 100, 4), (WIDTH / 2 + 45, 240, 4)]
    images = belts.with_dirt(belt(random, foreground, speed=speed), dirt, LOOKS[foreground]["metal"])
    belts.assert_all_measured(inspect(images, segment={"foreground": foreground}), THREE)


@pytest.mark.parametrize("reach", [1.2, 2.5])
def test_dirt_is_no_part_though_the_camera_shakes(random, reach):
    images = belts.with_dirt(belt(random, speed=17), [*specks(random, 6), (WIDTH / 2, 100, 4)])
    shaken = (
        cv2.warpAffine(
            image, np.float32([[1, 0, x], [0, 1, y]]), (WIDTH, HEIGHT), borderMode=cv2.BORDER_REPLICATE
        )
        for image, (x, y) in zip(images, random.uniform(-reach, reach, (200, 2)), strict=False)
    )
    belts.assert_all_measured(inspect(shaken), THREE)


@pytest.mark.parametrize("speed", [94, 99, 100, 103])
def test_a_row_that_moves_one_pitch_a_frame_is_not_taken_to_stand(random, speed):
    parts = [Part(450 + 100 * row, 240, 25) for row in range(14)]
    belts.assert_all_measured(inspect(belt(random, parts=parts, speed=speed)), parts)


@pytest.mark.parametrize(
    ("foreground", "level", "reason"), [("dark", 80, "too_dark"), ("bright", 110, "too_bright")]
)
def test_a_picture_that_goes_blank_at_once_raises_a_gap(random, foreground, level, reason):
    """As when the lamp fails in a lit room, or something covers the lens."""
    images = belt(random, foreground, speed=15, drift=0)
    images[38:60] = [level + image // 40 for image in images[38:60]]
    gaps = of_kind(inspect(images, segment={"foreground": foreground}), "gap")
    assert [(gap["reason"], gap["index"]) for gap in gaps] == [(reason, index) for index in range(38, 60)]


@pytest.mark.parametrize("rules", [{"region": [0, 0, 0.45, 1]}, {"mask": [[[0.6, 0], [1, 0], [1, 1]]]}])
def test_a_line_that_no_part_can_reach_raises_a_gap(random, rules):
    assert [event["reason"] for event in inspect(belt(random)[:3], rules=rules)] == ["line_outside"] * 3


def test_a_brighter_neighbour_does_not_change_an_area(random):
    def area(neighbour):
        image = np.full((HEIGHT, WIDTH), 40, np.uint8)
        cv2.circle(image, (200, 240), 30, 120, cv2.FILLED)
        cv2.circle(image, (450, 240), 60, neighbour, cv2.FILLED)
        image = cv2.GaussianBlur(image, (0, 0), 2.5) + random.integers(3, size=image.shape, dtype=np.uint8)
        return min(event["area"] for event in inspect([image], None))

    assert area(250) == pytest.approx(area(40), rel=0.005)


@pytest.mark.parametrize(
    "rules",
    [{"region": [0, 0.25, 1, 1]}, {"mask": [[[0, 0.25], [1, 0.25], [1, 0.9], [0.5, 1], [0, 0.9]]]}],
    ids=["region", "mask"],
)
@pytest.mark.parametrize("method", ["otsu", "local"])
def test_what_lies_outside_the_inspected_area_changes_nothing(random, rules, method):
    images = belt(random)
    railed = [image.copy() for image in images]
    for image in railed:
        image[: HEIGHT // 4] = random.integers(200, 256, (HEIGHT // 4, WIDTH))
    plain, with_rail = (inspect(each, rules=rules, segment={"method": method}) for each in (images, railed))
    belts.assert_all_measured(plain, THREE)
    assert with_rail == plain


def test_a_part_that_reaches_beyond_the_inspected_area_fails(random):
    events = inspect(belt(random), rules={"region": [0, 0.47, 1, 1]})
    assert [event["reasons"] for event in events] == [["edge"]] * 3


@each_look
@pytest.mark.parametrize("rate", [25, 200])
def test_a_dead_lamp_raises_a_gap_for_each_of_its_frames(random, foreground, rate):
    images, dark = belt(random, foreground, speed=15), range(38, 60)
    for index in dark:
        images[index] = random.integers(5, size=images[0].shape, dtype=np.uint8)
    events = inspect(images, rate=rate, segment={"foreground": foreground})
    assert [(gap["reason"], gap["index"]) for gap in of_kind(events, "gap")][: len(dark)] == [
        ("too_dark", index) for index in dark
    ]
    assert [part["index"] for part in of_kind(events, "part") if part["index"] not in range(38, 64)] == [
        27,
        71,
    ]


def test_a_lamp_that_is_out_from_the_start_raises_a_gap_unless_the_belt_is_said_to_be_black(random):
    images = [random.integers(5, size=(120, 160), dtype=np.uint8) for _ in range(80)]
    [gap] = inspect(images)
    assert (gap["reason"], gap["index"], gap["frames"]) == ("too_dark", 0, 76)
    assert inspect(images, rules={"min_level": 0}) == []


def test_a_belt_so_bright_that_no_part_could_stand_out_raises_a_gap(random):
    events = inspect(belt(random, belt=250, metal=400, uneven=0, drift=0), segment={"foreground": "bright"})
    assert {(event["event"], event["reason"]) for event in events} == {("gap", "too_bright")}


@each_look
def test_a_shot_fails_if_a_part_is_missing_or_bad_or_nothing_can_be_seen(random, foreground):
    good, small, other = Part(0, 240, 30), Part(0, 240, 20), Part(0, 100, 30)
    shots = [[good], [], [good, other], [small], [good]]
    images = [next(belts.frames(parts, [0], random, **LOOKS[foreground])) for parts in shots]
    rules = {"count": [1, 1], "accept": {"area": [2500, 3200]}}
    events = inspect([*images, images[0] // 64], None, rules, segment={"foreground": foreground})
    assert [(shot["count"], shot["verdict"], shot["reasons"]) for shot in of_kind(events, "shot")] == [
        (1, "pass", []),
        (0, "fail", ["count"]),
        (2, "fail", ["count"]),
        (1, "fail", ["parts"]),
        (1, "pass", []),
        (0, "fail", ["too_dark"]),
    ]


def test_what_moves_is_not_forgotten_while_the_belt_stands(random):
    travels = belts.steady(THREE, 20)
    stop = int(np.searchsorted(travels, THREE[1].place - 60))
    travels = np.insert(travels, stop, np.full(120, travels[stop]))
    events = inspect(belts.frames(THREE, travels, random, drift=0), segment={"method": "background"})
    assert [event["event"] for event in events] == ["part"] * 3


def test_what_is_in_view_as_the_background_is_learnt_raises_a_gap_until_it_is_forgotten(random):
    parts = [Part(-100, 240, 30), Part(900, 240, 30)]
    segment = {"method": "background", "memory_seconds": 1}
    *gaps, last = inspect(belts.frames(parts, belts.steady(parts, 20), random, drift=0), segment=segment)
    assert ({gap.get("reason") for gap in gaps}, last["event"]) == ({"uncertain_motion"}, "part")


def test_a_vehicle_whose_mask_breaks_in_two_is_counted_once(random):
    road = cv2.GaussianBlur(random.integers(70, 130, (240, 320), np.uint8), (0, 0), 2)

    def pictures():
        for index in range(110):
            image, top = road + random.integers(3, size=road.shape, dtype=np.uint8), 5 * index - 250
            cv2.rectangle(image, (130, top), (180, top + 90), 220, cv2.FILLED)
            if top > 10:  # its windscreen now mirrors the road's own grey
                image[top + 35 : top + 52] = road[top + 35 : top + 52]
            yield image

    events = inspect(pictures(), [0, 0.6, 1, 0.6], segment={"method": "background"})
    assert [event["event"] for event in events] == ["part"]


@pytest.mark.parametrize("height", [0.3, 0.7])
def test_real_cars_are_counted_once_wherever_the_line_is(height):
    images = [image for _, image in read_video(needs.footage("video/car-detection.mp4"))]
    assert len(inspect(images, [0, height, 1, height], segment={"method": "background"})) == 4
