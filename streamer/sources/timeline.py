"""A rising timeline of our own, from clocks that may be missing, freeze, crawl, leap or start again."""

import math

from streamer.sources.source import DEFAULT_RATE

_MAX_JITTER = 0.5  # seconds: going back by less is one bad stamp, by more a new clock
_TICK = 0.001  # seconds by which a frame is at least later than the last
_MAX_LIVE_GAP = 60.0  # seconds; a camera whose clock leaps further has had it set
_FROZEN_SHARE = 0.1  # of the usual interval: a clock that keeps taking smaller steps has stopped
_BURST_SECONDS = 0.5  # after opening, in which a camera's backlog arrives all at once
_MAX_EARLY, _MAX_LATE = 1.0, 0.5  # seconds by which a camera's clock may be off the time that has passed
_CATCH_UP_SECONDS = 1.5  # frames that a stalled network held back have come by then
_AUDIO_REACH = 1.0  # seconds by which sound may lie before or behind the picture that it comes with


class Timeline:
    def __init__(self) -> None:
        self._last: float | None = None
        self._offset: float | None = 0.0
        self.begin(None, live=False)

    def begin(self, rate: float | None, live: bool) -> None:
        """Note that a source was opened. A file's own gaps are kept, and a camera's leaps are not."""
        self._interval = 1 / (rate or DEFAULT_RATE)
        self._max_gap = _MAX_LIVE_GAP if live else math.inf
        self._stamp: float | None = None
        self._crept = False
        self._arrivals: _Arrivals | None = None
        self._audio: tuple[float, float, float] | None = None  # its offset, last start and end
        if live or self._last is not None:
            self._offset = None

    def place(self, stamp: float | None, arrived: float | None = None) -> float:
        """The time of the next frame. `arrived` is when it came, if it came as it happened."""
        last, arrivals = self._last, self._arrivals if arrived is not None else None
        step = (
            self._interval if arrivals is None or arrived is None else arrivals.step(arrived, self._interval)
        )
        time = expected = 0.0 if last is None else last + step
        if stamp is not None and not self._is_frozen(stamp):
            if self._offset is None or (
                last is not None and not -_MAX_JITTER < stamp + self._offset - last < self._max_gap
            ):
                self._offset = expected - stamp
            else:
                time = stamp + self._offset
        if arrived is not None:
            self._arrivals = arrivals or _Arrivals(time, arrived)
            corrected = self._arrivals.corrected(time, expected, arrived)
            self._offset, time = None if self._offset is None else self._offset + corrected - time, corrected
        self._last = time if last is None or time > last else last + _TICK
        return self._last

    def _is_frozen(self, stamp: float) -> bool:
        before, self._stamp, crept = self._stamp, stamp, self._crept
        self._crept = before is not None and 0 <= stamp - before < _FROZEN_SHARE * self._interval
        return self._crept and (crept or stamp == before)

    def place_audio(self, stamp: float, seconds: float, arrived: float) -> float | None:
        """The time of the next audio packet, once a frame has come. Its clock may fail on its own."""
        if self._last is None or (self._offset is None and self._arrivals is None):
            return None
        now = self._last + (arrived - self._arrivals.last if self._arrivals else 0)
        shared = stamp + (self._offset or 0.0)
        offset, start, end = self._audio or (self._offset or 0.0, -math.inf, -math.inf)
        time = stamp + offset
        has_strayed = self._arrivals is not None and abs(time - now) > 2 * _AUDIO_REACH
        if abs(time - end) > _MAX_JITTER or has_strayed:
            near = (each for each in (shared, time, end) if abs(each - now) < _AUDIO_REACH and each > start)
            time = next(near, now)
            offset = time - stamp
        elif time < (start + end) / 2:
            time = end
        self._audio = offset, time, time + seconds
        return time


class _Arrivals:
    """Keeps a camera's clock near the time that has really passed."""

    def __init__(self, time: float, arrived: float) -> None:
        self._origin, self._first, self.last = arrived - time, arrived, arrived
        self._late_since: float | None = None

    def step(self, arrived: float, interval: float) -> float:
        """The seconds since the last frame, for one whose stamp is of no use."""
        waited = arrived - self.last
        return max(waited, interval) if arrived - self._first < _BURST_SECONDS else waited

    def corrected(self, time: float, expected: float, arrived: float) -> float:
        now, self.last = arrived - self._origin, arrived
        if time > now and arrived - self._first < _BURST_SECONDS and time - expected < _MAX_EARLY:
            self._origin = arrived - time
        elif time > now + _MAX_EARLY:
            time = min(time, expected)
        if time >= now - _MAX_LATE:
            self._late_since = None
        elif self._late_since is None:
            self._late_since = arrived
        elif arrived - self._late_since > _CATCH_UP_SECONDS:
            return now - _MAX_LATE - _TICK  # which is still late, so the next frame follows too
        return time
