"""L0 gradient minimisation (Xu, Lu, Xu and Jia, 2011), on float32 planes of channels × height × width.

Each step solves (1 + β·L)·δ = r, where L is the Laplacian with no flow across the border. A DCT along the
rows leaves a tridiagonal system down each column, which costs less than a second transform would.
"""

from collections.abc import Callable

import numpy as np

from streamer.kernels.jit import Array, f32, kernel, reads, writes

_LAST_BETA = 1e5  # as in the paper; by then the gradients have settled


def betas(smoothness: float) -> list[float]:
    """β for each step: it doubles."""
    steps = int(np.ceil(np.log2(_LAST_BETA / (2 * smoothness))))
    return [2 * smoothness * 2**step for step in range(steps)]


def l0_smooth(
    planes: Array, smoothness: Array, betas: list[float], stepped: Callable[[], None] = lambda: None
) -> Array:
    """Flatten the planes between their edges. `smoothness` is λ at each pixel."""
    from scipy import fft  # five times as fast as OpenCV's DCT, but only this method needs it

    width = planes.shape[2]
    padding = (0, fft.next_fast_len(width, real=True) - width)
    planes = np.pad(planes, ((0, 0), (0, 0), padding), "symmetric")
    smoothness = np.pad(smoothness, ((0, 0), padding), "symmetric")
    eigenvalues = 4 * np.sin(np.linspace(0, np.pi / 2, planes.shape[2], endpoint=False)) ** 2
    base, residuals, ratios = planes.copy(), np.empty_like(planes), np.empty_like(smoothness)
    for beta in betas:
        # Solving for the change keeps float32 exact enough where β is large.
        _residuals(planes, base, smoothness, beta, residuals)
        for plane, residual in zip(base, residuals, strict=True):
            spectrum = fft.dct(residual, overwrite_x=True)
            _solve_columns(np.asarray(1 + beta * eigenvalues, np.float32), beta, ratios, spectrum)
            plane += fft.idct(spectrum, overwrite_x=True)
        stepped()
    return np.ascontiguousarray(base[..., :width])


@kernel(reads("float32", 3), reads("float32", 3), reads("float32"), "float32", writes("float32", 3))
def _residuals(planes: Array, base: Array, smoothness: Array, beta: float, out: Array) -> None:
    """The pull toward the picture, plus that of each gradient that is to become zero."""
    channels, height, width = planes.shape
    pulls = np.empty(width, f32)
    across, down = np.zeros((channels, width + 1), f32), np.empty((channels, width), f32)
    from_above = np.zeros((channels, width), f32)
    for y in range(height):
        pulls[:] = 0
        for channel in range(channels):
            row, below = base[channel, y], base[channel, min(y + 1, height - 1)]
            h, v = across[channel, 1:], down[channel]
            for x in range(width - 1):
                h[x] = row[x + 1] - row[x]
            for x in range(width):
                v[x] = below[x] - row[x]
                pulls[x] += h[x] * h[x] + v[x] * v[x]
        limits = smoothness[y]
        for x in range(width):
            pulls[x] = beta if pulls[x] * beta <= limits[x] else f32(0)
        for channel in range(channels):
            from_left, h, v, above = across[channel], across[channel, 1:], down[channel], from_above[channel]
            given, row, out_row = planes[channel, y], base[channel, y], out[channel, y]
            for x in range(width):
                h[x] *= pulls[x]
                v[x] *= pulls[x]
            for x in range(width):
                out_row[x] = (given[x] - row[x]) + (h[x] - from_left[x]) + (v[x] - above[x])
                above[x] = v[x]


@kernel(reads("float32", 1), "float32", writes("float32"), writes("float32"))
def _solve_columns(diagonal: Array, beta: float, ratios: Array, values: Array) -> None:
    """Thomas's algorithm, carrying each pivot's excess over β, so that nothing is ever subtracted."""
    height, width = values.shape
    excess = diagonal.copy()
    for y in range(height - 1):
        ratio, row, below = ratios[y], values[y], values[y + 1]
        for x in range(width):
            ratio[x] = beta / (beta + excess[x])
            excess[x] = diagonal[x] + ratio[x] * excess[x]
        for x in range(width):
            below[x] += ratio[x] * row[x]
    last, scale = values[height - 1], f32(1) / beta
    for x in range(width):
        last[x] /= excess[x]
    for y in range(height - 2, -1, -1):
        ratio, row, below = ratios[y], values[y], values[y + 1]
        for x in range(width):
            row[x] = ratio[x] * (row[x] * scale + below[x])
