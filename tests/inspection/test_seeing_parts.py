"""A part is whatever differs from the belt, and tuning the picture does not change it."""

import cv2
import numpy as np
import pytest
import skimage.data

from streamer import Enhancer
from tests.support import belts, needs
from tests.support.belts import HEIGHT, WIDTH, Part, inspect
from tests.support.daemon import streamer
from tools.benchmarks.material import read_video

THREE = [Part(400 + 330 * row, 240, 30) for row in range(3)]


def belt(random, parts=THREE, **look):
    return list(belts.frames(parts, belts.steady(parts, 40), random, **look))


def kinds(events):
    return [event.get("reason", event["event"]) for event in events]


def photographed(scene, random):
    return np.clip(
        cv2.GaussianBlur(np.float32(scene), (0, 0), 1) + random.normal(0, 2, scene.shape), 0, 255
    ).astype(np.uint8)


def test_light_dark_coloured_faint_and_mottled_parts_are_each_one_and_a_shadow_is_none(random):
    scene = np.full((HEIGHT, WIDTH, 3), 120.0)
    shade = cv2.circle(np.ones((HEIGHT, WIDTH)), (330, 340), 60, 0.7, cv2.FILLED)
    scene *= cv2.GaussianBlur(shade, (0, 0), 25)[..., None]
    for x, colour in zip(
        range(70, 600, 120), [(220,) * 3, (30,) * 3, (90, 100, 170), (145,) * 3, (200,) * 3], strict=True
    ):
        cv2.circle(scene, (x, 110), 40, colour, cv2.FILLED)
    for dx, dy in random.integers(-22, 22, (9, 2)).tolist():
        cv2.circle(scene, (550 + dx, 110 + dy), 5, (40,) * 3, cv2.FILLED)
    parts = inspect([photographed(scene, random)], None)
    assert sorted(round(part["x"], -1) for part in parts) == list(range(70, 600, 120))
    assert [part["diameter"] for part in parts] == pytest.approx([80] * 5, abs=1)


@pytest.mark.parametrize(
    ("ground", "foil", "band"), [(110, (230,) * 3, (35,) * 3), (170, (40, 40, 200), (215,) * 3)]
)
def test_a_band_across_a_part_neither_parts_it_nor_notches_it(random, ground, foil, band):
    scene = np.full((HEIGHT, WIDTH, 3), float(ground))
    for x in range(60, 560, 120):
        scene[200:280, x : x + 56], scene[228:252, x : x + 56] = foil, band
    parts = inspect([photographed(scene, random)], None, clean={"split": True})
    assert [part["area"] for part in parts] == pytest.approx([80 * 56] * 5, rel=0.02)


def test_a_soft_shadow_does_not_join_two_parts(random):
    cover = np.zeros((HEIGHT, WIDTH))
    cover[200:260, 200:260] = cover[200:260, 270:330] = 1
    ground = 120 * (1 - 0.5 * cv2.GaussianBlur(np.roll(cover, (6, 8), (0, 1)), (0, 0), 3))
    parts = inspect([photographed(np.where(cover, 220, ground), random)], None)
    assert [part["area"] for part in parts] == pytest.approx([3600] * 2, rel=0.02)


def test_a_car_that_is_as_bright_as_the_road_is_seen_by_its_colour(random):
    images = belt(random, belt=(110, 110, 110), metal=(60, 80, 190), drift=0)
    assert kinds(inspect(images, segment={"method": "background"})) == ["part"] * 3


def test_a_sheen_is_no_part_and_glare_is_a_gap(random):
    assert kinds(inspect(belt(random, sheen=(80, 240, 30)))) == ["part"] * 3
    assert "obscured" in kinds(inspect(belt(random, sheen=(260, 240, 60))))


