"""Noticing a camera that still sends frames, but no use: frozen, blinded, out of focus or moved."""

import logging
import math

import numpy as np

from streamer.kernels.edges import count_rises
from streamer.kernels.histogram import quantiles
from streamer.kernels.jit import Array
from streamer.media.convert import brightness, resample
from streamer.media.frame import Frame
from streamer.stream.usual_view import CELL, COLUMNS, ROWS, UsualView, cells_of, look_at

log = logging.getLogger(__name__)

FAULTS = ("frozen", "blinded", "defocused", "moved")
_SHAPE = ROWS * CELL, COLUMNS * CELL
_LOOK_SECONDS = 1.0
_RAISED_AFTER, _CLEARED_AFTER = 10.0, 3.0  # seconds; headlights and passers-by are gone sooner
_NEW_VIEW_AFTER = 600.0  # seconds for which a camera counts as moved, since somebody may have meant it
_NO_CHANGE = 0.2  # levels in a cell: less than any sensor's noise, and more than coding it again makes
_CLOCKS = 0.12  # of the cells, which may go on changing in a frozen picture
_DEEP_SPAN = 255  # codes; a thermal camera uses few of its many, so they are not scaled down
_STRONGEST_EDGES = np.array([0.998])  # the quantile of the rises that is compared
_MIN_SIDE = 32  # pixels; a smaller picture has too few edges to judge


class FaultDetector:
    """Checks one frame a second, and logs each fault as it begins and ends."""

    def __init__(self, stream: str = "") -> None:
        self.faults = dict.fromkeys(FAULTS, False)
        self.sharpness: float | None = None
        self._stream, self._usual = stream, UsualView()
        self._looked = -math.inf
        self._last_key = math.inf  # until we learn that frames depend on each other
        self.interrupt()

    def interrupt(self) -> None:
        """The camera is lost. What it usually sees is kept, since it may come back turned away."""
        self.faults, self.sharpness = dict.fromkeys(FAULTS, False), None
        self._unchanged: Array | None = None
        self._changed = self._sound = self._unsound = -math.inf
        self._fault: str | None = None

    def note_key_frame(self, now: float) -> None:
        self._last_key = now

    def update(self, frame: Frame, now: float) -> None:
        if now - self._looked < _LOOK_SECONDS:
            return
        format, luma, self._looked = frame.format, brightness(frame), now
        shrink = max(round(format.width / _SHAPE[1]), 1)
        small = resample(luma, (max(format.height // shrink, 1), format.width // shrink), "area")
        self.sharpness = None if min(small.shape) < _MIN_SIDE else _sharpness(small)
        black, span = format.black, format.span
        if format.depth > 8:
            black, span = int(small.min()), max(int(np.ptp(small)), _DEEP_SPAN)
        levels, points = (
            (each.astype(np.float32) - black) * np.float32(255 / span)
            for each in (resample(small, _SHAPE, "bilinear"), resample(luma, _SHAPE, "nearest"))
        )
        self._judge(levels, now)
        faults = {name: name == self._fault for name in FAULTS} | {"frozen": self._is_frozen(points, now)}
        for name in FAULTS:
            if faults[name] and not self.faults[name]:
                log.warning("%s: the camera seems %s", self._stream, name)
            elif self.faults[name] and not faults[name]:
                log.info("%s: the camera no longer seems %s", self._stream, name)
        self.faults = faults

    def _judge(self, levels: Array, now: float) -> None:
        look = look_at(levels)
        seen = self._usual.fault_in(look)
        if seen == "moved" and now - self._sound > _NEW_VIEW_AFTER > now - self._unsound:
            self._usual, seen = UsualView(), None
        if seen is None or self._sound == -math.inf:
            self._sound = now
        if seen is None:
            self._usual.learn(look)
            self._fault = None if now - self._unsound >= _CLEARED_AFTER else self._fault
        else:
            self._unsound = now
            # It keeps its first name, or noise could make it flap between two.
            self._fault = self._fault or (seen if now - self._sound >= _RAISED_AFTER else None)

    def _is_frozen(self, points: Array, now: float) -> bool:
        """A living sensor has noise. A frugal codec hides that between key frames, so one must have come."""
        if self._unchanged is None or _has_changed(self._unchanged, points):
            self._changed, self._unchanged = now, points
        return now - self._changed >= _RAISED_AFTER and self._last_key > self._changed + _LOOK_SECONDS


def _has_changed(before: Array, after: Array) -> bool:
    return bool((cells_of(np.abs(after - before)).mean(axis=1) > _NO_CHANGE).mean() > _CLOCKS)


def _sharpness(plane: Array) -> float | None:
    """How much of the strongest edges' rise over eight pixels happens within two, whatever their contrast."""
    near, far = (int(quantiles(each, _STRONGEST_EDGES)[0]) for each in count_rises(plane))
    return min(near / far, 1.0) if far else None
