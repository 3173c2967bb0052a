import cv2
import numpy as np
import pytest
from skimage import data

from streamer import Enhancer, ops
from tests.support import needs
from tools.benchmarks.material import noisy
from tools.benchmarks.picture_quality import f_measure

METHODS = ["otsu", "peaks", "gmm"]


def segmenter(method, preset="none", **settings):
    return Enhancer(preset, segment={"method": method, **settings})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("preset", ["none", "inspection", "auto"])
@pytest.mark.parametrize("foreground", ["bright", "dark"])
def test_a_flat_or_noise_only_frame_gives_an_empty_mask(random, method, preset, foreground):
    cases = [
        (0, 0, np.uint8),
        (128, 0, np.uint8),
        (255, 0, np.uint8),
        (0, 3, np.uint8),
        (90, 1, np.uint8),
        (90, 5, np.uint8),
        (128, 25, np.uint8),
        (30000, 0, np.uint16),
        (30000, 40, np.uint16),
    ]
    for level, sigma, dtype in cases:
        enhancer = segmenter(method, preset, foreground=foreground)
        for index in range(3):
            mask = enhancer.process(noisy(np.full((480, 640), level, dtype), sigma, random)).mask
            assert not mask.any(), (level, sigma, index, np.count_nonzero(mask))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("preset", ["none", "inspection"])
@pytest.mark.parametrize("side", [6, 20, 90])
def test_a_small_part_is_found_and_then_gone(random, method, preset, side):
    truth = np.zeros((720, 1280), np.uint8)
    truth[301 : 301 + side, 501 : 501 + side] = 70
    enhancer = segmenter(method, preset)
    masks = [enhancer.process(noisy(60 + each, 4, random)).mask for each in (truth, truth * 0, truth)]
    assert min(f_measure(masks[0], truth), f_measure(masks[2], truth)) > 0.85
    assert not masks[1].any()


@pytest.mark.parametrize("method", METHODS)
def test_thin_ink_is_found(random, method):
    ink = (
        cv2.putText(
            np.zeros((480, 640), np.uint8), "lot 4711", (200, 240), cv2.FONT_HERSHEY_SIMPLEX, 1, 255, 1
        )
        > 127
    )
    page = noisy(np.where(ink, 110, 200).astype(np.uint8), 5, random)
    assert f_measure(segmenter(method, foreground="dark").process(page).mask, ink) > 0.95


@pytest.mark.parametrize("name", ["coins", "camera", "page", "grass", "gravel"])
@pytest.mark.parametrize("classes", [2, 3])
def test_a_real_picture_is_divided_as_otsu_divides_it(name, classes):
    image = getattr(data, name)()
    assert np.array_equal(
        segmenter("otsu", classes=classes).process(image).mask,
        ops.threshold_mask(image, ops.multi_otsu(image, classes)),
    )


def test_the_mask_is_made_before_sharpening(grey):
    sharpened = Enhancer(
        "none", segment={"method": "fixed", "threshold": 99}, sharpen={"method": "laplacian8"}
    ).process(grey)
    assert np.array_equal(sharpened.mask > 0, grey > 99)
    assert sharpened.measurements["foreground"] == (grey > 99).mean()


def test_the_live_mixture_agrees_with_the_function():
    assert (segmenter("gmm").process(data.coins()).mask == ops.mixture_mask(data.coins())).mean() > 0.99


def test_a_colour_mixture_finds_what_differs_only_in_hue(random):
    truth = cv2.circle(np.zeros((120, 160), np.uint8), (80, 60), 30, 1, -1)
    image = noisy(np.where(truth[..., None], (100, 84, 170), (100, 125, 70)).astype(np.uint8), 4, random)
    assert f_measure(segmenter("gmm", colour=True).process(image).mask, truth) > 0.99
    assert not segmenter("gmm").process(image).mask.any()


def test_labels_never_swap_as_a_class_comes_and_goes(random):
    enhancer = segmenter("gmm", classes=3)
    for index in range(40):
        image = np.full((90, 120), 40, np.uint8)
        image[:30] = 220
        image[30:45] = 130 if index % 20 < 10 else 40
        mask = enhancer.process(noisy(image, 4, random)).mask
        assert np.median(mask[60:]) < np.median(mask[:30])


@pytest.mark.parametrize("size", [(451, 300), (1921, 1081)])
def test_the_background_mask_marks_what_moves(grey, random, size):
    scene, enhancer = cv2.resize(grey // 2, size), segmenter("background")
    for index in range(20):
        truth = np.zeros_like(scene)
        truth[100:180, max(40 * index - 560, 0) : max(40 * index - 520, 0)] = 100
        mask = enhancer.process(noisy(scene + truth, 2, random), index / 10).mask
    assert f_measure(mask, truth) > 0.9


@pytest.mark.parametrize(("method", "least"), [("otsu", 0.8), ("peaks", 0.8), ("gmm", 0.7)])
def test_nuclei_are_found(method, least):
    image, truth = (
        cv2.imread(str(needs.footage(f"segmentation/nuclei_dsb{part}.tif")), -1) for part in ("", "_mask")
    )
    assert f_measure(segmenter(method, "inspection").process(image).mask, truth) > least
