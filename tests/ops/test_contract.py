"""What holds for every function of `ops`."""

import numpy as np
import pytest

from streamer import Enhancer, ops

IMAGE_TO_IMAGE = {
    "ahe": lambda image: ops.ahe(image, 7),
    "brightness": lambda image: ops.brightness(image, 0.2),
    "clahe": ops.clahe,
    "convolve": lambda image: ops.convolve(image, [[1, 0, -1]]),
    "enhance_detail": ops.enhance_detail,
    "equalize": ops.equalize,
    "flat_field": ops.flat_field,
    "gamma": lambda image: ops.gamma(image, 0.5, space="yxy"),
    "gaussian": ops.gaussian,
    "l0_smooth": ops.l0_smooth,
    "laplacian": ops.laplacian,
    "match_histogram": ops.match_histogram,
    "median": ops.median,
    "rank": lambda image: ops.rank(image, 5, 2 / 3),
    "resize": lambda image: (
        ops.resize(image, *np.shape(image)[1::-1])
        if np.size(image) and np.ndim(image) > 1
        else ops.resize(image, 1, 1)
    ),
    "sharpen": ops.sharpen,
    "stretch": ops.stretch,
    "Enhancer": lambda image: Enhancer(keep_depth=True).process(image).image,
    "Enhancer detail": lambda image: Enhancer(keep_depth=True, detail={"amount": 1}).process(image).image,
    "Enhancer none": lambda image: Enhancer("none", keep_depth=True).process(image).image,
}
OTHERS = {
    "background_masks": lambda image: list(ops.background_masks([image])),
    "threshold_mask": lambda image: ops.threshold_mask(image, 1),
    **{
        name: getattr(ops, name)
        for name in (
            "fit_mixture",
            "histogram",
            "mixture_mask",
            "multi_otsu",
            "otsu_statistics",
            "otsu_threshold",
            "peak_threshold",
            "split_detail",
        )
    },
}


def sample(random, shape, dtype, flat):
    levels = np.full(shape, 0.4) if flat else random.random(shape)
    image = (levels * (1 if dtype == np.float32 else np.iinfo(dtype).max)).astype(dtype)
    image.setflags(write=False)
    return image


def test_every_function_is_covered_here():
    takes_counts, types = {"find_peaks", "smooth_histogram"}, {"ClassStatistics", "Mixture", "Peak"}
    assert set(ops.__all__) - takes_counts - types <= {*IMAGE_TO_IMAGE, *OTHERS}


@pytest.mark.parametrize("name", [*IMAGE_TO_IMAGE, *OTHERS])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_dtype_and_shape_are_kept_and_the_result_is_new(random, name, dtype):
    for shape in [(1, 1), (1, 9), (9, 1), (21, 34), (1, 1, 3), (21, 34, 3)]:
        for flat in (False, True):
            image = sample(random, shape, dtype, flat)
            result = {**IMAGE_TO_IMAGE, **OTHERS}[name](image[::-1])
            if name in IMAGE_TO_IMAGE:
                assert (result.dtype, result.shape) == (image.dtype, shape)
                assert not np.shares_memory(result, image)
                assert dtype != np.float32 or 0 <= result.min() <= result.max() <= 1 + 1e-6


@pytest.mark.parametrize("function", {**IMAGE_TO_IMAGE, **OTHERS}.values(), ids=[*IMAGE_TO_IMAGE, *OTHERS])
@pytest.mark.parametrize(
    ("image", "error", "words"),
    [
        (None, TypeError, "NumPy array"),
        (np.zeros((4, 4)), TypeError, "float64"),
        (np.zeros((4, 4), np.int32), TypeError, "int32"),
        (np.zeros(4, np.uint8), ValueError, "shape"),
        (np.zeros((4, 4, 4), np.uint8), ValueError, "shape"),
        (np.zeros((0, 4), np.uint8), ValueError, "empty"),
        (np.full((4, 4), np.nan, np.float32), ValueError, "NaN"),
        (np.full((4, 4), 255, np.float32), ValueError, "0…1"),
    ],
)
def test_a_bad_image_gets_a_clear_error(function, image, error, words):
    with pytest.raises(error, match=words):
        function(image)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (ops.clahe, {"clip_limit": -1}),
        (ops.clahe, {"clip_limit": float("nan")}),
        (ops.clahe, {"tiles": (0, 8)}),
        (ops.clahe, {"tiles": 8}),
        (ops.clahe, {"space": "lab"}),
        (ops.ahe, {"window": 8}),
        (ops.enhance_detail, {"amount": 1.5}),
        (ops.enhance_detail, {"max_scale": 0.5}),
        (ops.l0_smooth, {"smoothness": 0}),
        (ops.gamma, {"gamma": 0}),
        (ops.sharpen, {"method": "sobel"}),
        (ops.stretch, {"percentiles": (90, 10)}),
        (ops.match_histogram, {"target": [0, 0]}),
        (ops.convolve, {"mask": np.ones((2, 3))}),
        (ops.multi_otsu, {"classes": 6}),
        (ops.threshold_mask, {"thresholds": (9, 3)}),
    ],
)
def test_a_bad_argument_is_named(grey, function, arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        function(grey, **arguments)


def test_big_endian_pixels_mean_the_same(grey):
    deep = grey.astype(np.uint16) * 9
    assert np.array_equal(ops.clahe(deep.astype(">u2")), ops.clahe(deep))
