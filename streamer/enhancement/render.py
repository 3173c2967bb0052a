"""The heavy half of enhancement: a pure function of a frame and its plan."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from streamer.enhancement import filters
from streamer.enhancement.palettes import paint
from streamer.enhancement.plan import Curves, Labelling, Plan, Sharpening
from streamer.kernels.clahe import FINE, blend, blend_deep, fold_tone, tile_axes
from streamer.kernels.colour import mix
from streamer.kernels.jit import Array
from streamer.kernels.lookup import look_up
from streamer.kernels.mixture import classify_planes
from streamer.kernels.sharpen import laplacian_sharpen, unsharp_mask
from streamer.kernels.sliding import equalize_locally
from streamer.pictures.convert import convert, resample, rescale_luma, with_luma
from streamer.pictures.frame import Format, Frame

_FULL_8_BITS = Format(1, 1)
_FINE_WHITE = 255 * FINE


@dataclass(frozen=True)
class Rendered:
    picture: Frame
    mask: Array | None


@dataclass(frozen=True)
class Levels:
    """Brightness on its way through the steps. Deep input stays 16-bit until the last of them."""

    plane: Array
    black: int
    white: int

    def coded_for(self, format: Format) -> Array:
        return rescale_luma(self.plane, self.black, self.white, format)

    def as_8_bits(self) -> Array:
        return self.coded_for(_FULL_8_BITS)


def render(frame: Frame, plan: Plan) -> Rendered:
    """The picture may share planes with `frame`, where no step touches them."""
    source, output = frame.format, plan.output
    if source.matrix == "rgb":  # left as RGB because no step is on
        return Rendered(convert(frame, **vars(output)), None)
    levels = apply_curves(frame.luma, source, plan.curves, output)
    mask = None if plan.labelling is None else _mask(frame, levels, plan.labelling)
    sharpened = levels if plan.sharpening is None else _sharpened(levels, plan.sharpening)
    if plan.palette != "none":
        picture = paint(sharpened.as_8_bits(), plan.palette, output)
    else:
        picture = _coloured(frame, levels, sharpened, plan)
    if any(plan.bars):
        picture = _with_bars(picture, frame, plan.bars)
        if mask is not None:
            for bar in _bar_slices(mask.shape, *plan.bars):
                mask[bar] = 0
    return Rendered(picture, mask)


def measurements_of(plan: Plan, rendered: Rendered) -> dict[str, Any]:
    if rendered.mask is None:
        return plan.measurements
    return {**plan.measurements, "foreground": int(np.count_nonzero(rendered.mask)) / rendered.mask.size}


def apply_curves(luma: Array, source: Format, curves: Curves, output: Format, stride: int = 1) -> Levels:
    """Tone and contrast, on a frame's luma or on every `stride`th pixel of it."""
    if curves.tone is None:
        return Levels(luma, source.black, source.white)
    shallow = source.depth == output.depth == 8
    if curves.tiles is not None:
        axes = tile_axes(source.shape, (curves.tiles.shape[1], curves.tiles.shape[0]), stride)
        if not shallow:
            return Levels(blend_deep(luma, curves.tone, curves.tiles, axes), 0, _FINE_WHITE)
        tables = fold_tone(curves.tone, curves.tiles, output.black, output.white)
        return Levels(blend(luma, tables, axes), output.black, output.white)
    if shallow and curves.sliding is None:
        return Levels(
            look_up(luma, rescale_luma(curves.tone, 0, _FINE_WHITE, output)), output.black, output.white
        )
    fine = look_up(luma, curves.tone)
    if window := curves.sliding:
        ranks = equalize_locally(fine, max(window.size // stride, 3) | 1, window.clip_limit)
        fine = mix((fine, ranks, ranks), np.array([1 - window.strength, window.strength, 0, 0]), 16)
    return Levels(fine, 0, _FINE_WHITE)


def _sharpened(levels: Levels, how: Sharpening) -> Levels:
    plane, black, white = levels.plane, levels.black, levels.white
    if how.method == "unsharp":
        plane = unsharp_mask(
            plane, how.sigma, how.amount, how.threshold * (white - black) / 255, black, white
        )
    elif how.method == "mask":
        mask = how.mask * how.amount
        mask[mask.shape[0] // 2, mask.shape[1] // 2] += 1 - how.amount
        plane = filters.convolve(plane, mask, offset=black * (1 - mask.sum())).clip(black, white)
    else:
        plane = laplacian_sharpen(plane, how.method == "laplacian8", how.amount, black, white)
    return Levels(plane, black, white)


def _coloured(frame: Frame, levels: Levels, sharpened: Levels, plan: Plan) -> Frame:
    source, output = frame.format, plan.output
    if source.matrix == "yxy":
        return convert(with_luma(frame, sharpened.coded_for(source), source), **vars(output))
    luma = sharpened.coded_for(output)
    if plan.curves.tone is None and plan.saturation == 1:
        return Frame(output, (luma, *convert(frame, **vars(output)).planes[1:]))
    # Chroma follows the luma from before sharpening, or edges would get coloured fringes.
    unsharpened = luma if sharpened is levels or source.is_grey else levels.coded_for(output)
    return Frame(output, (luma, *with_luma(frame, unsharpened, output, plan.saturation).planes[1:]))


def mixture_planes(frame: Frame) -> tuple[Array, ...]:
    """The chroma on which a colour mixture works: 8-bit, and of the luma's size."""
    format = frame.format
    planes = (rescale_luma(plane, 0, format.top, _FULL_8_BITS) for plane in frame.planes[1:])
    return tuple(resample(plane, format.shape, "bilinear") for plane in planes)


def _mask(frame: Frame, levels: Levels, labelling: Labelling) -> Array:
    if labelling.moving is not None:
        moving = np.unpackbits(labelling.moving, axis=1, count=labelling.moving_width) * np.uint8(255)
        return resample(moving, frame.format.shape, "nearest")
    if labelling.mixture is not None:
        return classify_planes(
            (levels.as_8_bits(), *mixture_planes(frame)), labelling.mixture, labelling.values
        )
    return look_up(levels.plane, labelling.values[_level_of_each_code(levels.black, levels.white)])


@lru_cache(maxsize=8)
def _level_of_each_code(black: int, white: int) -> Array:
    return rescale_luma(np.arange(max(white + 1, 256), dtype=np.uint16), black, white, _FULL_8_BITS)


def _bar_slices(shape: tuple[int, ...], rows: int, columns: int) -> tuple[tuple[slice, slice], ...]:
    if rows:
        return np.s_[:rows, :], np.s_[shape[0] - rows :, :]
    return np.s_[:, :columns], np.s_[:, shape[1] - columns :]


def _with_bars(picture: Frame, frame: Frame, bars: tuple[int, int]) -> Frame:
    """Bars keep their own brightness, so that nothing faint in them is lost, and have no colour."""
    output, planes = picture.format, picture.copy().planes
    for bar in _bar_slices(output.shape, *bars):
        kept = rescale_luma(
            np.ascontiguousarray(frame.luma[bar]), frame.format.black, frame.format.white, output
        )
        for plane in planes if output.matrix == "rgb" else planes[:1]:
            plane[bar] = kept
    for plane in () if output.matrix == "rgb" else planes[1:]:
        rows, columns = (
            bar * part // whole for bar, part, whole in zip(bars, plane.shape, output.shape, strict=True)
        )
        for bar in _bar_slices(plane.shape, rows, columns):
            plane[bar] = output.neutral
    return replace(picture, planes=planes)
