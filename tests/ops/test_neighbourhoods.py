import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import transform

from streamer import ops
from tests.support import references
from tests.support.references import images

MASKS = {
    "laplacian4": [[0, -1, 0], [-1, 5, -1], [0, -1, 0]],
    "laplacian8": [[-1, -1, -1], [-1, 9, -1], [-1, -1, -1]],
}
any_depth = images(longest=40) | images(np.uint16, longest=40)


@given(any_depth, st.sampled_from(list(MASKS)))
def test_laplacian_sharpening_equals_opencv(image, method):
    expected = cv2.filter2D(
        np.ascontiguousarray(image), -1, np.array(MASKS[method]), borderType=cv2.BORDER_REPLICATE
    )
    assert np.array_equal(ops.sharpen(image, method), expected)


@given(any_depth, st.sampled_from([0, 0.25, 10]))
def test_the_amount_scales_the_laplacian_without_overflow(image, amount):
    expected = (image - amount * ops.laplacian(image, 8, signed=True).astype(float)).clip(
        0, np.iinfo(image.dtype).max
    )
    assert np.abs(ops.sharpen(image, "laplacian8", amount) - expected).max() <= 0.5


@given(any_depth, st.sampled_from([0.5, 1, 3]), st.sampled_from([0, 4]))
def test_unsharp_masking_follows_its_reference(image, sigma, threshold):
    result = ops.sharpen(image, "unsharp", 1.5, sigma=sigma, threshold=threshold)
    assert np.abs(result - references.unsharp(image, sigma, 1.5, threshold)).max() <= 0.6


def test_the_bare_laplacian_equals_scipy(grey):
    assert np.array_equal(
        ops.laplacian(grey, signed=True), ndimage.laplace(grey.astype(np.float32), mode="nearest")
    )


@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (7, 1), (15, 15)])
def test_convolution_agrees_with_scipy(grey, random, shape):
    mask = random.normal(0.1, 0.3, shape)
    expected = ndimage.convolve(grey.astype(float), mask, mode="nearest")
    assert np.abs(ops.convolve(grey, mask, signed=True) - expected).max() < 0.01
    assert np.abs(ops.convolve(grey, mask) - expected.clip(0, 255)).max() < 0.51


@pytest.mark.parametrize("sigma", [0.6, 1, 2.5])
def test_the_gaussian_agrees_with_scipy(grey, sigma):
    expected = ndimage.gaussian_filter(grey.astype(float), sigma, mode="nearest", radius=round(3 * sigma))
    assert np.abs(ops.gaussian(grey, sigma) - expected).max() < 1.1


@given(any_depth, st.sampled_from([1, 3, 5, 9]), st.sampled_from([0, 0.2, 0.5, 2 / 3, 1]))
def test_rank_filters_equal_scipy(image, size, rank):
    expected = ndimage.rank_filter(image, min(int(rank * size * size), size * size - 1), size, mode="nearest")
    assert np.array_equal(ops.median(image, size) if rank == 0.5 else ops.rank(image, size, rank), expected)


@pytest.mark.parametrize("shape", [(100, 41), (900, 1353)])
@pytest.mark.parametrize(("method", "order", "tolerance"), [("nearest", 0, 0), ("bilinear", 1, 1)])
def test_resampling_agrees_with_scikit_image(grey, shape, method, order, tolerance):
    expected = transform.resize(grey.astype(float), shape, order, mode="edge", anti_aliasing=False)
    assert np.abs(ops.resize(grey, shape[1], shape[0], method) - expected).max() <= tolerance
