"""A capture's account of its frames in flight, from which follow its credits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from streamer.pipeline.ipc.messages import Job
from streamer.pipeline.ipc.slots import Slot

_CREDITS = 2  # for each worker: one frame being rendered, and the next at hand
_MAX_RENDERING = 12  # frames of one stream, which bounds its memory however many workers there are
_HELD_BY_THE_SINK = 5  # frames: the newest, one for each JPEG thread, and one not yet acknowledged
_SPARE_SLOTS = 4  # that a small stream may have taken before it needs to hear which are free


@dataclass
class Entry:
    job: Job
    slot: Slot | None
    pixels: tuple[memoryview, ...]  # where there is no slot
    worker: int | None = None
    workers_killed: int = 0


class FramesInFlight:
    """The frames that a capture has sent out, and which worker has each.

    A frame is entered when it is planned, and struck out when the sink lets go of it.

    Credits are each stream's own, and a worker takes turns among its senders: that is what makes it fair.
    """

    def __init__(self) -> None:
        self.rendering: dict[int, Entry] = {}  # by position: the frames that the sink has not yet received
        self.slots: dict[int, Slot | None] = {}  # of all frames, by position
        self._credits: dict[int, int] = {}  # that each worker has left
        self._most = 0

    def set_workers(self, workers: Sequence[int], first: int = 0) -> None:
        """Replace the set of workers.

        What a dead worker had is up for rendering again. `first` spreads the streams' first choices.
        """
        turn = first % len(workers) if workers else 0
        self._credits = {
            each: self._credits.get(each, _CREDITS) for each in (*workers[turn:], *workers[:turn])
        }
        self._most = min(_CREDITS * len(workers), _MAX_RENDERING) + _HELD_BY_THE_SINK
        for entry in self.rendering.values():
            if entry.worker not in workers:
                entry.worker = None

    def has_room(self) -> bool:
        return len(self.slots) < self._most and any(self._credits.values())

    def has_slots_to_spare(self) -> bool:
        return len(self.slots) < _SPARE_SLOTS

    def enter_rendered(self, position: int, slot: Slot | None) -> None:
        """Enter a frame that needs no worker."""
        self.slots[position] = slot

    def enter(self, entry: Entry) -> None:
        position = entry.job.frame_id.position
        self.rendering[position], self.slots[position] = entry, entry.slot

    def assign(self) -> Iterator[tuple[int, Entry]]:
        """Give each frame that has no worker to the idlest, as far as the credits go."""
        for entry in self.rendering.values():
            if entry.worker is None and any(self._credits.values()):
                worker = entry.worker = max(self._credits, key=self._credits.__getitem__)
                self._credits[worker] -= 1
                yield worker, entry

    def note_received(self, position: int) -> None:
        """Note that a frame needs its worker no more."""
        if (entry := self.rendering.pop(position, None)) and entry.worker is not None:
            self._credits[entry.worker] += 1

    def release(self, position: int) -> Slot | None:
        """Strike a frame out, and give its slot."""
        self.note_received(position)  # one that has failed is only released
        return self.slots.pop(position, None)
