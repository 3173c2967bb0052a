import math

import cv2
import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import label, regionprops

from streamer import Enhancer, ops
from tests.support import belts
from tests.support.belts import Part


def shot(image, **settings):
    plain = {
        "segment": {"method": "fixed"},
        "inspect": {"enabled": True, "max_noise": 255},
        "clean": {"min_area": 0},
    }
    return Enhancer("none", **plain | settings).process(image)


def blots(seed):
    field = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=(150, 211)), (0, 0), 0.8 + seed / 2)
    return (115 + 40 * field / field.std()).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("seed", range(6))
def test_measurements_agree_with_regionprops(seed):
    image = blots(seed)
    result = shot(image, sharpen={"method": "laplacian8"})
    regions = regionprops(label(image > 127), image)
    events = {(event["box_top"], event["box_left"], event["box_width"]): event for event in result.events}
    assert len(regions) == len(events) == result.measurements["objects"] > 5
    for region in regions:
        top, left, bottom, right = region.bbox
        event = events[top, left, right - left]
        expected = {
            "y": region.centroid[0],
            "x": region.centroid[1],
            "box_height": bottom - top,
            "box_width": right - left,
            "major_axis": region.axis_major_length,
            "minor_axis": region.axis_minor_length,
            "perimeter": region.perimeter_crofton,
            "circularity": min(4 * math.pi * region.area / region.perimeter_crofton**2, 1),
            "holes": 1 - region.euler_number,
            "level": region.intensity_mean,
        }
        assert {name: event[name] for name in expected} == pytest.approx(expected, rel=1e-5, abs=1e-5)
        assert event["width"] <= event["length"]
        if region.eccentricity > 0.3 and abs(abs(event["angle"]) - 45) > 1e-3:  # theirs is from the vertical
            assert abs(math.cos(region.orientation - math.radians(event["angle"]))) < 1e-4


@pytest.mark.parametrize("angle", [0, 7, 30, 45, -62, 89])
def test_a_bar_is_measured_as_a_calliper_would_in_millimetres(random, angle):
    [image] = belts.frames([Part(0.3, 240.2, 20, 150, angle)], [0], random)
    [event] = Enhancer("inspection", inspect={"mm_per_pixel": 0.1}).process(image).events
    assert (event["length"], event["width"]) == pytest.approx((15, 4), abs=0.1)
    assert (event["area"], event["angle"], event["unit"]) == (
        pytest.approx(60, rel=0.02),
        pytest.approx(angle, abs=0.5),
        "mm",
    )


def test_a_stain_shows_in_the_shares_of_the_classes():
    image = np.full((100, 100), 20, np.uint8)
    image[20:60, 20:70], image[30:40, 30:50] = 220, 120
    accept = {"share_1": [0, 0.05], "area": [100, math.inf]}
    [event] = shot(image, segment={"method": "otsu", "classes": 3}, inspect={"accept": accept}).events
    assert [event[f"share_{number}"] for number in range(3)] == [0, 0.1, 0.9]
    assert event["reasons"] == ["share_1"]


def test_objects_outside_the_region_are_no_parts():
    image = np.zeros((100, 100), np.uint8)
    image[:, :5] = image[40:60, 40:60] = 255
    [event] = shot(image, inspect={"enabled": True, "region": [0.1, 0, 1, 1]}).events
    assert (event["box_left"], event["box_width"]) == (40, 20)


@pytest.mark.parametrize("seed", range(4))
def test_cleaning_agrees_with_scipy(seed):
    image, brush = blots(seed), np.ones((3, 3))
    solid = image > 127
    sizes = np.bincount(label(solid).ravel())
    expected = {
        "open": ndimage.binary_dilation(ndimage.binary_erosion(solid, brush, border_value=1), brush),
        "close": ndimage.binary_erosion(ndimage.binary_dilation(solid, brush), brush, border_value=1),
        "fill_holes": ndimage.binary_fill_holes(solid),
        "min_area": solid & (sizes[label(solid)] >= 30),
    }
    for key, value in {"open": 3, "close": 3, "fill_holes": True, "min_area": 30}.items():
        mask = Enhancer("none", segment={"method": "fixed"}, clean={key: value}).process(image).mask
        assert np.array_equal(mask, 255 * expected[key]), key


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_reference_takes_out_a_shadow_that_no_estimate_could(random, dtype):
    shadow = np.ones((480, 640))
    shadow[:, 300:] = 0.35
    empty, full = (
        (
            next(belts.frames(parts, [0], random, belt=100, metal=200))
            * shadow
            * (1 if dtype == np.uint8 else 16)
        ).astype(dtype)
        for parts in ([], [Part(150, 240, 40), Part(-150, 240, 40)])
    )
    events = Enhancer("inspection", flat_field_image=empty).process(full).events
    assert [event["area"] for event in events] == pytest.approx([math.pi * 1600] * 2, rel=0.02)
    even = ops.flat_field(full, empty).astype(float)
    assert even[:100, :250].mean() == pytest.approx(even[:100, 350:].mean(), rel=0.01)


def test_the_estimate_leaves_the_ground_even_and_parts_alike(random):
    parts = [Part(place, y, 40) for place in (-200, 0, 200) for y in (100, 380)]
    even = cv2.blur(ops.flat_field(next(belts.frames(parts, [0], random, belt=80))), (21, 21)).astype(float)
    for levels in (even[240, 20:-20], even[np.ix_([100, 380], [120, 320, 520])]):
        assert np.ptp(levels) < 0.05 * levels.mean()


def test_the_estimate_follows_drifting_light_as_fast_at_any_frame_rate():
    def unevenness_left(rate):
        enhancer = Enhancer("none", flat_field={"estimate": True}, smoothing={"seconds": 0.5})
        for time in np.arange(3 * rate) / rate:
            tilt = 25 * np.clip(time - 1, 0, 1)
            ground = np.tile(np.linspace(120 - tilt, 120 + tilt, 128), (96, 1)).astype(np.uint8)
            image = enhancer.process(ground, time=time).image
        return int(np.ptp(image[48, 16:-16]))

    assert [unevenness_left(30), unevenness_left(200)] == pytest.approx([5, 5], abs=1)


def test_a_black_reference_is_refused():
    with pytest.raises(ValueError, match="flat_field_image is black all over"):
        Enhancer(flat_field_image=np.zeros((9, 9), np.uint8))
