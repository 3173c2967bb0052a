"""A rising timeline of our own, from timestamps that may be missing, jump or start again."""

from streamer.sources.source import DEFAULT_RATE

_MAX_JITTER = 0.5  # seconds: going back by less is one bad stamp, by more a new clock
_TICK = 0.001  # seconds by which a frame is at least later than the last
_MAX_LIVE_GAP = 60.0  # seconds; a camera whose clock leaps further has had it set


class Timeline:
    def __init__(self) -> None:
        self._last: float | None = None
        self._offset: float | None = 0.0
        self._interval = 1 / DEFAULT_RATE
        self._longest_gap = float("inf")

    def begin(self, rate: float | None, live: bool) -> None:
        """A source was opened, or opened again. A file's own gaps are kept; a camera's leaps are not."""
        self._interval = 1 / (rate or DEFAULT_RATE)
        self._longest_gap = _MAX_LIVE_GAP if live else float("inf")
        if live or self._last is not None:
            self._offset = None

    def beside(self, stamp: float) -> float | None:
        """Where a stamp of the sound falls, once the frames have settled that."""
        return None if self._offset is None else stamp + self._offset

    def place(self, stamp: float | None) -> float:
        last = self._last
        expected = 0.0 if last is None else last + self._interval
        if stamp is None:
            time = expected
        elif self._offset is None or (
            last is not None and not -_MAX_JITTER < stamp + self._offset - last < self._longest_gap
        ):
            time, self._offset = expected, expected - stamp
        else:
            time = stamp + self._offset
        self._last = time if last is None or time > last else last + _TICK
        return self._last
