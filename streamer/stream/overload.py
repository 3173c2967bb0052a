"""Logging when a stream begins to drop frames for lack of time, and when it stops."""

from collections import Counter

from streamer.logs import ThrottledLog
from streamer.stream.counters import FrameCounters
from streamer.stream.output_status import OutputStatus

_PERIOD_SECONDS = 1.5
_NOTABLE_SHARE = 0.05  # of a period's frames; a hiccup loses fewer
_BUSY_PERIODS, _CALM_PERIODS = 2, 4  # in a row, after which an overload has begun, and is over
_REMEDY = "lower max_fps or resize.width, or choose a cheaper method"


class OverloadLog:
    def __init__(self, stream: str, counters: FrameCounters, encoders: list[OutputStatus]) -> None:
        self._counters, self._encoders, self._log = counters, encoders, ThrottledLog(stream)
        self._since: float | None = None
        self._frames: Counter[str] = Counter()
        self._seconds: Counter[str] = Counter()
        self._calm_periods = self._busy_periods = 0

    def update(self, now: float) -> None:
        if self._since is not None and now - self._since < _PERIOD_SECONDS:
            return
        counters, is_first, self._since = self._counters, self._since is None, now
        totals = Counter(
            captured=counters.captured,
            dropped=counters.dropped["overload"],
            unencoded=sum(encoder.dropped for encoder in self._encoders),
        )
        frames, seconds = totals - self._frames, counters.seconds - self._seconds
        self._frames, self._seconds = totals, counters.seconds.copy()
        if is_first or frames["dropped"] + frames["unencoded"] <= _NOTABLE_SHARE * frames["captured"]:
            self._calm_periods, self._busy_periods = self._calm_periods + 1, 0
            if self._calm_periods == _CALM_PERIODS:
                self._log.clear("the overload is over, and it keeps up again")
            return
        self._calm_periods, self._busy_periods = 0, self._busy_periods + 1
        if self._busy_periods < _BUSY_PERIODS:
            return
        step = max(seconds, key=seconds.__getitem__, default="decode")
        if frames["unencoded"] > frames["dropped"]:
            step = "encode"
        elif step == "plan":
            step = "plan, which measures and denoises the picture"
        elif step == "render" and counters.costliest_step:
            step = f"render, and within it {counters.costliest_step}"
        self._log.report(
            self._log.problem or f"overload, so frames are dropped; the costliest step is {step}", _REMEDY
        )
