"""A capture's account of the frames that it has sent out and the sink has not yet acknowledged."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from streamer.pipeline.ipc.messages import Job

_FRAMES_PER_WORKER = 2  # one being rendered, and the next at hand
_MAX_FRAMES = 12  # of one stream, which bounds its memory however many workers there are


@dataclass
class Entry:
    job: Job
    pixels: tuple[memoryview, ...]  # where there is no slot
    worker: int | None = None
    workers_killed: int = 0


class FramesInFlight:
    """The frames, and which worker has each.

    Each stream has a limit of its own, and a worker takes turns among its senders: that makes it fair.
    """

    def __init__(self) -> None:
        self.entries: dict[int, Entry] = {}  # by position
        self._workers: Sequence[int] = ()

    def set_workers(self, workers: Sequence[int], first: int) -> None:
        """What a dead worker had is up for rendering again. `first` spreads the streams' first choices."""
        turn = first % len(workers) if workers else 0
        self._workers = (*workers[turn:], *workers[:turn])
        for entry in self.entries.values():
            if entry.worker not in workers:
                entry.worker = None

    def has_room(self) -> bool:
        return len(self.entries) < min(_FRAMES_PER_WORKER * len(self._workers), _MAX_FRAMES)

    def assign(self) -> Iterator[tuple[int, Entry]]:
        """Give each frame that has no worker to the one that has the fewest."""
        for entry in self.entries.values():
            if entry.worker is None and self._workers:
                loads = Counter(each.worker for each in self.entries.values())
                entry.worker = min(self._workers, key=loads.__getitem__)
                yield entry.worker, entry
