"""The capture process: read a source, plan each frame in order, and hand it to a worker."""

import itertools
import logging
import threading
import time
from collections.abc import Iterable
from typing import NoReturn

import zmq

from streamer.config.stream import StreamSettings
from streamer.enhancement.chain import PictureSettings
from streamer.enhancement.planner import Planner
from streamer.enhancement.step import Options
from streamer.errors import SourceError
from streamer.media.frame import Format
from streamer.pipeline.child import Berth
from streamer.pipeline.feeds import Begun, Captured, Ended, Event, LiveFeed
from streamer.pipeline.frame_queue import Mailbox
from streamer.pipeline.in_flight import Entry, Ledger
from streamer.pipeline.ipc.messages import (
    Closed,
    Failed,
    Heard,
    Job,
    Opened,
    Parcel,
    Receipt,
    Retune,
    Roster,
    Ticket,
)
from streamer.pipeline.ipc.slots import Slot, SlotPool, pack, packed_size
from streamer.pipeline.ipc.sockets import Post
from streamer.sources.opening import flat_field_gains

log = logging.getLogger(__name__)

_MOST_WORKERS_KILLED = 3
_BEAT_MILLISECONDS = 250
_STALLED_SECONDS = 30.0  # longer than the supervisor takes to replace a hung worker


