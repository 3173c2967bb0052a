"""The frame rate for which a stream is encoded."""

from streamer.sources.source import DEFAULT_RATE
from streamer.stream.published import PublishedFrame

_PERIOD_SECONDS = 2.0
_TOLERANCE = 1.08  # either way; each change opens the encoder anew, and costs a key frame
_MANY_DROPPED = 1.5  # times fewer frames than the source gave, at which the bits are shared out anew
_WHOLE_FROM = 5  # frames a second, from which a measured rate is rounded


class FrameRate:
    """The rate that the source states, or the measured one where that is clearly another."""

    def __init__(self) -> None:
        self.value = DEFAULT_RATE
        self._stated: float | None = None
        self.interrupt()

    def interrupt(self) -> None:
        self._first: tuple[int, float] | None = None  # the index and time at the period's start
        self._frames = 0

    def update(self, frame: PublishedFrame) -> None:
        if frame.rate != self._stated:
            self._stated, self.value = frame.rate, frame.rate or self.value
        self._first = index, start = self._first or (frame.index, frame.time)
        if (seconds := frame.time - start) >= _PERIOD_SECONDS:
            given, published = (frame.index - index) / seconds, self._frames / seconds
            self._follow(given if 0 < given < _MANY_DROPPED * published else published)
            self._first, self._frames = (frame.index, frame.time), 0
        self._frames += 1

    def note_unrendered(self, count: int) -> None:
        self._frames += count

    def _follow(self, measured: float) -> None:
        if self._stated and _is_near(measured, self._stated):
            self.value = self._stated
        elif not _is_near(measured, self.value):
            self.value = round(measured) if measured >= _WHOLE_FROM else max(round(measured, 2), 0.01)


def _is_near(rate: float, other: float) -> bool:
    return 1 / _TOLERANCE < rate / other < _TOLERANCE
