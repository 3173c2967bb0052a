import itertools

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal
from skimage import data, filters

from streamer import ops
from tests.support.references import between_class_variance, images

WORKED = (10, 20, 30, 20, 50, 10, 100, 80, 60)


@given(images() | images(np.uint16))
def test_otsu_equals_opencv(image):
    ours = ops.otsu_threshold(image)
    theirs = int(cv2.threshold(np.ascontiguousarray(image), 0, 1, cv2.THRESH_OTSU)[0])
    # Where two thresholds tie exactly, OpenCV's rounding picks one; the rule is the lowest.
    tie = ours < theirs and between_class_variance(image, [ours]) == between_class_variance(image, [theirs])
    assert ours == theirs or tie


@pytest.mark.parametrize("name", ["camera", "coins", "page", "moon", "text"])
def test_otsu_on_photos_equals_opencv_and_scikit_image(name):
    image = getattr(data, name)()
    assert ops.otsu_threshold(image) == cv2.threshold(image, 0, 1, cv2.THRESH_OTSU)[0]
    assert ops.otsu_threshold(image / np.float32(255)) == pytest.approx(
        filters.threshold_otsu(image / 255), abs=0.005
    )


@settings(max_examples=40)
@given(images(longest=12), st.integers(2, 5))
def test_multi_otsu_finds_the_very_best_split(image, classes):
    image = image // 28
    best = max(between_class_variance(image, each) for each in itertools.combinations(range(10), classes - 1))
    assert between_class_variance(image, ops.multi_otsu(image, classes)) == best


@pytest.mark.parametrize("classes", [3, 4])
def test_multi_otsu_equals_scikit_image(classes):
    assert (
        list(ops.multi_otsu(data.camera(), classes))
        == filters.threshold_multiotsu(data.camera(), classes).tolist()
    )


def test_otsu_statistics_are_those_of_the_pixels():
    image = data.coins()
    found = ops.otsu_statistics(image)
    classes = image[image <= found.thresholds[0]], image[image > found.thresholds[0]]
    assert found.weights == pytest.approx([each.size / image.size for each in classes])
    assert found.means == pytest.approx([each.mean() for each in classes])
    assert found.variances == pytest.approx([each.var() for each in classes])
    assert found.separability == pytest.approx(
        float(between_class_variance(image, found.thresholds)) / image.var()
    )


def test_pure_noise_scores_0_64(random):
    noise = random.normal(128, 20, (300, 300)).clip(0, 255).astype(np.uint8)
    assert ops.otsu_statistics(noise).separability == pytest.approx(0.64, abs=0.01)


def test_floats_are_counted_in_256_bins_from_least_to_greatest(random):
    image = random.uniform(0.2, 0.7, (50, 50)).astype(np.float32)
    assert np.array_equal(ops.histogram(image), np.histogram(image.astype(float), 256)[0])


def test_peaks_give_the_worked_values():
    assert ops.find_peaks(WORKED, 3) == [ops.Peak(0, 2, 3), ops.Peak(3, 4, 5), ops.Peak(5, 6, 8)]
    assert [WORKED[peak.top] for peak in ops.find_peaks(WORKED, 5)] == [100]


@pytest.mark.parametrize("window", [3, 11, 31])
def test_peaks_agree_with_scipy(random, window):
    counts = np.pad(random.random(300), 1)
    assert [peak.top for peak in ops.find_peaks(counts, window)] == signal.argrelmax(
        counts, order=window // 2
    )[0].tolist()


def test_smoothing_agrees_with_scipy_and_keeps_the_total(random):
    counts = random.integers(0, 100, 256).astype(float)
    assert ops.smooth_histogram(counts, 7, "box") == pytest.approx(ndimage.uniform_filter1d(counts, 7))
    triangle = ops.smooth_histogram(counts, 5, "triangle")
    assert triangle == pytest.approx(ndimage.convolve1d(counts, np.array([1, 2, 3, 2, 1]) / 9))
    assert triangle.sum() == pytest.approx(counts.sum())


@pytest.mark.parametrize(("dtype", "scale"), [(np.uint8, 1), (np.uint16, 16), (np.float32, 1 / 255)])
def test_peak_thresholds_lie_where_their_rules_say(random, dtype, scale):
    levels = np.concatenate([random.normal(60, 8, 200_000), random.normal(160, 24, 400_000)]).clip(0, 255)
    image = (levels * scale).astype(dtype).reshape(600, -1)
    valley, midpoint, weighted = (
        ops.peak_threshold(image, rule=rule) / scale for rule in ("valley", "midpoint", "weighted")
    )
    assert valley == pytest.approx(filters.threshold_minimum(levels), abs=3)
    assert midpoint == pytest.approx(110, abs=3)
    assert weighted == pytest.approx(85, abs=3)


def test_masks_spread_their_levels_evenly():
    image = np.array([[10, 11, 20, 21]], np.uint8)
    assert ops.threshold_mask(image, 10).tolist() == [[0, 255, 255, 255]]
    assert ops.threshold_mask(image, (10, 20)).tolist() == [[0, 128, 128, 255]]
