"""Gaussian mixtures with full covariances, fitted by EM (Dempster, Laird and Rubin, 1977).

Points carry weights, so grey levels are fitted as a histogram: 256 points, whatever the picture's size.
"""

from dataclasses import dataclass

import numpy as np

from streamer.kernels.jit import Array, f32, helper, kernel, reads, writes
from streamer.kernels.otsu import otsu_thresholds

_STARVED = 1e-5  # the weight under which a class has too few points to be fitted


@dataclass(frozen=True)
class Mixture:
    """K Gaussians in D dimensions, from dark to bright: `weights` K, `means` K×D, `covariances` K×D×D."""

    weights: Array
    means: Array
    covariances: Array


def fit_mixture(
    points: Array,
    counts: Array,
    classes: int,
    variance_floor: float,
    start: Mixture | None = None,
    iterations: int = 500,
    brightness: Array | None = None,
) -> Mixture:
    """Fit `counts` pixels at each of `points` (N×D), from `start` or from a split along their main axis.

    Classes are sorted by the product of their mean and `brightness` (by default, the channels' sum).
    """
    points, counts = np.ascontiguousarray(points, np.float64), counts / counts.sum()
    fitted = None if start is None else _improve(points, counts, start, variance_floor, iterations)
    if fitted is None or fitted.weights.min() < _STARVED:  # a class that lost its pixels never regains them
        seed = _seed(points, counts, classes, variance_floor)
        fitted = _improve(points, counts, seed, variance_floor, iterations)
    order = np.argsort((fitted.means * (1 if brightness is None else brightness)).sum(axis=1), kind="stable")
    return Mixture(fitted.weights[order], fitted.means[order], fitted.covariances[order])


def _seed(points: Array, counts: Array, classes: int, variance_floor: float) -> Mixture:
    """Split along the main axis by Otsu's rule, which needs no random numbers."""
    centred = points - counts @ points
    axis = np.linalg.eigh(centred.T @ (centred * counts[:, None]))[1][:, -1]
    along = centred @ axis
    bins = np.rint((along - along.min()) * (255 / max(np.ptp(along), 1e-12))).astype(np.intp)
    labels = np.searchsorted(otsu_thresholds(np.bincount(bins, counts), classes), bins)
    shares = (labels[:, None] == np.arange(classes)) * counts[:, None]
    dimensions = points.shape[1]
    seed = Mixture(
        np.empty(classes),
        np.tile(counts @ points, (classes, 1)),
        np.tile(np.eye(dimensions) * variance_floor, (classes, 1, 1)),
    )
    _maximise(points, shares, variance_floor, seed.weights, seed.means, seed.covariances)
    return seed


def _improve(points: Array, counts: Array, start: Mixture, variance_floor: float, iterations: int) -> Mixture:
    weights, means, covariances = (
        np.array(part, np.float64) for part in (start.weights, start.means, start.covariances)
    )
    shares = np.empty((len(points), len(weights)))
    whitening, offsets = np.empty_like(covariances), np.empty_like(weights)
    previous = -np.inf
    for _ in range(iterations):
        _factorise(weights, covariances, whitening, offsets)
        likelihood = _expect(points, counts, means, whitening, offsets, shares)
        _maximise(points, shares, variance_floor, weights, means, covariances)
        if likelihood - previous < 1e-8:
            break
        previous = likelihood
    return Mixture(weights, means, covariances)


@kernel(reads("float64", 1), reads("float64", 3), writes("float64", 3), writes("float64", 1))
def _factorise(weights: Array, covariances: Array, whitening: Array, offsets: Array) -> None:
    """The inverse Cholesky factor of each covariance, and log(weight / √determinant)."""
    size = covariances.shape[1]
    lower = np.zeros((size, size))
    for k in range(weights.size):
        offsets[k] = np.log(max(weights[k], 1e-300))
        for i in range(size):
            for j in range(i + 1):
                rest = covariances[k, i, j]
                for m in range(j):
                    rest -= lower[i, m] * lower[j, m]
                lower[i, j] = np.sqrt(max(rest, 1e-300)) if i == j else rest / lower[j, j]
            offsets[k] -= np.log(lower[i, i])
            for j in range(size):
                rest = 1.0 if i == j else 0.0
                for m in range(j, i):
                    rest -= lower[i, m] * whitening[k, m, j]
                whitening[k, i, j] = rest / lower[i, i]


@helper
def _log_density(points: Array, n: int, means: Array, whitening: Array, offsets: Array, k: int) -> float:
    distance = 0.0
    for i in range(points.shape[1]):
        along = 0.0
        for j in range(i + 1):
            along += whitening[k, i, j] * (points[n, j] - means[k, j])
        distance += along * along
    return offsets[k] - distance / 2


