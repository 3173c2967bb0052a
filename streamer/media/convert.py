"""Changing a frame's depth, range, matrix, chroma layout or size."""

from functools import cache, lru_cache
from typing import Any, Literal

import cv2
import numpy as np
from msgspec.structs import replace

from streamer.kernels import light
from streamer.kernels.colour import mix, rescale
from streamer.kernels.jit import Array
from streamer.kernels.lookup import look_up
from streamer.kernels.recolour import PLAIN_COLOUR, Colouring, recolour
from streamer.media.frame import Format, Frame, Matrix

Resampling = Literal["nearest", "bilinear", "area"]

_INTERPOLATIONS = {"nearest": cv2.INTER_NEAREST_EXACT, "bilinear": cv2.INTER_LINEAR, "area": cv2.INTER_AREA}
_RED_AND_BLUE_WEIGHTS = {"601": (0.299, 0.114), "709": (0.2126, 0.0722), "2020": (0.2627, 0.0593)}
_DEEP_RGB: dict[str, Any] = {"depth": 16, "chroma": "444", "full_range": True, "matrix": "rgb"}


def resample(plane: Array, shape: tuple[int, ...], method: Resampling) -> Array:
    if plane.shape[:2] == shape:
        return plane
    return cv2.resize(plane, (shape[1], shape[0]), interpolation=_INTERPOLATIONS[method])


def resize(frame: Frame, width: int, height: int, method: Resampling) -> Frame:
    format = replace(frame.format, width=width, height=height)
    pairs = zip(frame.planes, format.plane_shapes, strict=True)
    return Frame(format, tuple(resample(plane, shape, method) for plane, shape in pairs))


def crop(frame: Frame, left: int, top: int, right: int, bottom: int) -> Frame:
    """What there is of that box, grown to begin on whole chroma samples."""
    right, bottom = min(right, frame.format.width), min(bottom, frame.format.height)
    return crop_exactly(frame, max(left, 0) & ~1, max(top, 0) & ~1, right, bottom)


def crop_exactly(frame: Frame, left: int, top: int, right: int, bottom: int) -> Frame:
    """The box must lie within the frame, and begin on a whole chroma sample."""
    whole = frame.format
    format = replace(whole, width=right - left, height=bottom - top)
    planes = []
    for plane, (height, width) in zip(frame.planes, format.plane_shapes, strict=True):
        y = top if plane.shape[0] == whole.height else top // 2
        x = left if plane.shape[1] == whole.width else left // 2
        planes.append(plane[y : y + height, x : x + width].copy())
    return Frame(format, tuple(planes))


@lru_cache(maxsize=256)
def _changed(format: Format, **changes: Any) -> Format:
    return replace(format, **changes)


def convert(frame: Frame, **changes: Any) -> Frame:
    """The same picture with the given fields of its format changed. Size and transfer stay."""
    return convert_to(frame, _changed(frame.format, **changes))


def convert_to(frame: Frame, target: Format) -> Frame:
    """The same picture in another format of the same size and transfer."""
    source = frame.format
    if source == target:
        return frame
    if source.matrix == "yxy":
        rgb = Frame(replace(source, **_DEEP_RGB), light.yxy_to_rgb(frame.planes))
        return convert_to(rgb, target)
    if target.matrix == "yxy":
        return Frame(target, light.rgb_to_yxy(convert(frame, **_DEEP_RGB).planes))
    if source.is_grey:
        return _from_grey(frame, target)
    planes = frame.planes
    if target.matrix == "rgb":
        planes = tuple(resample(plane, source.shape, "bilinear") for plane in planes)
    rows = _between(source, target)
    rough = source.matrix != "rgb"  # RGB is on its way to being enhanced, and YUV on its way out
    mixed = [_mixed(planes, index, rows[index], target, rough) for index in range(len(target.plane_shapes))]
    pairs = zip(mixed, target.plane_shapes, strict=True)
    return Frame(target, tuple(resample(plane, shape, "bilinear") for plane, shape in pairs))


def rescale_luma(luma: Array, black: int, white: int, target: Format) -> Array:
    """A plane that spans `black`…`white`, brought to the target's depth and range."""
    if (luma.dtype, black, white) == (target.dtype, target.black, target.white):
        return luma
    gain = target.span / (white - black)
    return rescale(luma, gain, target.black - gain * black, target.depth)


def _from_grey(frame: Frame, target: Format) -> Frame:
    luma = rescale_luma(frame.luma, frame.format.black, frame.format.white, target)
    if target.matrix == "rgb":
        return Frame(target, (luma, luma, luma))
    chroma = (np.full(shape, target.neutral, target.dtype) for shape in target.plane_shapes[1:])
    return Frame(target, (luma, *chroma))


