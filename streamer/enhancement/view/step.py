"""The step that makes the view of a frame, and the last one, which keeps its blank places black."""

import numpy as np
from msgspec.structs import replace

from streamer.enhancement.step import Canvas, StepPlan
from streamer.enhancement.view.circle import Circle, find_circle, largest_circle
from streamer.enhancement.view.privacy import covered, masked
from streamer.enhancement.view.settings import Geometry, Privacy
from streamer.enhancement.view.warps import Warp, warp_for
from streamer.media.blanks import Blanks, black_frame, blackened
from streamer.media.frame import Format, Frame

_FRAMES_BETWEEN_SEARCHES = 100  # while a fisheye's circle has not been found
_PLAIN = Geometry()


class ViewStep:
    """For the frames of one format."""

    def __init__(self, geometry: Geometry, privacy: Privacy, format: Format) -> None:
        self._geometry, self._privacy, self._format = geometry, privacy, format
        self._seeks_circle, self._frames = geometry.fisheye != "none", 0
        self._warp: Warp | None = None
        self.blanks = covered(privacy, format.shape)  # in the view: what is masked, or lies outside the frame

    def viewed(self, source: Frame) -> tuple[Frame, Frame]:
        """The frame with its privacy masks, and the view of that."""
        original = masked(source, self._privacy)
        circle = None
        if self._seeks_circle and self._frames % _FRAMES_BETWEEN_SEARCHES == 0:
            self._seeks_circle = (circle := find_circle(original)) is None
        if circle or (self._frames == 0 and self._geometry != _PLAIN):
            self._aim(circle or largest_circle(self._format.width, self._format.height))
        self._frames += 1
        if self._warp is None:
            return original, original
        return original, replace(self._warp(original), damaged=source.damaged, is_key=source.is_key)

    def _aim(self, circle: Circle) -> None:
        self._warp = warp_for(self._geometry, self._format, circle)
        format = replace(self._format, depth=8, full_range=True)
        white = Frame(format, (np.full(format.shape, 255, np.uint8), *black_frame(format).planes[1:]))
        self.blanks = Blanks.of(self._warp(masked(white, self._privacy)).luma < 255)


class BlanksPlan(StepPlan, frozen=True):
    blanks: Blanks

    def render(self, canvas: Canvas) -> None:
        canvas.frame = blackened(canvas.frame, self.blanks)
