"""What the steps of enhancement have in common.

A step has two halves. The first sees the frames of a stream in order, and may remember and smooth. Its
arguments are all that it reads. It gives a `StepPlan`, whose `render` is a pure function for any worker.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from msgspec import Struct

from streamer.enhancement.levels import Levels
from streamer.inspection.cleaning import Objects
from streamer.inspection.measuring import Detections
from streamer.kernels.jit import Array
from streamer.media.convert import convert_to, with_luma
from streamer.media.frame import Format, Frame

Progress: TypeAlias = Callable[[float], None]
"""A function that is told what share of the work is done, from 0 to 1."""


def ignore_progress(share: float) -> None:
    pass


class Needs(enum.Flag):
    """What a step asks of the frames."""

    NOTHING = 0
    LUMA = enum.auto()  # RGB must become YUV. If no step asks, it comes out exactly as it went in
    FULL_RANGE = enum.auto()  # HDR must be tone-mapped, and deep pixels stretched over the range in use
    EVERY_FRAME = enum.auto()  # each needs a plan of its own


@dataclass
class Canvas:
    """One frame on its way through rendering. Steps replace its arrays, and never write into them."""

    source: Frame
    output: Format
    progress: Progress  # only a step that takes seconds calls it
    measurements: dict[str, Any]
    levels: Levels  # the brightness so far
    frame: Frame  # its chroma is the colour so far
    classes: Array | None = None  # the mask before it is cleaned
    marked: int | None = None  # how many pixels of `classes` are not 0, if that is known
    mask: Array | None = None
    light: Array | None = None  # a coarse map of how strong it is, where that was not evened out
    glare: Array | None = None  # a coarse map of where a part would not show
    objects: Objects | None = None
    detections: Detections | None = None

    def picture(self, format: Format) -> Frame:
        """The brightness and colour so far, put together in `format`."""
        frame, own = self.frame, self.frame.format
        if own.matrix == "rgb":
            return convert_to(frame, format)
        if own.matrix == "yxy":
            return convert_to(with_luma(frame, self.levels.coded_for(own), own), format)
        chroma = (frame if own == format or format.is_grey else convert_to(frame, format)).planes[1:]
        return Frame(format, (self.levels.coded_for(format), *chroma))


class StepPlan(Struct, frozen=True, array_like=True, tag=True):
    """All that one step needs to render one frame. It travels to a worker, so it is small."""

    def render(self, canvas: Canvas) -> None:
        raise NotImplementedError

    def after(self, earlier: Self, share: float) -> Self:
        """The plan that lies `share` of the way from an `earlier` one to this one. By default, this one."""
        return self

    def at_rest(self, source: Format) -> Self:
        """A plan that changes nothing, for `after` to start from when the step has had no plan."""
        return self
