"""Slow and obvious versions of the methods, and the random images on which they are compared."""

import itertools
from fractions import Fraction

import numpy as np
from hypothesis import strategies


@strategies.composite
def images(draw, dtype=np.uint8, longest=70):
    """Of any size from 1×1, of several textures, and often not contiguous."""
    shape = draw(strategies.integers(1, longest)), draw(strategies.integers(1, longest))
    random, top = np.random.default_rng(draw(strategies.integers(0, 2**32))), np.iinfo(dtype).max
    image = draw(
        strategies.sampled_from(
            [
                random.integers(0, top + 1, shape),
                random.normal(top * random.random(), top / 40, shape),
                random.choice(random.integers(0, top + 1, 3), shape),
                np.add.outer(np.linspace(0, top / 2, shape[0]), np.linspace(0, top / 2, shape[1])),
                np.full(shape, random.choice([0, top // 3, top])),
            ]
        )
    )
    image = image.clip(0, top).astype(dtype)
    return draw(strategies.sampled_from([image, image[::-1], image.T, np.repeat(image, 2, axis=1)[:, ::2]]))


def windows(image, size):
    return np.lib.stride_tricks.sliding_window_view(np.pad(image, size // 2, "edge"), (size, size))


def ahe(image, window, clip_limit):
    area, out = window * window, np.empty(image.shape)
    cap = max(round(clip_limit * area / 256), 1) if clip_limit else area
    for (y, x), level in np.ndenumerate(image):
        counts = np.minimum(np.bincount(windows(image, window)[y, x].ravel(), minlength=256), cap)
        out[y, x] = (counts + (area - counts.sum()) / 256)[: int(level) + 1].sum() / area * 255
    return out


def deep_clahe(image, clip_limit, tiles):
    """Over the range in use, in floats, for sides that divide by `tiles`."""
    levels = (image - float(image.min())) * 255 / np.ptp(image)
    tall, wide = image.shape[0] // tiles[1], image.shape[1] // tiles[0]
    out = np.zeros(image.shape)
    for row, column in itertools.product(range(tiles[1]), range(tiles[0])):
        tile = levels[row * tall : (row + 1) * tall, column * wide : (column + 1) * wide]
        counts = np.bincount((tile + 0.5).astype(int).ravel(), minlength=256) / tile.size
        counts = np.minimum(counts, clip_limit / 256)
        curve = np.cumsum(counts + (1 - counts.sum()) / 256)
        down = np.interp(np.arange(image.shape[0]) / tall - 0.5, range(tiles[1]), np.eye(tiles[1])[row])
        across = np.interp(np.arange(image.shape[1]) / wide - 0.5, range(tiles[0]), np.eye(tiles[0])[column])
        out += np.outer(down, across) * np.interp(levels, range(256), curve)
    return out * 65535


def between_class_variance(image, thresholds):
    """Exact, so that ties are ties."""
    values = image.ravel().astype(int)
    labels, mean = np.searchsorted(thresholds, values), Fraction(int(values.sum()), values.size)
    classes = [values[labels == label] for label in np.unique(labels)]
    return sum(
        Fraction(each.size, values.size) * (Fraction(int(each.sum()), each.size) - mean) ** 2
        for each in classes
    )


def unsharp(image, sigma, amount, threshold):
    from scipy.ndimage import gaussian_filter

    detail = image - gaussian_filter(
        image.astype(float), sigma, mode="nearest", radius=max(round(3 * sigma), 1)
    )
    kept = np.sign(detail) * np.minimum(np.abs(detail), np.maximum(2 * (np.abs(detail) - threshold), 0))
    return (image + amount * kept).clip(0, np.iinfo(image.dtype).max)


def differences(shape):
    """Sparse matrices of the forward differences across and down, which are 0 at the far borders."""
    from scipy import sparse

    down, across = (sparse.diags([[-1.0] * (n - 1) + [0.0], [1.0] * (n - 1)], [0, 1]) for n in shape)
    return sparse.kron(sparse.eye(shape[0]), across).tocsr(), sparse.kron(down, sparse.eye(shape[1])).tocsr()


def l0_smooth(image, prices, smoothness):
    """Of H×W×C in 0…1, by a direct sparse solve at each step. `prices` is λ, for all pixels or for each."""
    from scipy.sparse import eye, linalg

    across, down = differences(image.shape[:2])
    base = given = image.reshape(-1, image.shape[2]).astype(float)
    beta = 2 * smoothness
    while beta < 1e5:
        h, v = across @ base, down @ base
        kept = ((h * h + v * v).sum(axis=1) > np.ravel(prices) / beta)[:, None]
        matrix = eye(len(given)) + beta * (across.T @ across + down.T @ down)
        base = linalg.splu(matrix.tocsc()).solve(given + beta * (across.T @ (h * kept) + down.T @ (v * kept)))
        beta *= 2
    return base.reshape(image.shape)
