"""The step that puts brightness and colour together, or paints the brightness in false colour."""

from functools import cache

import cv2
import numpy as np
from msgspec.structs import replace

from streamer.enhancement.step import Canvas, StepPlan
from streamer.kernels.jit import Array
from streamer.kernels.lookup import look_up
from streamer.media.arrays import frame_from_image
from streamer.media.convert import convert
from streamer.media.frame import Format, Frame


class OutputPlan(StepPlan, frozen=True):
    palette: str

    def render(self, canvas: Canvas) -> None:
        if self.palette == "none":
            canvas.frame = canvas.picture(canvas.output)
        else:
            canvas.frame = _painted(canvas.levels.as_8_bits(), self.palette, canvas.output)


def output_format(format: Format, depth: int, palette: str) -> Format:
    if palette != "none":
        return Format(format.width, format.height, depth, "none" if palette == "black_hot" else "444")
    return replace(format, depth=depth, matrix="rgb" if format.matrix == "yxy" else format.matrix)


def _painted(levels: Array, palette: str, output: Format) -> Frame:
    """8-bit `levels` in a palette's colours. `output` is full-range 601, grey or 4:4:4."""
    return Frame(output, tuple(look_up(levels, table) for table in _tables(palette, output.depth)))


@cache
def _tables(palette: str, depth: int) -> tuple[Array, ...]:
    ramp = np.arange(256, dtype=np.uint8)[None]
    colours = (
        255 - ramp
        if palette == "black_hot"
        else cv2.applyColorMap(ramp, getattr(cv2, f"COLORMAP_{palette.upper()}"))
    )
    return tuple(plane[0] for plane in convert(frame_from_image(colours), matrix="601", depth=depth).planes)
