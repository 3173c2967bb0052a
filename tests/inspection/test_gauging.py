"""Sizes to a fraction of a pixel, on parts whose truth is known."""

import math

import numpy as np
import pytest

from streamer import Enhancer
from tests.support import gauges, products

SPREADS = {"diameter": 0.05, "hole_diameter": 0.05, "length": 0.1, "width": 0.1}


@pytest.mark.parametrize("name", gauges.GAUGES)
@pytest.mark.parametrize(
    ("foreground", "ground", "level"),
    [("any", 200, 20), ("dark", 255, 20), ("any", 40, 190), ("bright", 40, 190)],
)
def test_sizes_are_true_and_repeat_at_any_shift_and_angle(random, name, foreground, ground, level):
    settings = {"segment": {"foreground": foreground}}
    for size, errors in gauges.errors(name, random, 10, settings, ground=ground, level=level).items():
        assert abs(errors).max() <= 0.15, size
        assert errors.std(ddof=1) <= SPREADS[size], size


def test_area_and_solidity_follow_and_all_go_through_the_scale(random):
    for part in gauges.parts("washer", random, 4, {"inspect": {"mm_per_pixel": 0.1}}):
        assert part["area"] == pytest.approx(math.pi * (36 - 9), rel=0.002)
        assert (part["diameter"], part["hole_diameter"]) == pytest.approx((12, 6), abs=0.015)
        assert (part["solidity"], part["notch"]) == pytest.approx((0.75, 0), abs=0.015)


def test_the_notch_is_as_deep_as_a_chip(random):
    good, chipped = (
        Enhancer("inspection").process(products.tablet(random, defect)).events[0] for defect in (None, "chip")
    )
    assert (good["notch"], chipped["notch"]) == (pytest.approx(0, abs=0.3), pytest.approx(3.7, abs=1))


@pytest.mark.parametrize(
    ("ground", "level", "is_overexposed"),
    [(250, 20, False), (255, 20, False), (30, 250, False), (290, 20, True), (600, 20, True), (30, 400, True)],
)
def test_overexposure_is_told_and_a_backlight_that_is_merely_white_is_not(
    random, ground, level, is_overexposed
):
    parts = gauges.parts("washer", random, 4, ground=ground, level=level)
    assert {"shorten the exposure" in part.get("warning", "") for part in parts} == {is_overexposed}
    assert (abs(np.mean([part["diameter"] for part in parts]) - 120) > 0.15) == is_overexposed


@pytest.mark.parametrize(("red", "is_overexposed"), [(235, False), (320, True), (520, True)])
def test_overexposure_of_one_colour_is_told(red, is_overexposed):
    planes = [gauges.shot("washer", np.random.default_rng(1), 60, level) for level in (40, 90, red)]
    [part] = Enhancer("inspection").process(np.dstack(planes)).events
    assert ("warning" in part) == is_overexposed
