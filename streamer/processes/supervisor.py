"""Starting the children, replacing those that die or hang, and stopping them all."""

import contextlib
import gc
import itertools
import logging
import os
import select
import shutil
import signal
import socket
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from streamer.errors import StreamerError
from streamer.processes import wire
from streamer.processes.child import CRASHED, STOP_SIGNALS, Child, Duty
from streamer.processes.messages import Member, Roster

log = logging.getLogger(__name__)

# Patience is counted in our own ticks, so a suspended machine does not look like hung children.
_TICK = 0.25
_STOPPED_TICKS, _SILENT_TICKS = 6, 240
_SHORT_LIFE = 2.0  # seconds; a process that dies this young is restarted ever more slowly
_LONGEST_PAUSE = 3.0
_SINK_GRACE = 2.0


@dataclass
class _Watch:
    duty: Duty
    child: Child | None = None
    started: float = 0.0
    due: float = 0.0
    early_deaths: int = 0
    beats: int = 0
    silent_ticks: int = 0


class Supervisor:
    """The run ends when the sink says so, by leaving with 0 or 1, or on SIGTERM or Ctrl-C.

    Only the roles in `replaceable` are started again; the death of any other fails the run.
    """

    def __init__(self, duties: Sequence[Duty], replaceable: Sequence[str]) -> None:
        self._watches = [_Watch(duty) for duty in duties]
        self._replaceable = replaceable
        self._numbers = itertools.count(1)
        self._restarts: Counter[str] = Counter()
        self._blamed: list[tuple[int, int]] = []
        self._roster: Roster | None = None
        self._stopping = False

    def run(self) -> int | None:
        """The sink's exit status, or None if a signal ended the run."""
        gc.freeze()  # or the children's collectors would unshare the pages of all that is loaded
        with self._signals() as self._wakers, _private_folder() as self._folder:
            try:
                return self._watch()
            finally:
                self._stop()

    def _watch(self) -> int | None:
        next_tick = 0.0
        while not self._stopping:
            ticked = time.monotonic() >= next_tick
            next_tick = time.monotonic() + _TICK if ticked else next_tick
            for watch in self._watches:
                if watch.child and (status := self._check(watch, watch.child, ticked)) is not None:
                    return status
                if watch.child is None and time.monotonic() >= watch.due:
                    self._start(watch)
            self._tell_the_sink()
            self._sleep(_TICK)
        return None

    def _check(self, watch: _Watch, child: Child, ticked: bool) -> int | None:
        child.poll()
        watch.silent_ticks = watch.silent_ticks + ticked if child.pulse.beats == watch.beats else 0
        watch.beats = child.pulse.beats
        if child.status is not None:
            if watch.duty.role == "sink" and child.status in (0, 1):
                return child.status
            self._bury(watch, child, _fate(child.status))
        elif watch.silent_ticks > (_STOPPED_TICKS if child.stopped else _SILENT_TICKS):
            self._bury(watch, child, "hung")
        return None

    def _bury(self, watch: _Watch, child: Child, fate: str) -> None:
        child.kill()
        wire.inbox_path(self._folder, child.number).unlink(missing_ok=True)
        watch.child = None
        if self._stopping:  # the signal went to the whole group
            return
        if watch.duty.role not in self._replaceable:
            raise StreamerError(f"{watch.duty} {fate}")
        log.warning("%s (pid %d) %s; starting another", watch.duty, child.pid, fate)
        if frame := child.pulse.frame:
            self._blamed.append(frame)
        self._restarts[watch.duty.role] += 1
        watch.early_deaths = watch.early_deaths + 1 if time.monotonic() - watch.started < _SHORT_LIFE else 0
        watch.due = time.monotonic() + min(max(watch.early_deaths - 2, 0) * _TICK, _LONGEST_PAUSE)

    def _start(self, watch: _Watch) -> None:
        def close_what_is_not_its_own() -> None:
            for other in self._watches:
                for held in (*other.duty.sockets, other.child and other.child.control):
                    if held and other is not watch:
                        held.close()

        watch.started, watch.silent_ticks, watch.beats = time.monotonic(), 0, 0
        try:
            watch.child = Child(watch.duty, next(self._numbers), self._folder, close_what_is_not_its_own)
        except OSError as error:
            raise StreamerError(f"cannot start {watch.duty}: {error.strerror}") from None

    def _children(self, role: str | None = None) -> list[Child]:
        return [watch.child for watch in self._watches if watch.child and role in (None, watch.duty.role)]

    def _tell_the_sink(self) -> None:
        members = (
            Member(child.number, child.duty.role, child.pid, child.duty.stream) for child in self._children()
        )
        roster = Roster(tuple(members), dict(self._restarts), tuple(self._blamed))
        if self._roster is None or roster.members != self._roster.members:
            self._roster, self._blamed = roster, []
            for sink in self._children("sink"):
                with contextlib.suppress(OSError):  # it has just died, as the next round will find
                    sink.control.send_bytes(wire.encode(roster))

    def _stop(self) -> None:
        """The sink alone has anything to finish."""
        deadline = time.monotonic() + _SINK_GRACE
        for sink in self._children("sink"):
            sink.signal(signal.SIGTERM)
            sink.poll()
            while sink.status is None and time.monotonic() < deadline:
                self._sleep(_TICK)
                sink.poll()
        for child in self._children():
            child.signal(signal.SIGKILL)
        for child in self._children():
            child.kill()

    def _sleep(self, seconds: float) -> None:
        """Any signal ends it early, such as that of a child's death."""
        if select.select([self._wakers], [], [], seconds)[0]:
            self._wakers.recv(4096)

    @contextlib.contextmanager
    def _signals(self) -> Iterator[socket.socket]:
        def stop(number: int, frame: object) -> None:
            self._stopping = True

        reader, writer = socket.socketpair()
        with reader, writer:
            writer.setblocking(False)
            signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
            signal.signal(signal.SIGCHLD, lambda number, frame: None)
            for number in STOP_SIGNALS:
                signal.signal(number, stop)
            try:
                yield reader
            finally:
                signal.set_wakeup_fd(-1)


def _fate(status: int) -> str:
    if status < 0:
        return f"was killed by {signal.Signals(-status).name}"
    return "failed" if status == CRASHED else f"left with status {status}"


@contextlib.contextmanager
def _private_folder() -> Iterator[Path]:
    """For the sockets, whose paths may be at most 107 bytes long."""
    for parent in (os.environ.get("RUNTIME_DIRECTORY"), os.environ.get("TMPDIR"), "/tmp", "/dev/shm"):
        if parent and len(os.fsencode(parent)) < 80 and Path(parent).is_absolute():
            with contextlib.suppress(OSError):
                folder = Path(tempfile.mkdtemp(prefix="streamer-", dir=parent))
                break
    else:
        raise StreamerError("there is no writable folder for the sockets; set TMPDIR to one")
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