class Capture:
    """A `LiveFeed` may lose frames, and sends its originals along for viewers; any other does neither.

    `deep_tasks` are those of a batch whose output keeps the depth.
    """

    def __init__(
        self,
        berth: Berth,
        stream: str,
        feed: Iterable[Event],
        settings: StreamSettings,
        shared_memory: bool,
        deep_tasks: frozenset[int] = frozenset(),
    ) -> None:
        self._berth, self._stream, self._feed = berth, stream, feed
        self._live = isinstance(feed, LiveFeed)
        self._settings = self._affordable(settings)
        self._gains, self._deep_tasks = flat_field_gains(settings), deep_tasks
        self._post = Post(berth.folder, berth.number)
        self._mailbox = Mailbox(settings.capture.queue, lossy=self._live)
        if isinstance(feed, LiveFeed):
            feed.listener = self._mailbox.put_sound
        self._pool = SlotPool() if shared_memory else None
        self._ledger = Ledger()
        self._keep_depth = False
        self._planner = self._new_planner()
        self._sink = 0
        self._places = itertools.count()
        self._outage: Ended | None = None
        self._flowed = time.monotonic()  # when there was last room for a frame

    def run(self) -> NoReturn:
        poller = zmq.Poller()
        poller.register(self._post.inbox, zmq.POLLIN)
        poller.register(self._mailbox, zmq.POLLIN)
        while True:
            self._berth.pulse.beat()
            for message, _ in self._post.waiting():
                if isinstance(message, Roster):
                    self._follow(message)
                elif isinstance(message, Receipt) and message.sink == self._sink:
                    self._settle(message)
                elif isinstance(message, Retune):
                    self._settings = self._affordable(PictureSettings.model_validate(message.settings))
                    self._planner.retune(self._settings)
            self._assign()
            while sound := self._mailbox.take_sound():
                self._post.send(self._sink, Heard(self._stream, self._berth.number, sound))
            if self._has_room() and (event := self._mailbox.take()):
                self._handle(event)
            elif self._mailbox.fileno() in dict(poller.poll(_BEAT_MILLISECONDS)):
                self._mailbox.quieten()
            if isinstance(self._feed, LiveFeed) and self._feed.is_stuck():
                raise SourceError(f"{self._stream}: a read from the source does not return")

    def _has_room(self) -> bool:
        has_room = self._ledger.has_room()
        self._flowed = time.monotonic() if has_room else self._flowed
        self._berth.pulse.stalled = time.monotonic() - self._flowed > _STALLED_SECONDS
        return has_room

    def _follow(self, roster: Roster) -> None:
        [sink] = roster.numbers("sink")
        if sink < self._sink:  # a dead sink's last word, overtaken by its heir's first
            return
        if self._sink == 0:  # reading any earlier would only drop frames
            threading.Thread(target=self._mailbox.fill_from, args=[self._feed], daemon=True).start()
            self._sink = sink
        elif sink != self._sink:
            self._start_over(sink)
        self._post.keep_only(member.number for member in roster.members)
        self._ledger.set_workers(roster.numbers("worker"), first=self._berth.number)
        for capture, place in roster.blamed:
            entry = self._ledger.entries.get(place)
            if capture == self._berth.number and entry and not entry.received:
                self._blame(entry)

    def _start_over(self, sink: int) -> None:
        """A new sink knows nothing of the frames in flight. Workers may still write to their slots."""
        for entry in self._ledger.entries.values():
            if entry.slot:
                entry.slot.close()
        self._ledger, self._sink, self._places = Ledger(), sink, itertools.count()
        self._mailbox.count_afresh()
        if self._outage:
            self._handle(self._outage)

    def _blame(self, entry: Entry) -> None:
        entry.workers_killed += 1
        if entry.workers_killed >= _MOST_WORKERS_KILLED:
            entry.received = True
            reason = f"frame {entry.job.parcel.index} is given up: it keeps killing workers"
            self._post.send(self._sink, Failed(entry.job.ticket, None, reason))

    def _settle(self, receipt: Receipt) -> None:
        if receipt.place not in self._ledger.entries:
            return
        entry = self._ledger.entries[receipt.place]
        entry.received, entry.pixels = True, ()
        if receipt.released:
            del self._ledger.entries[receipt.place]
            if entry.slot and self._pool:
                self._pool.give_back(entry.slot)

    def _assign(self) -> None:
        for entry in self._ledger.unassigned():
            entry.worker = self._ledger.idlest_worker()
            if entry.worker is not None:
                self._post.send(entry.worker, entry.job, entry.pixels)

    def _ticket(self) -> Ticket:
        return Ticket(
            self._stream, self._berth.number, self._sink, next(self._places), *self._mailbox.totals()
        )

    def _handle(self, event: Event) -> None:
        self._outage = event if isinstance(event, Ended) else None
        if isinstance(event, Captured):
            self._enter(event)
            return
        if isinstance(event, Begun):
            self._keep_depth = event.task in self._deep_tasks
            self._post.send(self._sink, Opened(self._ticket(), event.task, event.facts))
        else:
            self._post.send(self._sink, Closed(self._ticket(), event.task, event.problem, event.last))
        self._planner = self._new_planner()

    def _affordable(self, settings: PictureSettings) -> PictureSettings:
        """One live stream must not hold the workers, which all share, for seconds at a time."""
        if self._live and settings.detail.form == "faithful":
            log.warning("%s: detail.form = faithful is too slow for `run`, so it gets live", self._stream)
        return settings.with_detail_form("live") if self._live else settings

    def _new_planner(self, still: bool = False) -> Planner:
        settings = self._settings
        if still and settings.detail.form == "auto":
            settings = settings.with_detail_form("faithful")
        return Planner(settings, Options(self._keep_depth, still, self._gains))

    def _enter(self, captured: Captured) -> None:
        planner = self._new_planner(still=True) if captured.still else self._planner
        started = time.thread_time()
        frame, plan = planner.plan(captured.frame, captured.time)
        frames = [captured.frame, frame] if self._live and frame is not captured.frame else [frame]
        inputs = tuple(each.format for each in frames)
        outputs = (plan.output, *([Format(plan.output.width, plan.output.height)] if plan.has_mask else []))
        slot = self._slot(packed_size(inputs + outputs))
        packed = pack(frames, slot.buffer if slot else None)
        parcel = Parcel(
            captured.index,
            captured.time,
            captured.decoded_at,
            captured.clocked,
            inputs,
            outputs,
            slot.address if slot else None,
        )
        seconds = {"decode": captured.decoding_seconds, "plan": time.thread_time() - started}
        job = Job(self._ticket(), parcel, plan, seconds)
        self._ledger.entries[job.ticket.place] = Entry(job, slot, () if slot else (packed,))

    def _slot(self, size: int) -> Slot | None:
        try:
            return self._pool.take(size) if self._pool else None
        except OSError as error:
            log.warning(
                "%s: no shared memory (%s), so pixels will travel in messages", self._stream, error.strerror
            )
            self._pool = None
            return None
