"""Starting the children, replacing those that die or hang, and stopping them all."""

import contextlib
import gc
import itertools
import logging
import os
import shutil
import signal
import socket
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path

from streamer.errors import StreamerError
from streamer.logs import Trouble
from streamer.pipeline.child import CRASHED, STOP_SIGNALS, Child, Duty
from streamer.pipeline.ipc import sockets
from streamer.pipeline.ipc.messages import Member, Message, Roster

# Patience is counted in our own ticks, so a suspended machine does not look like hung children.
_TICK = 0.25
_STOPPED_SECONDS = 1.5
_QUIET_TICKS = 20
_SHORT_LIFE = 2.0  # seconds; a process that dies this young is restarted ever more slowly
_LONGEST_PAUSE = 3.0
_FORGIVEN_AFTER = 600.0
_FAILURES_EXPLAINED = 3
_SINK_GRACE = 2.0


@dataclass
class _Watch:
    duty: Duty
    child: Child | None = None
    started: float = 0.0
    due: float = 0.0
    early_deaths: int = 0
    beats: int = 0
    silent_ticks: int = 0  # of this child
    quiet_ticks: int = 0  # of this duty, however many children have tried it
    failures: int = 0  # in a row, each of which the child explained itself

    def __post_init__(self) -> None:
        self.trouble = Trouble(str(self.duty))


class Owner:
    """What a supervisor consults. This one suits a batch: it is patient, and replaces only workers."""

    replaceable: tuple[str, ...] = ("worker",)
    patience = 600.0  # seconds of silence after which a child counts as hung

    def hear(self, message: Message) -> None:
        """From the sink."""

    def tick(self, working: bool) -> None:
        """Called four times a second."""

    def hang_up(self, supervisor: "Supervisor") -> None:
        """On SIGHUP."""
        supervisor.stop()

    def stopping(self) -> None:
        """Called before the children are stopped."""


