"""Art-photographic detail enhancement (Son, Lee, Kang and Lee, 2014), solved at full size."""

import itertools

import numpy as np
from msgspec.structs import replace

from streamer.enhancement.step import Progress, ignore_progress
from streamer.enhancement.steps.detail import base_layer
from streamer.enhancement.steps.detail.shadows import recoloured, with_shadow_detail
from streamer.kernels.jit import Array
from streamer.kernels.scale_shift import scale_and_shift
from streamer.media.convert import convert, convert_to
from streamer.media.frame import Frame

_MIN_CYCLES, _MAX_CYCLES = 40, 4000  # of the solver; the least brings a photo within 1% of the best objective
_CHEAP_WORK = 4_000_000  # pixels times cycles: a small picture can be solved to the end


def cycles_for(pixels: int) -> int:
    return min(max(_CHEAP_WORK // pixels, _MIN_CYCLES), _MAX_CYCLES)


def enhanced_planes(
    planes: Array, amount: float, max_scale: float, progress: Progress = ignore_progress
) -> Array:
    """Enhance the detail of float32 planes of grey or R, G, B × height × width, from 0 to 1."""
    cycles, done = cycles_for(planes[0].size), itertools.count(1)

    def stepped() -> None:
        progress(next(done) / (base_layer.STAGES + cycles + 1))

    base = base_layer.base_layer(planes, stepped)
    gradients, before = base_layer.gradient_size(base), _luma(planes)
    # Each colour's own detail would be a change of hue, which turns the shadows in warm things teal.
    detail = np.stack([before - _luma(base)] * len(planes))
    del base
    fields = scale_and_shift(planes - detail, detail, gradients, max_scale, cycles, None, stepped)
    after = (before + fields[..., 1] + (fields[..., 0] - 1) * detail[0]).clip(0, 1)
    del detail
    after = with_shadow_detail(before, after, fields[..., 0], max_scale)
    progress(1.0)
    return np.asarray(planes + np.float32(amount) * (recoloured(planes, before, after) - planes))


def _luma(planes: Array) -> Array:
    if len(planes) == 1:
        return np.asarray(planes[0])
    red, green, blue = planes
    return np.asarray(green + 0.299 * (red - green) + 0.114 * (blue - green))


def _grey_or_rgb(frame: Frame) -> Frame:
    colour = {} if frame.format.is_grey else {"chroma": "444", "matrix": "rgb"}
    return convert(frame, depth=16, full_range=True, **colour)


def planes_of(frame: Frame) -> Array:
    return np.asarray(np.stack(_grey_or_rgb(frame).planes) / np.float32(65535))


def faithfully_detailed(frame: Frame, amount: float, max_scale: float, progress: Progress) -> Frame:
    """The frame at 16 bits, and otherwise in its own format."""
    deep = _grey_or_rgb(frame)
    planes = enhanced_planes(planes_of(deep), amount, max_scale, progress)
    codes = np.rint(planes.clip(0, 1) * 65535).astype(np.uint16)
    return convert_to(Frame(deep.format, tuple(codes)), replace(frame.format, depth=16))
