from typing import get_args

import cv2
import numpy as np
import pytest

from streamer import Enhancer
from streamer.enhancement.settings import PresetName
from tools.benchmarks import picture_quality as quality
from tools.benchmarks.material import fogged, noisy, photos


@pytest.mark.parametrize(("mean", "sigma", "contrast"), [(20, 4, 20), (8, 2, 4), (30, 8, 10)])
def test_night_is_bright_and_clean_and_leaves_no_ghost(photo, mean, sigma, contrast):
    found = quality.night_scene(photo, mean, sigma, contrast)
    assert found.mean >= 80
    assert found.ours >= 3 * found.theirs
    assert found.ghost <= 0.01


def test_night_restores_very_dark_stills():
    (psnr, ssim), _ = quality.night_stills(photos().values())
    assert psnr >= 17.5
    assert ssim >= 0.72


def test_an_object_that_differs_only_in_colour_leaves_no_ghost(random):
    scene = np.full((120, 160, 3), 30, np.uint8)
    with_object = scene.copy()
    with_object[40:80, 40:80] = (30, 22, 46)
    enhancer = Enhancer("none", denoise={"method": "temporal"})
    reds = [
        enhancer.process(noisy(each, 3, random)).image[45:75, 45:75, 2].mean()
        for each in [with_object] * 30 + [scene] * 3
    ]
    assert (reds[29], reds[-1]) == pytest.approx((46, 30), abs=1.6)


@pytest.mark.parametrize("preset", ["auto", "night", "backlight", "fog", "thermal"])
@pytest.mark.parametrize(
    ("level", "dtype"), [(0, np.uint8), (3, np.uint8), (128, np.uint8), (30000, np.uint16)]
)
def test_a_flat_frame_does_not_turn_to_noise(random, preset, level, dtype):
    enhancer = Enhancer(preset)
    for _ in range(5):
        assert enhancer.process(noisy(np.full((240, 320), level, dtype), 2, random)).image.std() < 8


def test_the_noise_limit_holds_back_gain_and_sharpening(grey, random):
    frames = [noisy(grey // 8, 3, random) for _ in range(2)]
    settings = {
        "tone": {"auto_exposure": True},
        "contrast": {"method": "clahe"},
        "sharpen": {"method": "laplacian4"},
    }

    def noise(limit):
        first, second = (
            Enhancer("none", noise={"limit": limit}, **settings).process(frame).image for frame in frames
        )
        return (first.astype(float) - second).std() / np.sqrt(2)

    assert noise(8) < 9
    assert noise(0) > 40


def test_thermal_fills_the_range_and_holds_as_a_hot_object_enters(grey):
    found = quality.thermal(grey)
    assert found.span > 225
    assert found.levels > 250
    assert found.step < 1.5
    assert found.contrast_kept > 0.6


def test_fog_is_cleared(photo):
    foggy = fogged(photo, 0.7)
    assert Enhancer("fog").process(foggy).image.std() > 3 * foggy.std()


@pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea", "motorcycle"])
def test_auto_does_little_to_a_good_picture(name):
    photo = photos()[name]
    assert quality.distance(Enhancer().process(photo).image, photo) < 5


@pytest.mark.parametrize("name", ["astronaut", "coffee"])
def test_auto_follows_day_to_night_to_fog_without_a_jump(name):
    found = quality.day_to_night_to_fog(cv2.resize(photos()[name], (180, 120), interpolation=cv2.INTER_AREA))
    assert found.mean_at_night > 80
    assert found.contrast_in_fog > 2
    assert found.greatest_jump < 2


def test_something_pale_that_passes_is_not_taken_for_fog(photo):
    enhancer, lorry = Enhancer(), fogged(photo, 0.7)
    reaches = [0] * 25 + list(range(0, 400, 16)) + [400] * 10 + list(range(400, 0, -16))
    shown = [
        enhancer.process(np.hstack((lorry[:, :x], photo[:, x:])), i / 25).image for i, x in enumerate(reaches)
    ]
    assert max(quality.distance(each[:, 410:], shown[24][:, 410:]) for each in shown) < 1


@pytest.mark.parametrize("preset", ["auto", "night", "fog"])
def test_tuning_contrast_without_naming_a_method_has_an_effect(photo, preset):
    weak, strong = (
        Enhancer(preset, contrast={"clip_limit": limit}).process(photo // 2).image for limit in (1, 4)
    )
    assert quality.distance(weak, strong) > 1


@pytest.mark.parametrize("preset", get_args(PresetName))
def test_a_method_that_is_named_acts_in_full_unless_it_is_weakened(preset):
    named = {"contrast": {"method": "equalize"}, "sharpen": {"method": "laplacian4"}}
    settings = Enhancer(preset, **named).settings
    assert (settings["contrast"]["strength"], settings["sharpen"]["amount"]) == (1, 1)
    assert (
        Enhancer(preset, contrast={"method": "ahe", "strength": 0.3}).settings["contrast"]["strength"] == 0.3
    )


def test_naming_the_presets_own_method_changes_nothing():
    assert Enhancer("thermal", contrast={"method": "CLAHE"}).settings == Enhancer("thermal").settings
    assert Enhancer("night", contrast={"method": "clahe"}).settings["contrast"]["strength"] == 1
