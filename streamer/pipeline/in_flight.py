"""A capture's account of its frames in flight, from which follow its credits."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamer.pipeline.ipc.messages import Job
from streamer.pipeline.ipc.slots import Slot

_CREDITS = 2  # for each worker: one frame being rendered, and the next at hand
_MAX_RENDERING = 12  # frames of one stream, which bounds its memory however many workers there are
_HELD_BY_THE_SINK = 5  # frames: the newest, one for each JPEG thread, and one not yet acknowledged


@dataclass
class Entry:
    job: Job
    slot: Slot | None
    pixels: tuple[memoryview, ...]  # where there is no slot
    worker: int | None = None
    received: bool = False
    workers_killed: int = 0


class FramesInFlight:
    """The frames that a capture has sent out, and which worker has each.

    A frame is entered when it is planned, and struck out when the sink lets go of it.

    Credits are each stream's own, and a worker takes turns among its senders: that is what makes it fair.
    """

    def __init__(self) -> None:
        self.entries: dict[int, Entry] = {}
        self._workers: list[int] = []

    def set_workers(self, workers: Sequence[int], first: int = 0) -> None:
        """Replace the set of workers.

        What a dead worker had is up for rendering again. `first` spreads the streams' first choices.
        """
        turn = first % len(workers) if workers else 0
        self._workers = [*workers[turn:], *workers[:turn]]
        for entry in self.entries.values():
            if not entry.received and entry.worker not in workers:
                entry.worker = None

    def idlest_worker(self) -> int | None:
        """The worker with the fewest of our frames, if it may take another."""
        busy = [entry.worker for entry in self.entries.values() if not entry.received]
        worker = min(self._workers, key=busy.count, default=None)
        return worker if worker is not None and busy.count(worker) < _CREDITS else None

    def have_all_arrived(self) -> bool:
        return all(entry.received for entry in self.entries.values())

    def unassigned(self) -> list[Entry]:
        return [entry for entry in self.entries.values() if entry.worker is None and not entry.received]

    def has_room(self) -> bool:
        most = min(_CREDITS * len(self._workers), _MAX_RENDERING) + _HELD_BY_THE_SINK
        return len(self.entries) < most and self.idlest_worker() is not None
