"""The fixed-point kernels of denoising, against their formulas in floats."""

import cv2
import numpy as np
import pytest
from scipy import ndimage

from streamer.kernels import averaging, pyramid, tiles

SHAPES = [(1, 1), (2, 7), (33, 50), (16, 131)]
KINDS = [(np.uint8, 8, 20), (np.uint8, 8, 250), (np.uint16, 16, 65530)]


def noisy_plane(random, shape, dtype, level):
    return np.rint(random.normal(level, 3, shape)).clip(0, np.iinfo(dtype).max).astype(dtype)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("dtype", "depth", "level"), KINDS)
def test_shrinking_follows_its_formula(random, shape, dtype, depth, level):
    plane = noisy_plane(random, shape, dtype, level)
    fixed, half = pyramid.halvings(averaging.fixed_point(plane), 1)
    difference = plane - cv2.resize(half / averaging.ONE_CODE, None, fx=2, fy=2)[: shape[0], : shape[1]]
    activity = np.maximum(
        ndimage.uniform_filter(abs(difference), (3, 5), mode="nearest"), abs(difference) * 4 / 15
    )
    expected = plane - difference * (1.25 * (1 - activity / 8)).clip(0, 1) ** 2
    strengths = np.full(averaging.block_shape(shape), 0.5, np.float32)
    for given in (plane, fixed):
        found = pyramid.shrink(given, half, 16, strengths, 4) / averaging.ONE_CODE
        assert (np.abs(found - expected) <= 0.03 + 0.07 * abs(difference)).all()  # the pull has 32 steps


@pytest.mark.parametrize(
    ("dtype", "depth", "new_depth"), [(np.uint8, 8, 12), (np.uint16, 10, 12), (np.uint16, 16, 16)]
)
def test_edges_from_black_to_white_come_through_whole(random, dtype, depth, new_depth):
    plane = random.choice(np.array([0, 2**depth - 1], dtype), (21, 37))
    half, coding = (
        pyramid.halvings(averaging.fixed_point(plane), 1)[1],
        pyramid.Coding.between(depth, new_depth, True),
    )
    found = pyramid.shrink(plane, half, 3, np.ones((3, 5), np.float32), 8, coding)
    assert np.abs(found - (plane > 0) * (2**new_depth - 1)).max() <= 1
    assert (found.min(), found.max()) == (0, 2**new_depth - 1)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_average_blends_by_block_and_reaches_a_still_picture_exactly(random, shape, dtype):
    old, new = random.integers(0, np.iinfo(dtype).max, (2, *shape), dtype, endpoint=True)
    average, weights = (
        averaging.fixed_point(old),
        random.integers(0, 30720, averaging.block_shape(shape), np.int16),
    )
    kept = np.kron(weights / 32768, np.ones((4, 4)))[: shape[0], : shape[1]]
    averaging.accumulate(new, weights, average)
    assert average / averaging.ONE_CODE == pytest.approx(kept * old + (1 - kept) * new, abs=0.02)
    for _ in range(300):
        averaging.accumulate(new, weights, average)
    assert np.array_equal(average, averaging.fixed_point(new))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("shift", [2, 4])
def test_a_pixel_with_a_fraction_falls_between_two_entries(random, shape, shift):
    plane, tables = (
        random.integers(0, 256 << shift, shape, np.uint16),
        random.integers(0, 256, (2, 3, 256), np.uint8),
    )
    axes, codes, share = tiles.tile_axes(shape, (3, 2)), plane >> shift, plane / 2**shift % 1
    below, above = (
        tiles.blend(np.minimum(each, 255).astype(np.uint8), tables, axes) for each in (codes, codes + 1)
    )
    assert (
        np.abs(
            tiles.blend_fractions(plane, shift, tables, axes) - (below * (1 - share) + above * share)
        ).max()
        <= 1.2
    )
