import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import color, exposure

from streamer import ops
from tests.support import references
from tests.support.references import images

RAMP = np.arange(256, dtype=np.uint8).reshape(16, 16)


def worst(a, b):
    return np.abs(a.astype(float) - b).max()


@given(images(), st.sampled_from([0, 0.5, 2, 3.7, 40]), st.tuples(st.integers(1, 12), st.integers(1, 12)))
def test_clahe_is_within_one_level_of_opencv(image, clip_limit, tiles):
    expected = cv2.createCLAHE(clip_limit, tiles).apply(np.ascontiguousarray(image))
    assert worst(ops.clahe(image, clip_limit, tiles), expected) <= 1


@pytest.mark.parametrize("size", [(1, 1), (1920, 1080), (1921, 1079), (640, 481), (3000, 2)])
def test_clahe_on_a_photo_is_within_one_level_of_opencv(grey, size):
    image = cv2.resize(grey, size)
    assert worst(ops.clahe(image), cv2.createCLAHE(2.0, (8, 8)).apply(image)) <= 1


def test_deep_clahe_works_over_the_range_in_use(grey, random):
    image = (30000 + grey[:240, :320].astype(int) * 12 + random.integers(0, 12, (240, 320))).astype(np.uint16)
    result = ops.clahe(image, 2.0, (4, 3))
    assert worst(result, references.deep_clahe(image, 2.0, (4, 3))) < 257 / 2
    assert len(np.unique(result)) > 10000


def test_deep_clahe_heeds_small_clip_limits(grey):
    image = grey.astype(np.uint16) * 16
    linear = ops.stretch(image)
    distances = [np.abs(ops.clahe(image, limit).astype(int) - linear).mean() for limit in (0.2, 1, 2, 4)]
    assert np.all(np.diff(distances) > 500)


@given(images())
def test_equalize_equals_opencv(image):
    assert np.array_equal(ops.equalize(image), cv2.equalizeHist(np.ascontiguousarray(image)))


def test_deep_and_float_equalization_agree_with_scikit_image(grey, random):
    deep = (grey.astype(int) * 16 + random.integers(0, 16, grey.shape)).astype(np.uint16)
    assert worst(ops.equalize(deep) / 65535, exposure.equalize_hist(deep)) < 0.001
    floats = (deep / 8192).astype(np.float32)
    assert worst(ops.equalize(floats), exposure.equalize_hist(floats)) < 0.01


@settings(max_examples=40)
@given(images(longest=14), st.sampled_from([3, 7, 21]), st.sampled_from([0, 3, 40]))
def test_sliding_equalization_gives_each_pixel_its_rank(image, window, clip_limit):
    assert worst(ops.ahe(image, window, clip_limit), references.ahe(image, window, clip_limit)) <= 0.51


def test_the_widest_window_does_not_overflow():
    assert (ops.ahe(np.full((300, 300), 9, np.uint8), 255) == 255).all()


@pytest.mark.parametrize("amount", [-1, -0.4, 0, 0.25, 1])
def test_brightness_follows_its_formula(amount):
    expected = (1 - amount) * RAMP + amount * 255 if amount >= 0 else (1 + amount) * RAMP
    assert worst(ops.brightness(RAMP, amount), expected) <= 0.5


@pytest.mark.parametrize(
    "image", [RAMP, RAMP.astype(np.uint16) * 257, RAMP / np.float32(255)], ids=["8", "16", "float"]
)
@pytest.mark.parametrize("gamma", [0.4, 1, 2.2])
def test_gamma_agrees_with_scikit_image(image, gamma):
    assert worst(ops.gamma(image, gamma), exposure.adjust_gamma(image, gamma)) <= (
        1e-6 if image.dtype.kind == "f" else 1
    )


def test_stretch_agrees_with_scikit_image(grey):
    assert worst(ops.stretch(grey), exposure.rescale_intensity(grey)) <= 1
    ends = tuple(np.percentile(grey, (2, 98), method="inverted_cdf"))
    assert worst(ops.stretch(grey, percentiles=(2, 98)), exposure.rescale_intensity(grey, ends)) <= 1


def test_stretch_passes_over_rare_levels():
    image = np.array([[0, 100, 100, 150, 150, 200, 200, 255]], np.uint8)
    assert ops.stretch(image, min_count=1).tolist() == [[0, 0, 0, 128, 128, 255, 255, 255]]


def test_matching_gives_the_worked_value():
    image = np.array([[1, 2, 2, 2, 3, 3]], np.uint8)
    assert ops.match_histogram(image, [0, 1, 1, 1, 1, 1, 1]).tolist() == [[1, 4, 4, 4, 6, 6]]


def test_matching_reaches_its_targets(grey):
    other = cv2.equalizeHist(grey[::2, ::3].copy()) // 2
    assert np.abs(ops.match_histogram(grey, other) - exposure.match_histograms(grey, other)).mean() < 0.6
    bell = ops.match_histogram(grey, "gaussian", mean=0.4, sigma=0.1) / 255
    assert (bell.mean(), bell.std()) == pytest.approx((0.4, 0.1), abs=0.005)
    assert worst(ops.match_histogram(grey), exposure.equalize_hist(grey) * 255) <= 1.5


def test_on_colour_only_brightness_changes(photo):
    dark = photo // 4
    result = ops.gamma(dark, 0.6)
    luma = ops.gamma(cv2.cvtColor(dark, cv2.COLOR_BGR2GRAY), 0.6)
    assert np.abs(cv2.cvtColor(result, cv2.COLOR_BGR2GRAY).astype(int) - luma).mean() < 1
    before, after = color.rgb2hsv(dark[..., ::-1]), color.rgb2hsv(result[..., ::-1])
    assert np.median(np.abs(after[..., 0] - before[..., 0])) < 0.005
    assert after[..., 1].mean() == pytest.approx(before[..., 1].mean(), rel=0.1)


def test_yxy_keeps_the_chromaticity(photo):
    before, after = (color.rgb2xyz(image[..., ::-1]) for image in (photo, ops.clahe(photo, space="yxy")))
    lit = np.minimum(before[..., 1], after[..., 1]) > 0.03
    assert worst(*((xyz / xyz.sum(axis=2, keepdims=True).clip(1e-9))[lit] for xyz in (before, after))) < 0.012
    assert np.abs(after[..., 1] - before[..., 1]).mean() > 0.03


@pytest.mark.parametrize("space", ["luma", "yxy"])
def test_no_change_leaves_every_colour_alone(random, space):
    image = random.integers(0, 256, (200, 200, 3), np.uint8)
    assert np.array_equal(ops.gamma(image, 1, space=space), image)
