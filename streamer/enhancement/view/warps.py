"""Correcting the lens, turning, flipping and cropping, all in one pass over the pixels that are kept."""

import math
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from streamer.enhancement.view.circle import Circle
from streamer.enhancement.view.lenses import Lens, lens_for
from streamer.enhancement.view.settings import WHOLE, Geometry
from streamer.kernels.jit import Array
from streamer.kernels.warp import WarpMap, warp_map, warped
from streamer.media.blanks import black_codes
from streamer.media.convert import crop_exactly
from streamer.media.frame import Format, Frame
from streamer.media.orientation import oriented

Warp = Callable[[Frame], Frame]
Box = tuple[int, int, int, int]


def warp_for(settings: Geometry, format: Format, circle: Circle) -> Warp:
    if settings.fisheye == "none" and not settings.straighten and settings.rotate % 90 == 0:
        return _lossless(settings, format)
    return _resampled(settings, format, lens_for(settings, format.width, format.height, circle))


def _lossless(settings: Geometry, format: Format) -> Warp:
    quarters = round(settings.rotate / 90) % 4
    transposes = quarters % 2 == 1
    mirrors = (quarters in (1, 2)) != (settings.flip == "horizontal")
    flips = (quarters in (2, 3)) != (settings.flip == "vertical")
    # The crop is taken back through the turn, so that only what is kept is turned.
    left, top, right, bottom = settings.crop
    left, right = (1 - right, 1 - left) if mirrors else (left, right)
    top, bottom = (1 - bottom, 1 - top) if flips else (top, bottom)
    crop = (top, left, bottom, right) if transposes else (left, top, right, bottom)
    box = _in_pixels(crop, format.width, format.height, format)
    return lambda frame: oriented(
        frame if crop == WHOLE else crop_exactly(frame, *box), (transposes, mirrors, flips)
    )


def _resampled(settings: Geometry, format: Format, lens: Lens) -> Warp:
    width, height = (
        (lens.height, lens.width) if round(settings.rotate / 90) % 2 else (lens.width, lens.height)
    )
    left, top, right, bottom = _in_pixels(settings.crop, width, height, format)
    output = replace(format, width=right - left, height=bottom - top)
    cos, sin = math.cos(math.radians(settings.rotate)), math.sin(math.radians(settings.rotate))

    def map_for(shape: tuple[int, int], source_shape: tuple[int, int]) -> WarpMap:
        y, x = (_centres(*each) for each in zip(shape, output.shape, strict=True))
        x = (x + (left - width / 2)) * (-1 if settings.flip == "horizontal" else 1)
        y = (y[:, None] + (top - height / 2)) * (-1 if settings.flip == "vertical" else 1)
        x, y = x * cos + y * sin, y * cos - x * sin
        is_seen = (np.abs(x) <= lens.width / 2) & (np.abs(y) <= lens.height / 2)
        x, y = lens.in_frame(x, y)
        is_seen &= (x >= 0) & (x <= format.width) & (y >= 0) & (y <= format.height)
        x, y = (
            places * (own / whole) - 0.5
            for places, own, whole in zip((x, y), source_shape[::-1], format.shape[::-1], strict=True)
        )
        return warp_map(x, y, is_seen, source_shape)

    shapes = list(zip(output.plane_shapes, format.plane_shapes, strict=True))
    maps = {pair: map_for(*pair) for pair in set(shapes)}

    def warp(frame: Frame) -> Frame:
        planes = (
            warped(plane, maps[pair], black)
            for plane, pair, black in zip(frame.planes, shapes, black_codes(frame.format), strict=True)
        )
        return Frame(replace(frame.format, width=output.width, height=output.height), tuple(planes))

    return warp


def _centres(samples: int, pixels: int) -> Array:
    return (np.arange(samples, dtype=np.float32) + 0.5) * np.float32(pixels / samples)


def _in_pixels(box: tuple[float, ...], width: int, height: int, format: Format) -> Box:
    """It begins and ends on whole chroma samples, and is never empty."""
    step = 2 if format.chroma in ("420", "422") else 1

    def ends(first: float, last: float, side: int) -> tuple[int, int]:
        start = step * min(round(first * side / step), (side - 1) // step)
        return start, side if last == 1 else min(max(step * round(last * side / step), start + step), side)

    (left, right), (top, bottom) = ends(box[0], box[2], width), ends(box[1], box[3], height)
    return left, top, right, bottom
