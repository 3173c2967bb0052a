"""Conversions that pass through linear light, on 16-bit planes of one size."""

from collections.abc import Callable
from functools import cache

import numpy as np

from streamer.kernels.jit import Array, f32, helper, i32, kernel, reads, writes

Planes = tuple[Array, ...]

_STEPS = 16384  # entries of an encoding table, which keeps it within the cache
_SRGB_TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
_BT2020_TO_BT709 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
)
_HDR_WHITE_NITS, _HDR_PEAK_NITS = 203.0, 1000.0  # ITU-R BT.2408
_KNEE = 0.4  # of diffuse white: skin and all that is darker keep their brightness


def _encoding_steps() -> Array:
    """Light in 0…1, spaced by its square root, so that the shadows get enough entries."""
    return np.linspace(0.0, 1.0, _STEPS + 1) ** 2


@helper
def _encoded(light: float, encoding: Array) -> int:
    within = min(max(light, f32(0)), f32(1))
    return encoding[np.uint32(np.sqrt(within) * f32(_STEPS) + f32(0.5))]


@helper
def _times(matrix: Array, row: int, a: float, b: float, c: float) -> float:
    return matrix[row, 0] * a + matrix[row, 1] * b + matrix[row, 2] * c


def _converted(
    planes: Planes, conversion: Callable[..., None], tables: tuple[Array, Array], matrix: Array
) -> Planes:
    stacked = np.stack(planes)
    out = np.empty_like(stacked)
    conversion(stacked.reshape(3, -1), tables[0], matrix.astype(np.float32), tables[1], out.reshape(3, -1))
    return tuple(out)


@cache
def _srgb_tables() -> tuple[Array, Array]:
    signal, light = np.linspace(0.0, 1.0, 65536), _encoding_steps()
    decoding = np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)
    encoding = np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)
    return decoding.astype(np.float32), np.rint(encoding * 65535).astype(np.uint16)


def rgb_to_yxy(rgb: Planes) -> Planes:
    """sRGB to CIE Yxy. Y keeps sRGB's curve, so that equal steps still look equal."""
    return _converted(rgb, _rgb_to_yxy, _srgb_tables(), _SRGB_TO_XYZ)


def yxy_to_rgb(yxy: Planes) -> Planes:
    """The reverse. A colour too bright for the gamut gives up Y, never x and y."""
    return _converted(yxy, _yxy_to_rgb, _srgb_tables(), np.linalg.inv(_SRGB_TO_XYZ))


_CONVERSION = (reads("uint16"), reads("float32", 1), reads("float32"), reads("uint16", 1), writes("uint16"))


@kernel(*_CONVERSION)
def _rgb_to_yxy(rgb: Array, decoding: Array, matrix: Array, encoding: Array, out: Array) -> None:
    dim = f32(1e-9)  # gives black the chromaticity of white
    for i in range(rgb.shape[1]):
        r, g, b = decoding[rgb[0, i]] + dim, decoding[rgb[1, i]] + dim, decoding[rgb[2, i]] + dim
        x, y, z = _times(matrix, 0, r, g, b), _times(matrix, 1, r, g, b), _times(matrix, 2, r, g, b)
        scale = f32(65535) / (x + y + z)
        out[0, i] = _encoded(y, encoding)
        out[1, i] = i32(x * scale + f32(0.5))
        out[2, i] = i32(y * scale + f32(0.5))


@kernel(*_CONVERSION)
def _yxy_to_rgb(yxy: Array, decoding: Array, matrix: Array, encoding: Array, out: Array) -> None:
    for i in range(yxy.shape[1]):
        x, y = f32(yxy[1, i]), max(f32(yxy[2, i]), f32(1))
        z = f32(65535) - x - y
        r, g, b = _times(matrix, 0, x, y, z), _times(matrix, 1, x, y, z), _times(matrix, 2, x, y, z)
        scale = min(decoding[yxy[0, i]] / y, f32(1) / max(r, g, b))
        out[0, i] = _encoded(r * scale, encoding)
        out[1, i] = _encoded(g * scale, encoding)
        out[2, i] = _encoded(b * scale, encoding)


@cache
def _hdr_tables(transfer: str) -> tuple[Array, Array]:
    signal = np.linspace(0.0, 1.0, 65536)
    if transfer == "pq":  # SMPTE ST 2084
        root = signal ** (1 / 78.84375)
        nits = 10000 * (np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)) ** (16384 / 2610)
    else:  # ITU-R BT.2100, with the display's gamma taken per channel
        upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        nits = _HDR_PEAK_NITS * np.where(signal <= 0.5, signal**2 / 3, upper) ** 1.2
    # Reinhard's curve with a white point, above a knee below which light is left as it is.
    knee, peak = _KNEE, _HDR_PEAK_NITS / _HDR_WHITE_NITS
    light = _encoding_steps() * peak
    over, most = np.maximum(light - knee, 0) / (1 - knee), (peak - knee) / (1 - knee)
    shown = np.minimum(light, knee) + (1 - knee) * over * (1 + over / most**2) / (1 + over)
    return (nits / _HDR_PEAK_NITS).astype(np.float32), np.rint(shown ** (1 / 2.4) * 65535).astype(np.uint16)


def tone_map(rgb: Planes, transfer: str) -> Planes:
    """BT.2020 in `pq` or `hlg` to BT.709 for an ordinary display."""
    return _converted(rgb, _tone_map, _hdr_tables(transfer), _BT2020_TO_BT709)


@kernel(*_CONVERSION)
def _tone_map(rgb: Array, decoding: Array, matrix: Array, encoding: Array, out: Array) -> None:
    for i in range(rgb.shape[1]):
        r, g, b = decoding[rgb[0, i]], decoding[rgb[1, i]], decoding[rgb[2, i]]
        out[0, i] = _encoded(_times(matrix, 0, r, g, b), encoding)
        out[1, i] = _encoded(_times(matrix, 1, r, g, b), encoding)
        out[2, i] = _encoded(_times(matrix, 2, r, g, b), encoding)
