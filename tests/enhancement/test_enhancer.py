import json

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer import Enhancer, SettingsError, ops
from tests.support.references import images
from tools.benchmarks.picture_quality import distance

EXACT = {"smoothing": {"seconds": 0}, "statistics": {"stride": 1}}
PRESETS = ["auto", "none", "night", "backlight", "fog", "thermal", "inspection"]
MASK = [[0, 1, 0], [0, 0, 0], [0.5, 0, -0.5]]


@pytest.mark.parametrize(
    ("settings", "function", "tolerance"),
    [
        ({}, lambda image: image, 0),
        (
            {"contrast": {"method": "clahe", "clip_limit": 3, "tiles": (5, 3)}},
            lambda image: ops.clahe(image, 3, (5, 3)),
            0,
        ),
        ({"contrast": {"method": "equalize"}}, ops.equalize, 0),
        (
            {"contrast": {"method": "stretch", "percentiles": (1, 99)}},
            lambda image: ops.stretch(image, 0, (1, 99)),
            1,
        ),
        ({"contrast": {"method": "match", "target": "uniform"}}, ops.match_histogram, 0),
        (
            {"contrast": {"method": "match", "sigma": 25.5}},
            lambda image: ops.match_histogram(image, "gaussian", sigma=0.1),
            0,
        ),
        (
            {"contrast": {"method": "match", "target": "histogram", "histogram": np.arange(256)}},
            lambda image: ops.match_histogram(image, np.arange(256)),
            0,
        ),
        ({"contrast": {"method": "ahe", "window": 31}}, lambda image: ops.ahe(image, 31, 2), 0),
        ({"tone": {"brightness": -30}}, lambda image: ops.brightness(image, -0.3), 1),
        ({"tone": {"gamma": 2}}, lambda image: ops.gamma(image, 2), 1),
        ({"sharpen": {"method": "laplacian4"}}, ops.sharpen, 0),
        (
            {"sharpen": {"method": "laplacian8", "amount": 0.5}},
            lambda image: ops.sharpen(image, "laplacian8", 0.5),
            0,
        ),
        (
            {"sharpen": {"method": "unsharp", "threshold": 2}},
            lambda image: ops.sharpen(image, "unsharp", threshold=2),
            0,
        ),
        ({"sharpen": {"method": "mask", "mask": MASK}}, lambda image: ops.convolve(image, MASK), 0),
        ({"denoise": {"method": "gaussian", "sigma": 2}}, lambda image: ops.gaussian(image, 2), 0),
        ({"denoise": {"method": "median", "size": 5, "rank": 0.7}}, lambda image: ops.rank(image, 5, 0.7), 0),
        (
            {"resize": {"width": 902, "method": "nearest"}},
            lambda image: ops.resize(image, 902, 600, "nearest"),
            0,
        ),
        ({"colour": {"palette": "black_hot"}}, np.invert, 0),
        ({"colour": {"palette": "inferno"}}, lambda image: cv2.applyColorMap(image, cv2.COLORMAP_INFERNO), 1),
    ],
    ids=lambda value: json.dumps(value, default=len) if isinstance(value, dict) else "",
)
def test_a_setting_does_what_its_function_does(grey, settings, function, tolerance):
    assert (
        cv2.absdiff(Enhancer("none", **EXACT, **settings).process(grey).image, function(grey)).max()
        <= tolerance
    )


@pytest.mark.parametrize("space", ["luma", "yxy"])
def test_colour_is_treated_as_the_functions_treat_it(photo, space):
    enhancer = Enhancer("none", **EXACT, tone={"gamma": 0.7}, colour={"space": space})
    assert distance(enhancer.process(photo).image, ops.gamma(photo, 0.7, space=space)) < 0.8


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(31, 45), (31, 45, 3)])
def test_the_preset_none_changes_nothing(random, dtype, shape):
    image = random.integers(0, 200, shape, dtype)
    result = Enhancer("none", keep_depth=True).process(image)
    assert np.array_equal(result.image, image)
    assert result.mask is None


def test_sampling_stays_close_to_the_exact_result(grey):
    image = cv2.resize(grey, (1920, 1080))
    assert (
        distance(Enhancer("none", contrast={"method": "clahe"}).process(image).image, ops.clahe(image)) < 1.5
    )


def test_a_result_outlives_later_calls(photo):
    enhancer = Enhancer("night", segment={"method": "otsu"})
    first = enhancer.process(photo)
    image, mask = first.image.copy(), first.mask.copy()
    enhancer.process(photo[::-1] // 2)
    assert np.array_equal(first.image, image)
    assert np.array_equal(first.mask, mask)


@given(
    st.lists(images(longest=40) | images(np.uint16, longest=40), min_size=1, max_size=2),
    st.booleans(),
    st.sampled_from(PRESETS),
    st.sampled_from(["none", "auto", "stretch", "equalize", "match", "ahe", "clahe"]),
    st.sampled_from(["none", "otsu", "peaks", "gmm", "fixed", "background"]),
    st.sampled_from([{}, {"stride": 7}, {"region": (0.4, 0.4, 0.41, 0.41)}, {"ignore": [(0, 0, 1, 1)]}]),
    st.sampled_from(["luma", "yxy"]),
    st.booleans(),
)
@pytest.mark.filterwarnings("error")
def test_any_settings_give_a_sane_result_on_any_frames(
    frames, colour, preset, contrast, segment, statistics, space, keep
):
    segmenting = {"method": segment, "colour": keep, "classes": 2 + keep}
    enhancer = Enhancer(
        preset,
        keep_depth=keep,
        contrast={"method": contrast},
        segment=segmenting,
        statistics=statistics,
        colour={"space": space},
    )
    for frame in frames:
        image = np.dstack([frame, frame[::-1], frame // 2]) if colour else frame
        for each in (image, image[:, ::-1]):
            result = enhancer.process(each)
            assert (result.image.shape, result.image.dtype) == (
                image.shape,
                image.dtype if keep else np.uint8,
            )
            assert result.mask is None if segment == "none" else result.mask.shape == frame.shape
            json.dumps(result.measurements, allow_nan=False)


def test_bad_settings_are_refused_at_once():
    with pytest.raises(SettingsError, match=r"contrast\.clip_limt: unknown key; did you mean clip_limit\?"):
        Enhancer(contrast={"clip_limt": 2})
    with pytest.raises(ValueError, match="did you mean night"):
        Enhancer("nihgt")


def test_a_time_that_is_no_number_is_refused(grey):
    with pytest.raises(ValueError, match="time"):
        Enhancer().process(grey, time=float("nan"))