class Supervisor:
    """The run ends when the sink says so, by leaving with 0 or 1, or on SIGTERM or Ctrl-C."""

    def __init__(self, duties: Sequence[Duty], owner: Owner) -> None:
        self._watches = [_Watch(duty) for duty in duties]
        self._owner = owner
        self._numbers = itertools.count(1)
        self._restarts: Counter[str] = Counter()
        self._blamed: list[tuple[int, int]] = []
        self._roster: Roster | None = None
        self._dying: list[Child] = []
        self._stopping = self._hung_up = False

    def run(self) -> int | None:
        """The sink's exit status, or None if a signal ended the run."""
        gc.freeze()  # or the children's collectors would unshare the pages of all that is loaded
        with self._signals() as self._wakers, _private_folder() as self._folder:
            try:
                return self._watch()
            finally:
                self._owner.stopping()
                self._stop_children()

    def stop(self) -> None:
        self._stopping = True

    def reassign(self, duties: Sequence[Duty]) -> None:
        """A child whose duty is as it was goes on undisturbed."""
        old = {watch.duty: watch for watch in self._watches}
        self._watches = [old.pop(duty, _Watch(duty)) for duty in duties]
        for watch in old.values():
            self._dismiss(watch)
        self._roster = None  # the sink waits for one, even if nobody has changed

    def tell_the_sink(self, message: Message) -> None:
        for sink in self._children("sink"):
            try:
                sink.control.send_bytes(sockets.encode(message))
            except OSError:  # it is dead, or has not read for a second; its heir will know
                sink.signal(signal.SIGKILL)

    def _watch(self) -> int | None:
        next_tick = 0.0
        while not self._stopping:
            ticked = time.monotonic() >= next_tick
            next_tick = time.monotonic() + _TICK if ticked else next_tick
            self._listen()
            for watch in self._watches:
                if watch.child and (status := self._check(watch, watch.child, ticked)) is not None:
                    return status
                if watch.child is None and time.monotonic() >= watch.due:
                    self._start(watch)
            self._send_roster()
            if ticked:
                self._owner.tick(self._is_working())
            if self._hung_up:
                self._hung_up = False
                self._owner.hang_up(self)
            else:
                self._sleep(_TICK, [sink.control for sink in self._children("sink")])
        return None

    def _is_working(self) -> bool:
        """A lost camera is no fault of ours. A sink that never answers, or frames that get nowhere, are."""
        answering = all(
            watch.quiet_ticks < _QUIET_TICKS for watch in self._watches if watch.duty.role == "sink"
        )
        return answering and not any(child.pulse.stalled for child in self._children("capture"))

    def _listen(self) -> None:
        for sink in self._children("sink"):
            with contextlib.suppress(EOFError, OSError):
                while sink.control.poll():
                    self._owner.hear(sockets.decode(sink.control.recv_bytes()))

    def _check(self, watch: _Watch, child: Child, ticked: bool) -> int | None:
        child.poll()
        if child.pulse.beats == watch.beats:
            watch.silent_ticks += ticked
            watch.quiet_ticks += ticked
        else:
            watch.beats, watch.silent_ticks, watch.quiet_ticks = child.pulse.beats, 0, 0
        if child.status is not None:
            if watch.duty.role == "sink" and child.status in (0, 1):
                return child.status
            self._bury(watch, child, _fate(child.status))
        elif watch.silent_ticks * _TICK > (_STOPPED_SECONDS if child.stopped else self._owner.patience):
            self._bury(watch, child, "hung")
        return None

    def _dismiss(self, watch: _Watch) -> None:
        if child := watch.child:
            child.kill()
            self._dying = [each for each in (*self._dying, child) if each.poll() is None]
            sockets.inbox_path(self._folder, child.number).unlink(missing_ok=True)
        watch.child = None

    def _bury(self, watch: _Watch, child: Child, fate: str) -> None:
        self._dismiss(watch)
        if self._stopping:  # the signal went to the whole group
            return
        if watch.duty.role not in self._owner.replaceable:
            raise StreamerError(f"{watch.duty} {fate}")
        watch.trouble.report(f"process {child.pid} {fate}", "starting another")
        if frame := child.pulse.frame:
            self._blamed.append(frame)
        self._restarts[watch.duty.role] += 1
        is_recent = time.monotonic() - watch.started < _FORGIVEN_AFTER
        watch.failures = watch.failures + 1 if child.status == CRASHED and is_recent else 0
        watch.early_deaths = watch.early_deaths + 1 if time.monotonic() - watch.started < _SHORT_LIFE else 0
        watch.due = time.monotonic() + min(max(watch.early_deaths - 2, 0) * _TICK, _LONGEST_PAUSE)

    def _start(self, watch: _Watch) -> None:
        def prepare() -> None:
            if watch.failures >= _FAILURES_EXPLAINED:  # from here on our summary is enough
                logging.getLogger(Child.__module__).disabled = True
            for other in self._watches:
                for held in (*other.duty.sockets, other.child and other.child.control):
                    if held and other is not watch:
                        held.close()

        watch.started, watch.silent_ticks, watch.beats = time.monotonic(), 0, 0
        try:
            watch.child = Child(watch.duty, next(self._numbers), self._folder, prepare)
        except OSError as error:
            if watch.duty.role not in self._owner.replaceable:
                raise StreamerError(f"cannot start {watch.duty}: {error.strerror}") from None
            watch.trouble.report(f"it cannot be started: {error.strerror}")
            watch.due = time.monotonic() + _LONGEST_PAUSE

    def _children(self, role: str | None = None) -> list[Child]:
        return [watch.child for watch in self._watches if watch.child and role in (None, watch.duty.role)]

    def _send_roster(self) -> None:
        members = (
            Member(child.number, child.duty.role, child.pid, child.duty.stream) for child in self._children()
        )
        roster = Roster(tuple(members), dict(self._restarts), tuple(self._blamed), self._is_working())
        if self._roster is None or (roster.members, roster.working) != (
            self._roster.members,
            self._roster.working,
        ):
            self._roster, self._blamed = roster, []
            self.tell_the_sink(roster)

    def _stop_children(self) -> None:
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

    def _sleep(self, seconds: float, also: Sequence[Connection] = ()) -> None:
        """Any signal ends it early, such as that of a child's death."""
        if self._wakers in wait([self._wakers, *also], seconds):
            self._wakers.recv(4096)

    @contextlib.contextmanager
    def _signals(self) -> Iterator[socket.socket]:
        def note(number: int, frame: object) -> None:
            self._stopping |= number in STOP_SIGNALS
            self._hung_up |= number == signal.SIGHUP

        reader, writer = socket.socketpair()
        with reader, writer:
            writer.setblocking(False)
            signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
            for number in (*STOP_SIGNALS, signal.SIGHUP, signal.SIGCHLD):
                signal.signal(number, note)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])  # held back until now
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
