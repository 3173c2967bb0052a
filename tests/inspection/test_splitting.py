"""Parts that touch, under uneven light."""

import cv2
import numpy as np
import pytest

from tests.support import heaps, needs
from tests.support.belts import inspect


def count(image, foreground="bright", method="local", **clean):
    segment = {"method": method, "foreground": foreground}
    events = inspect([image], None, segment=segment, clean={"split": True, **clean})
    assert {event["event"] for event in events} == {"part"}
    return len(events)


@pytest.mark.parametrize(("grains", "length", "width"), [(60, 36, 11), (130, 26, 22), (205, 32, 12)])
def test_a_heap_in_which_most_grains_touch_is_counted_within_3_percent(random, grains, length, width):
    heap = heaps.heap(random, grains, length, width, touching=0.8)
    image = heaps.photograph(heap, random)
    assert count(image, split=False) < grains / 2
    assert count(image) == pytest.approx(grains, rel=0.03)
    assert count(heaps.photograph(heap, random, table=210, grain=70), "dark") == pytest.approx(
        grains, rel=0.03
    )


def test_a_local_threshold_finds_parts_that_are_darker_than_the_belt_is_elsewhere(random):
    image = np.full((240, 480), 100.0)
    for x in range(40, 480, 80):
        cv2.circle(image, (x, 120), 15, 170, cv2.FILLED)
    image[:, 240:] *= 0.4
    image = cv2.GaussianBlur(image, (0, 0), 1) + random.normal(0, 1.5, image.shape)
    events = inspect([image.astype(np.uint8)], None, segment={"method": "local"})
    assert [event["area"] for event in events] == pytest.approx([np.pi * 15**2] * 6, rel=0.05)


def long_bar(image):
    cv2.line(image, (30, 60), (290, 170), 200, 14)


def dumbbell(image):
    cv2.line(image, (80, 120), (240, 120), 200, 16)
    for x in (80, 240):
        cv2.circle(image, (x, 120), 28, 200, cv2.FILLED)


def washer(image):
    cv2.circle(image, (160, 120), 40, 200, 18)


def bolt(image):
    cv2.rectangle(image, (80, 108), (250, 132), 200, cv2.FILLED)
    cv2.rectangle(image, (60, 95), (90, 145), 200, cv2.FILLED)


@pytest.mark.parametrize("draw", [long_bar, dumbbell, washer, bolt])
@pytest.mark.parametrize("angle", [0, 25, 60])
def test_a_single_part_stays_whole(draw, angle):
    image = np.full((240, 320), 40, np.uint8)
    draw(image)
    turn = cv2.getRotationMatrix2D((160, 120), angle, 0.8)
    assert count(cv2.warpAffine(image, turn, (320, 240), borderValue=40), method="otsu") == 1


def test_split_parts_keep_their_areas():
    image = np.full((240, 320), 40, np.uint8)
    for centre, radius in (((120, 120), 30), ((169, 120), 20)):
        cv2.circle(image, centre, radius, 200, cv2.FILLED)
    areas = sorted(event["area"] for event in inspect([image], None, clean={"split": True}))
    assert areas == pytest.approx([np.pi * 20**2, np.pi * 30**2], rel=0.02)


@pytest.mark.parametrize("number", ["00", "12", "44", "50"])
def test_real_rods_stay_whole_and_those_that_touch_come_apart(number):
    image = cv2.imread(str(needs.footage(f"inspection/rods_{number}.png")), cv2.IMREAD_GRAYSCALE)
    assert count(image, "dark") == 3
