import cv2
import numpy as np
import pytest

from streamer import Enhancer
from tools.benchmarks.picture_quality import distance


@pytest.mark.parametrize("contrast", ["none", "stretch", "equalize", "clahe"])
def test_a_narrow_range_is_stretched_before_it_is_cut(contrast):
    ramp = np.tile(np.linspace(41000, 41300, 600).astype(np.uint16), (80, 1))
    image = Enhancer("none", contrast={"method": contrast, "tiles": (1, 1)}).process(ramp).image
    assert image.dtype == np.uint8
    assert len(np.unique(image)) > 250
    assert np.abs(np.diff(image.astype(int))).max() <= 2


@pytest.mark.parametrize("scale", [1, 16, 257])
@pytest.mark.parametrize("colour", [False, True])
def test_it_does_not_matter_how_many_of_the_16_bits_are_used(photo, grey, scale, colour):
    image = cv2.resize(photo if colour else grey, (1024, 768))
    image[:9, :99], image[9:18, :99] = 0, 255
    settings = {"contrast": {"method": "clahe"}}
    deep = Enhancer("none", **settings).process(image.astype(np.uint16) * scale).image
    assert distance(deep, Enhancer("none", **settings).process(image).image) < 1.5


def test_depth_is_kept_on_request(grey, random):
    image = (grey.astype(int) * 16 + random.integers(0, 16, grey.shape)).astype(np.uint16)
    deep, shallow = (Enhancer("thermal", keep_depth=keep).process(image).image for keep in (True, False))
    assert len(np.unique(deep)) > 20000
    assert np.abs(deep / 257 - shallow).max() < 0.6


def test_the_full_range_can_be_asked_for():
    image = np.tile(np.array([257 * 100, 257 * 101], np.uint16), (8, 8))
    assert np.unique(Enhancer("none", tone={"range": "full"}).process(image).image).tolist() == [100, 101]


def test_zeros_for_no_data_do_not_make_the_scene_dark():
    rows, columns = np.mgrid[:240, :320]
    inside = np.hypot(rows - 120, columns - 160) < 110
    shown = Enhancer().process(np.uint16(inside * (columns - 50) * 290)).image
    assert shown[120, [10, 60, 160, 265]].tolist() == pytest.approx([0, 12, 128, 250], abs=22)


def test_zeros_for_no_data_have_no_say_in_the_range():
    image = np.tile(np.linspace(7500, 8500, 200).astype(np.uint16), (80, 1))
    image[:30] = 0
    shown = Enhancer("none").process(image).image
    assert [shown[0, 100], *shown[50, [0, 100, -1]]] == pytest.approx([0, 0, 128, 255], abs=4)
