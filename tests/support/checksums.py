"""Prints what each kernel that makes pixels gives for seeded input. It needs only NumPy and Numba."""

import hashlib
import json

import numpy as np

from streamer.kernels import (
    averaging,
    background,
    clahe,
    colour,
    histogram,
    lookup,
    pyramid,
    recolour,
    sharpen,
    shuffles,
)

# Narrower than a vector, just one, odd, and a last cell with and without room for one.
SHAPES = (1, 1), (5, 31), (3, 32), (33, 65), (67, 203), (40, 701)


def denoised(plane, depth):
    average, shape = averaging.fixed_point(plane[::-1]), averaging.block_shape(plane.shape)
    (unrest, variance), moving = np.ones((2, *shape), np.float32), np.zeros(shape, np.float32)
    changes, weights = averaging.block_changes(plane, average), np.empty(shape, np.int16)
    averaging.find_motion(changes, np.float32([2, 1, 8]), 0.1, 1.0, variance / 4, unrest, moving)
    averaging.weigh_blocks(moving.ravel(), 0.1, variance.ravel(), weights.ravel())
    averaging.accumulate(plane, weights, average)
    half, coding = pyramid.halvings(average, 1)[1], pyramid.Coding.between(depth, 12, True)
    return (
        moving,
        average,
        *(pyramid.shrink(each, half, 20, variance, 4, coding) for each in (plane, average)),
    )


def results(random, shape):
    plane = random.integers(0, 256, shape, np.uint8)
    plane[::3] >>= 1  # rows that need only the lower half of a table
    plane[1::3] |= 128
    plane[::6] >>= 2  # and only its first two rows
    deep = plane.astype(np.uint16) * 16 + random.integers(0, 16, shape, np.uint16)
    halves = random.integers(0, 256, (2, (shape[0] + 1) // 2, (shape[1] + 1) // 2), np.uint8)
    tables, tone = random.integers(0, 256, (3, 5, 256), np.uint8), random.integers(0, 65281, 4096, np.uint16)
    down, across = axes = clahe.tile_axes(shape, (5, 3))
    scales = np.array([[16, 219, 128, 224]] * 2)
    to_rgb = np.array([[1, 0, 1.402], [1, -0.344, -0.714], [1, 1.772, 0]])
    model, colouring = (
        background.new_model(shape),
        recolour.Colouring(1.1, 0.3, 0.02, -0.01, 0.004, 0, 0.004, 0.03, 2, 2),
    )
    return {
        "look_up": [lookup.look_up(plane, tables[0, 0]), lookup.look_up(deep, tone)],
        "histograms": [histogram.tile_histograms(plane, down.tile_edges, across.tile_edges)],
        "blend": [clahe.blend(plane, tables, axes)],
        "blend_deep": [clahe.blend_deep(deep, tone, tables.astype(np.uint16) * 256, axes)],
        "laplacian": [
            sharpen.laplacian_sharpen(each, diagonals, 1.3, 16, 235 * 16 ** (each.itemsize - 1))
            for each in (plane, deep)
            for diagonals in (False, True)
        ],
        "unsharp": [sharpen.unsharp_mask(plane, sigma, 0.7, 2.0, 0, 255) for sigma in (1.0, 2.5)],
        "mix": [
            colour.mix((plane, *halves), np.array([1.16, 0.11, 0.22, -61]), depth, True) for depth in (8, 16)
        ],
        "recolour": recolour.recolour((plane, *halves), 255 - plane, scales, to_rgb, colouring, 8),
        "blend_fractions": [clahe.blend_fractions(deep, 4, tables, axes)],
        "denoise": [*denoised(plane // 16, 8), *denoised(deep // 16, 12)],
        "background": [background.update_background(model, plane >> n, 1.0, 0.3, 4.0) for n in (0, 1, 1, 0)],
    }


def checksums():
    random, digests = np.random.default_rng(0), {}
    for shape in SHAPES:
        for name, arrays in results(random, shape).items():
            digests[f"{name} {shape}"] = hashlib.sha256(
                b"".join(each.tobytes() for each in arrays)
            ).hexdigest()
    return digests


if __name__ == "__main__":
    print(json.dumps({"path": shuffles.PATH, "checksums": checksums()}, indent=0))