_FACTORS = (reads("float64"), reads("float64", 3), reads("float64", 1))


@kernel(reads("float64"), reads("float64", 1), *_FACTORS, writes("float64"))
def _expect(
    points: Array, counts: Array, means: Array, whitening: Array, offsets: Array, shares: Array
) -> float:
    likelihood = 0.0
    for n in range(points.shape[0]):
        best = -np.inf
        for k in range(offsets.size):
            shares[n, k] = _log_density(points, n, means, whitening, offsets, k)
            best = max(best, shares[n, k])
        total = 0.0
        for k in range(offsets.size):
            shares[n, k] = np.exp(shares[n, k] - best)
            total += shares[n, k]
        for k in range(offsets.size):
            shares[n, k] *= counts[n] / total
        likelihood += counts[n] * (best + np.log(total))
    return likelihood


@kernel(
    reads("float64"),
    reads("float64"),
    "float64",
    writes("float64", 1),
    writes("float64"),
    writes("float64", 3),
)
def _maximise(
    points: Array, shares: Array, variance_floor: float, weights: Array, means: Array, covariances: Array
) -> None:
    count, size = points.shape
    for k in range(weights.size):
        weight = 0.0
        for n in range(count):
            weight += shares[n, k]
        weights[k] = weight
        if weight < 1e-300:
            continue
        for i in range(size):
            total = 0.0
            for n in range(count):
                total += shares[n, k] * points[n, i]
            means[k, i] = total / weight
            for j in range(i + 1):
                total = 0.0
                for n in range(count):
                    total += shares[n, k] * (points[n, i] - means[k, i]) * (points[n, j] - means[k, j])
                covariances[k, i, j] = covariances[k, j, i] = total / weight
            covariances[k, i, i] += variance_floor


def _factors(mixture: Mixture) -> tuple[Array, Array, Array]:
    weights, means, covariances = (
        np.ascontiguousarray(part, np.float64)
        for part in (mixture.weights, mixture.means, mixture.covariances)
    )
    whitening, offsets = np.empty_like(covariances), np.empty_like(weights)
    _factorise(weights, covariances, whitening, offsets)
    return means, whitening, offsets


def classify(points: Array, mixture: Mixture) -> Array:
    """The class of highest posterior for each of `points` (N×D), as uint8."""
    labels = np.empty(len(points), np.uint8)
    _classify(np.ascontiguousarray(points, np.float64), *_factors(mixture), labels)
    return labels


@kernel(reads("float64"), *_FACTORS, writes("uint8", 1))
def _classify(points: Array, means: Array, whitening: Array, offsets: Array, labels: Array) -> None:
    for n in range(points.shape[0]):
        best = -np.inf
        for k in range(offsets.size):
            density = _log_density(points, n, means, whitening, offsets, k)
            if density > best:
                best, labels[n] = density, k


def classify_planes(planes: tuple[Array, ...], mixture: Mixture, values: Array) -> Array:
    """`values[class]` at each pixel of three 8-bit planes of one size."""
    mask = np.empty_like(planes[0])
    means, whitening, offsets = (part.astype(np.float32) for part in _factors(mixture))
    _classify_planes(planes[0], planes[1], planes[2], means, whitening, offsets, values, mask)
    return mask


@kernel(
    *[reads("uint8")] * 3,
    reads("float32"),
    reads("float32", 3),
    reads("float32", 1),
    reads("uint8", 1),
    writes("uint8"),
)
def _classify_planes(
    a: Array, b: Array, c: Array, means: Array, whitening: Array, offsets: Array, values: Array, mask: Array
) -> None:
    best = np.empty(a.shape[1], f32)
    for y in range(a.shape[0]):
        best[:] = -np.inf
        row_a, row_b, row_c, out = a[y], b[y], c[y], mask[y]
        for k in range(offsets.size):
            mean_a, mean_b, mean_c, offset, value = (
                means[k, 0],
                means[k, 1],
                means[k, 2],
                offsets[k],
                values[k],
            )
            aa, ba, bb = whitening[k, 0, 0], whitening[k, 1, 0], whitening[k, 1, 1]
            ca, cb, cc = whitening[k, 2, 0], whitening[k, 2, 1], whitening[k, 2, 2]
            for x in range(best.size):
                da, db, dc = f32(row_a[x]) - mean_a, f32(row_b[x]) - mean_b, f32(row_c[x]) - mean_c
                p, q, r = aa * da, ba * da + bb * db, ca * da + cb * db + cc * dc
                density = offset - f32(0.5) * (p * p + q * q + r * r)
                out[x] = value if density > best[x] else out[x]
                best[x] = max(density, best[x])