def _mixed(planes: tuple[Array, ...], index: int, weights: Array, target: Format, rough: bool) -> Array:
    used = [abs(weight) > 1e-9 for weight in weights[:3].tolist()]
    if sum(used) == 1 and used[index]:
        if planes[index].dtype == target.dtype and np.allclose((weights[index], weights[3]), (1, 0)):
            return planes[index]
        return rescale(planes[index], weights[index], weights[3], target.depth)
    # Between YUV matrices chroma owes nothing to luma, so it is mixed at its own size.
    return mix(planes if used[0] else (planes[1], *planes[1:]), weights, target.depth, rough)


@cache
def yuv_to_rgb(matrix: Matrix) -> Array:
    red, blue = _RED_AND_BLUE_WEIGHTS[matrix]
    luma = np.array([red, 1 - red - blue, blue])
    return np.linalg.inv([luma, ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)])


@lru_cache(maxsize=64)
def _between(source: Format, target: Format) -> Array:
    return np.asarray(np.linalg.inv(_to_rgb(target)) @ _to_rgb(source))


def _to_rgb(format: Format) -> Array:
    """The affine 4×4 matrix from codes to R′G′B′ in 0…1."""
    if format.matrix == "rgb":
        linear, zero = np.eye(3) / format.span, np.full(3, format.black)
    else:
        linear = yuv_to_rgb(format.matrix) / [format.span, format.chroma_span, format.chroma_span]
        zero = np.array([format.black, format.neutral, format.neutral])
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = linear, -linear @ zero
    return affine


def with_luma(
    frame: Frame,
    luma: Array,
    target: Format,
    colouring: Colouring = PLAIN_COLOUR,
) -> Frame:
    """A frame with new luma, already in the target's codes, and the chroma that goes with it."""
    if target.is_grey:
        return Frame(target, (luma,))
    if target.matrix == "yxy":
        return Frame(target, (luma, *frame.planes[1:]))
    scales = np.array([[f.black, f.span, f.neutral, f.chroma_span] for f in (frame.format, target)])
    chroma = recolour(frame.planes, luma, scales, yuv_to_rgb(target.matrix), colouring, target.depth)
    return Frame(target, (luma, *chroma))


def to_sdr(frame: Frame) -> Frame:
    """PQ or HLG as BT.709 for an ordinary display, at the same depth. Anything else is left alone."""
    source = frame.format
    if source.transfer == "sdr":
        return frame
    target = replace(source, transfer="sdr", matrix="rgb" if source.matrix == "rgb" else "709")
    if source.is_grey:
        return Frame(target, (look_up(frame.luma, _grey_tone_map(source)),))
    # Colour is mapped at the chroma's size, a quarter of the work; the luma's detail follows the grey axis.
    height, width = source.plane_shapes[1]
    planes = (resample(frame.luma, (height, width), "area"), *frame.planes[1:])
    small = Frame(replace(source, width=width, height=height, chroma="444"), planes)
    rgb = convert(small, **_DEEP_RGB)
    shown = Frame(rgb.format, light.tone_map(rgb.planes, source.transfer))
    luma, u, v = convert(shown, depth=source.depth, full_range=source.full_range, matrix=target.matrix).planes
    if luma.shape != source.shape:
        table = _grey_tone_map(source)
        parts = look_up(frame.luma, table), luma, look_up(small.luma, table)
        luma = mix(parts, np.array([1, 1, -1, 0]), source.depth)
    return Frame(target, (luma, u, v))


@cache
def _grey_tone_map(format: Format) -> Array:
    codes = np.arange(format.top + 1, dtype=format.dtype)[None]
    ramp = rescale_luma(codes, format.black, format.white, Format(1, 1, depth=16))
    return rescale_luma(light.tone_map((ramp,) * 3, format.transfer)[1], 0, 65535, format).reshape(-1)


def brightness(frame: Frame) -> Array:
    """A frame's luma, also when its first plane is red."""
    return convert(frame, chroma="none", matrix="601").luma if frame.format.matrix == "rgb" else frame.luma


def size_within(width: int, height: int, max_width: int) -> tuple[int, int]:
    """The size of a picture that is shrunk, if need be, to that width."""
    if width <= max_width:
        return width, height
    return max_width, max(2 * round(height * max_width / width / 2), 1)


def no_wider(frame: Frame, max_width: int) -> Frame:
    width, height = size_within(frame.format.width, frame.format.height, max_width)
    return frame if width == frame.format.width else resize(frame, width, height, "area")
