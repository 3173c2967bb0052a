"""A mask of whatever has about the parts' colour, in any light."""

import math

import numpy as np

from streamer.enhancement.step import Canvas, StepPlan
from streamer.enhancement.steps.segment.labelling import confined
from streamer.inspection.area import Area
from streamer.kernels.jit import Array
from streamer.media.arrays import frame_from_image
from streamer.media.convert import convert, resample

_SHADED, _LIT = 0.7, 1.5  # times its chroma
_OFF_HUE, _LEAST_REACH = 0.4, 12.0  # of that chroma; and steps of chroma
_LUMA_WEIGHT = 0.2


class PartColourPlan(StepPlan, frozen=True):
    colour: str
    bars: tuple[int, int]
    area: Area | None

    def render(self, canvas: Canvas) -> None:
        frame = convert(canvas.source, depth=8, full_range=True, matrix="601")
        shown = frame_from_image(
            np.frombuffer(bytes.fromhex(self.colour[1:])[::-1], np.uint8).reshape(1, 1, 3)
        )
        level, *chroma = (float(plane[0, 0]) for plane in convert(shown, matrix="601").planes)
        distances = (_LUMA_WEIGHT * (frame.luma - np.float32(level))) ** 2
        reach: Array | float = _LEAST_REACH
        if not frame.format.is_grey:
            u, v = (
                resample(plane, frame.luma.shape, "bilinear") - np.float32(128) for plane in frame.planes[1:]
            )
            own_u, own_v = chroma[0] - 128, chroma[1] - 128
            strength = math.hypot(own_u, own_v)
            shade = ((u * own_u + v * own_v) / max(strength**2, 1)).clip(_SHADED, _LIT)
            distances += (u - shade * own_u) ** 2 + (v - shade * own_v) ** 2
            reach = np.maximum(_OFF_HUE * strength * shade, _LEAST_REACH)
        canvas.classes = canvas.mask = confined((distances < reach**2) * np.uint8(255), self.bars, self.area)
