"""The targets on other people's footage, which a clone does not have."""

import cv2
import numpy as np
import pytest

from streamer import Enhancer
from tests.support import needs
from tools.benchmarks import night_quality, real_quality, scores

AT_MOST = {scores.shadow_colour, scores.burnt, scores.change}
TARGETS = [
    ("Night streets", "auto", {scores.burnt: 1, scores.lit_detail: 0.7, scores.shadow_level: 35}),
    ("Night streets", "night", {scores.burnt: 1, scores.lit_detail: 0.7, scores.shadow_level: 35}),
    (
        "Backlit",
        "auto",
        {scores.burnt: 1, scores.lit_detail: 0.75, scores.shadow_level: 42, scores.shadow_shapes: 1.9},
    ),
    ("Fog", "auto", {scores.far_contrast: 1.7}),
    ("More fog", "auto", {scores.far_contrast: 1.3}),
    ("Good daylight", "auto", {scores.change: 5, scores.texture: 0.97}),
    ("Dark H.264", "auto", {scores.shadow_colour: 4, scores.burnt: 0.5, scores.mean_level: 30}),
]


@pytest.mark.parametrize(
    ("kind", "preset", "targets"), TARGETS, ids=[f"{kind}, {preset}" for kind, preset, _ in TARGETS]
)
def test_scores(kind, preset, targets):
    for score, found in real_quality.KINDS[kind].measure(needs.footage("."), preset).items():
        assert found <= targets[score] if score in AT_MOST else found >= targets[score], score.__name__


def test_people_in_the_dark_keep_their_shapes_and_colours():
    paths = night_quality.people(needs.footage("."))
    likeness, contrast, colour, burnt = np.transpose(
        [night_quality.kept_of_real(path, "auto") for path in paths]
    )
    assert np.sort(likeness)[1] >= 0.95
    assert likeness.min() >= 0.93  # a man before a lit wall, which plain gain burns and we do not
    assert contrast.min() >= 0.45
    assert np.median(contrast) >= 0.65
    assert np.median(colour) >= 0.4
    assert burnt.max() <= 1


def test_an_infrared_camera_pulses_less_and_has_more_contrast():
    pulse, contrast = real_quality.pulse_and_contrast(needs.footage(real_quality.INFRARED_CLIP), "night")
    assert pulse <= 1 <= contrast


def test_short_exposures_come_near_the_long_ones():
    psnr, ssim = real_quality.likeness_to_truth(real_quality.exposure_pairs(needs.footage(".")), "night")
    assert psnr >= 18.3
    assert ssim >= 0.78


def test_haze_comes_near_the_clear_picture():
    assert real_quality.likeness_to_truth(real_quality.haze_pairs(needs.footage(".")), "fog")[0] >= 18.5


@pytest.mark.parametrize(
    ("pattern", "scene"),
    [("night/street*", "night"), ("backlit/*", "backlight"), ("fog/H*", "fog"), ("daylight/*", "day")],
)
def test_the_scene_is_named(pattern, scene):
    images = (cv2.imread(str(path)) for path in needs.footage(".").glob(pattern))
    assert {Enhancer().process(image).measurements["scene"] for image in images} == {scene}
