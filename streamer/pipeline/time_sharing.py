"""Sharing a worker's time, and not its turns, between streams whose frames differ in cost."""

import math

_COSTLY_SECONDS = 0.01  # a frame that takes less delays nobody much
_COSTLY_RATIO = 4.0  # times the cheapest stream's frame
_FORGOTTEN_SECONDS = 10.0


class TimeSharing:
    """Chooses the thread that renders each frame.

    Streams of like cost take turns on thread 0. A much costlier one gets another thread, so the operating
    system interrupts its frames for theirs.
    """

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._seen: dict[int, float] = {}  # by capture, as are the next two
        self._costs: dict[int, float] = {}
        self._chosen: dict[int, int] = {}

    def note_cost(self, capture: int, seconds: float) -> None:
        self._costs[capture] = seconds

    def thread_for(self, capture: int, now: float) -> int:
        self._seen[capture] = now
        for gone in [each for each, seen in self._seen.items() if now - seen > _FORGOTTEN_SECONDS]:
            for table in (self._seen, self._costs, self._chosen):
                table.pop(gone, None)
        if self._threads == 1 or len(self._seen) == 1 or not self._is_costly(capture):
            self._chosen.pop(capture, None)
            return 0
        taken = list(self._chosen.values())
        return self._chosen.setdefault(capture, min(range(1, self._threads), key=taken.count))

    def _is_costly(self, capture: int) -> bool:
        """A stream counts as costly until its first frame has been timed."""
        cheapest = min(self._costs.get(each, 0.0) for each in self._seen)
        return self._costs.get(capture, math.inf) > max(_COSTLY_SECONDS, _COSTLY_RATIO * cheapest)
