"""Brightness on its way through the steps, and the curves that change it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec import Struct

from streamer.kernels.clahe import FINE, fold_tone
from streamer.kernels.colour import mix
from streamer.kernels.jit import Array
from streamer.kernels.lookup import look_up
from streamer.kernels.sliding import equalize_locally
from streamer.kernels.tiles import blend, blend_deep, blend_fractions, tile_axes
from streamer.media.convert import rescale_luma
from streamer.media.frame import Format

FULL_8_BITS = Format(1, 1)
_FULL_16_BITS = Format(1, 1, 16)
_FINE_WHITE = 255 * FINE


@dataclass(frozen=True)
class SlidingWindow:
    size: int
    clip_limit: float
    strength: float


@dataclass(frozen=True)
class Curves:
    """How levels change. Tables are uint16, in fine levels; None leaves a step out."""

    tone: Array | None = None  # an entry for each code
    tiles: Array | None = None  # rows × columns × 256 knots, after `tone`
    sliding: SlidingWindow | None = None
    fraction_bits: int = 0  # the low bits of a code over which `tone` is as good as straight

    def level_of(self, code: int) -> float:
        """What `tone` and the average tile make of a code, in 0…1. There must be a `tone`."""
        assert self.tone is not None
        fine = int(self.tone[code])
        return (fine if self.tiles is None else float(self.tiles[..., fine // FINE].mean())) / _FINE_WHITE


class Levels(Struct, frozen=True):
    """A plane of brightness, with its codes for black and white. Deep input stays 16-bit to the end."""

    plane: Array
    black: int
    white: int

    def coded_for(self, format: Format) -> Array:
        return rescale_luma(self.plane, self.black, self.white, format)

    def as_8_bits(self) -> Array:
        return self.coded_for(FULL_8_BITS)


def fine_levels(levels: Array) -> Array:
    """Levels in 0…255 as a plan's tables hold them."""
    return np.asarray(levels * FINE + 0.5, np.uint16)


def through_tiles(
    plane: Array,
    tone: Array,
    tiles: Array,
    shape: tuple[int, ...],
    output: Format,
    stride: int = 1,
    fraction_bits: int = 0,
) -> Levels:
    """Send a plane through a tone curve, and then through the blend of its tiles' curves.

    `plane` is every `stride`th pixel of a picture of that `shape`.

    With `fraction_bits`, `tone` is taken to be straight between the codes that differ only in so many bits.
    """
    axes = tile_axes(shape, (tiles.shape[1], tiles.shape[0]), stride)
    if output.depth > 8 or (plane.dtype != np.uint8 and not fraction_bits):
        return Levels(blend_deep(plane, tone, tiles, axes), 0, _FINE_WHITE)
    tables = fold_tone(np.ascontiguousarray(tone[:: 1 << fraction_bits]), tiles, output.black, output.white)
    blended = (
        blend_fractions(plane, fraction_bits, tables, axes) if fraction_bits else blend(plane, tables, axes)
    )
    return Levels(blended, output.black, output.white)


def apply_curves(luma: Array, source: Format, curves: Curves, output: Format, stride: int = 1) -> Levels:
    """Tone and contrast, on a frame's luma or on every `stride`th pixel of it."""
    if curves.tone is None:
        return Levels(luma, source.black, source.white)
    if curves.sliding is None and curves.tiles is not None:
        return through_tiles(
            luma, curves.tone, curves.tiles, source.shape, output, stride, curves.fraction_bits
        )
    if source.depth == output.depth == 8 and curves.sliding is None:
        return Levels(
            look_up(luma, rescale_luma(curves.tone, 0, _FINE_WHITE, output)), output.black, output.white
        )
    if curves.tiles is None:
        fine = look_up(luma, curves.tone)
    else:
        fine = through_tiles(luma, curves.tone, curves.tiles, source.shape, _FULL_16_BITS, stride).plane
    if window := curves.sliding:
        ranks = equalize_locally(fine, max(window.size // stride, 3) | 1, window.clip_limit)
        fine = mix((fine, ranks, ranks), np.array([1 - window.strength, window.strength, 0, 0]), 16)
    return Levels(fine, 0, _FINE_WHITE)


@lru_cache(maxsize=8)
def code_levels(format: Format) -> Array:
    """What each code means, in 0…1."""
    return np.clip((np.arange(format.top + 1) - format.black) / format.span, 0.0, 1.0)