def test_the_holes_of_a_dim_perforated_belt_are_no_parts(random):
    def frame(travel):
        scene = np.full((HEIGHT, WIDTH, 3), 100.0)
        scene[np.ix_(np.arange(HEIGHT) % 60 < 16, (np.arange(WIDTH) - travel) % 32 < 16)] = 15
        for part in THREE:
            cv2.circle(scene, (int(WIDTH // 2 + travel - part.place), 240), 36, (80, 110, 160), cv2.FILLED)
        return photographed(scene, random)

    assert kinds(inspect(map(frame, range(0, 1500, 37)))) == ["part"] * 3


def test_parts_against_a_rail_or_in_a_row_along_the_edge_are_not_taken_for_it(random):
    scene = np.full((HEIGHT, WIDTH), 120.0)
    scene[-30:] = 60
    for middle in [(320, HEIGHT - 60), *((x, 26) for x in range(100, 450, 64))]:
        cv2.circle(scene, middle, 32, 200, cv2.FILLED)
    parts = inspect([photographed(scene, random)], None, clean={"split": True})
    assert sorted(part["reasons"] for part in parts) == [[]] + [["edge"]] * 6


def test_a_colour_finds_parts_in_a_view_that_is_not_all_belt(random, photo):
    scene = np.float32(photo)
    for x, light in ((100, 1), (230, 0.8), (360, 1.1)):
        cv2.circle(scene, (x, 150), 25, [light * each for each in (200, 80, 16)], cv2.FILLED)
    parts = inspect([photographed(scene, random)], None, segment={"part_colour": "#1050C8"})
    assert sorted(part["x"] for part in parts) == pytest.approx([100, 230, 360], abs=1)


def test_something_far_larger_than_a_part_on_the_line_is_a_gap(random):
    images = belt(random)
    for image in images[14:22]:
        image[:, 250:400] = 150
    assert "obscured" in kinds(inspect(images))


def test_a_row_that_fills_the_view_from_the_start_is_a_gap_until_its_end_shows(random):
    parts = [Part(100 * row, 240, 25) for row in range(-4, 12)]
    events = inspect(belts.frames(parts, range(0, 1600, 45), random))
    assert kinds(events)[0] == "uncertain_motion"
    assert [event.get("direction") for event in events[-3:]] == ["forward"] * 3


@pytest.mark.parametrize(
    "tone",
    [{"shadows": 1.0}, {"brightness": 100}, {"brightness": -90}, {"gamma": 0.4}, {"dehaze": 1.0}],
    ids=str,
)
def test_tuning_the_picture_changes_the_picture_and_no_verdict(random, tone):
    images = belt(random, THREE[:1])
    assert inspect(images, tone=tone) == inspect(images) != []
    plain, tuned = (Enhancer("inspection", **each).process(images[10]).image for each in ({}, {"tone": tone}))
    assert np.abs(plain.astype(int) - tuned).mean() > 2


@pytest.mark.parametrize("x", [0.2, 0.8])
def test_moving_the_line_loses_no_part_and_counts_none_twice(random, x):
    parts = [Part(400 + 110 * row, 100 + 60 * (row % 5), 25) for row in range(9)]
    events = belts.inspect_retuned(belt(random, parts), {20: {"inspect": {"line": [x, 0, x, 1]}}})
    belts.assert_all_measured(events, parts)


def test_a_change_of_the_mask_with_parts_in_view_is_a_gap(random):
    assert "retuned" in kinds(belts.inspect_retuned(belt(random), {9: {"segment": {"min_contrast": 20}}}))


def test_process_writes_the_overlay(random, tmp_path):
    clip = belts.write_video(tmp_path / "belt.y4m", belts.frames([Part(0, 240, 60)], [150, 160], random))
    streamer(
        "process",
        clip,
        "--overlay",
        tmp_path / "seen.mkv",
        "--preset",
        "inspection",
        "--report",
        tmp_path / "r.csv",
    )
    overlay = read_video(tmp_path / "seen.mkv", format="bgr24")[0][1].astype(int)
    y, x = np.nonzero(overlay[200:, :, 1] - overlay[200:, :, 2] > 80)
    assert np.hypot(x - 470, y - 40) == pytest.approx(60, abs=4)


def test_real_coins_are_counted():
    assert kinds(inspect([skimage.data.coins()], None)) == ["part"] * 24


@pytest.mark.parametrize("number", range(1, 7))
def test_real_biscuits_are_counted(number):
    assert kinds(inspect([cv2.imread(needs.footage(f"parts/biscuits_{number}.jpg"))], None)) == ["part"] * 18


@pytest.mark.parametrize(("first", "count"), [(0, 7), (230, 5)])
def test_real_phones_that_are_lighter_and_darker_than_the_belt_are_counted(first, count):
    images = [image for _, image in read_video(needs.footage("parts/phones.avi"), format="bgr24")]
    assert kinds(inspect(images[first:], [0, 0.5, 1, 0.5])) == ["part"] * count
