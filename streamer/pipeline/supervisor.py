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
from multiprocessing.connection import Connection
from pathlib import Path

from streamer.errors import StreamerError
from streamer.logs import ThrottledLog
from streamer.pipeline.child import CRASHED, STOP_SIGNALS, Child, ProcessSpec
from streamer.pipeline.ipc import sockets
from streamer.pipeline.ipc.messages import Message, ProcessInfo, ProcessList
from streamer.pipeline.memory import share_one_heap, trim_heap, unmap_unused_code

_SHORT_TICK = 0.25  # seconds, while a child is stopped or waits to be started
_STOPPED_SECONDS = 1.5
_USUAL_GC_THRESHOLD = 700  # Python's own, raised for the imports; garbage that holds a frame must go soon
_QUIET_SECONDS = 5.0  # without a sign of life from any sink, after which the daemon counts as stuck
_SHORT_LIFE = 2.0  # seconds; a process that dies this young is restarted ever more slowly
_MAX_PAUSE = 3.0  # seconds between two starts
_HEALTHY_SECONDS = 600.0  # a process that has lived so long starts with a clean record
_FAILURES_LOGGED = 3  # in a row; after that a child's own error is no news
_SINK_GRACE = 2.0  # seconds in which the sink finishes its files


@dataclass
class _Supervised:
    spec: ProcessSpec
    child: Child | None = None
    started: float = 0.0
    due: float = 0.0
    early_deaths: int = 0
    beats: int = 0
    stopped_seconds: float = 0.0
    silent_seconds: float = 0.0  # of this child
    quiet_seconds: float = 0.0  # of this duty, however many children have tried it
    failures: int = 0  # in a row, each of which the child explained itself

    def __post_init__(self) -> None:
        self.fault_log = ThrottledLog(str(self.spec))


class SupervisorHooks:
    """What a supervisor consults. These defaults suit a batch, in which only workers are replaced."""

    replaceable: tuple[str, ...] = ("worker",)
    reloads = False  # whether SIGHUP means that, and so is heeded even under nohup
    hang_seconds = 600.0  # seconds of silence after which a child counts as hung
    tick_seconds = 1.0  # between two checks while all is well; a child's death is noticed at once

    def on_message(self, message: Message, supervisor: "Supervisor") -> None:
        """Called with each message from the sink."""

    def on_killed(self) -> None:
        """Called when a signal has ended a child."""

    def on_tick(self, working: bool) -> None:
        """Called after each check, and so at least once in `tick_seconds`."""

    def on_sighup(self, supervisor: "Supervisor") -> None:
        """Called on SIGHUP."""
        supervisor.stop()

    def on_stopping(self) -> None:
        """Called before the children are stopped."""


class Supervisor:
    """Keeps a process running for each `ProcessSpec`.

    The run ends when the sink says so, by leaving with 0 or 1, or on SIGTERM or Ctrl-C.
    """

    def __init__(self, specs: Sequence[ProcessSpec], hooks: SupervisorHooks) -> None:
        self._entries = [_Supervised(spec) for spec in specs]
        self._hooks = hooks
        self._numbers = itertools.count(1)
        self._restarts: Counter[str] = Counter()
        self._crashed_on: list[tuple[int, int]] = []
        self._process_list: ProcessList | None = None
        self._dying: list[Child] = []
        self._stopping = self._got_sighup = False

    def run(self) -> int | None:
        """The sink's exit status, or None if a signal ended the run."""
        gc.collect()
        share_one_heap()
        trim_heap()
        unmap_unused_code()
        gc.freeze()  # or the children's collectors would unshare the pages of all that is loaded
        gc.set_threshold(_USUAL_GC_THRESHOLD)
        with self._signals() as self._wakeup, _private_folder() as self._folder:
            try:
                return self._supervise()
            finally:
                self._hooks.on_stopping()
                self._stop_children()

    def stop(self) -> None:
        self._stopping = True

    def reassign(self, specs: Sequence[ProcessSpec]) -> None:
        """Replace the set of processes. A child whose spec is as it was goes on undisturbed."""
        old = {entry.spec: entry for entry in self._entries}
        self._entries = [old.pop(spec, _Supervised(spec)) for spec in specs]
        for entry in old.values():
            self._kill(entry)
        self._process_list = None  # the sink waits for one, even if nobody has changed

    def tell_sink(self, message: Message) -> None:
        for sink in self._children("sink"):
            try:
                sink.control.send_bytes(sockets.encode(message))
            except OSError:  # it is dead, or has not read for a second; its heir will know
                sink.signal(signal.SIGKILL)

    def _supervise(self) -> int | None:
        checked, tick = time.monotonic(), 0.0
        while not self._stopping:
            # At most one tick counts, so a suspended machine does not look like hung children.
            now = time.monotonic()
            passed, checked = min(now - checked, tick), now
            self._listen()
            for entry in self._entries:
                if entry.child and (status := self._check(entry, entry.child, passed)) is not None:
                    return status
                if entry.child is None and time.monotonic() >= entry.due:
                    self._start(entry)
            self._send_process_list()
            self._hooks.on_tick(self._is_working())
            tick = self._tick()
            if self._got_sighup:
                self._got_sighup = False
                self._hooks.on_sighup(self)
            else:
                self._sleep(tick, [sink.control for sink in self._children("sink")])
        return None

    def _tick(self) -> float:
        all_run = all(entry.child and not entry.child.stopped for entry in self._entries)
        return self._hooks.tick_seconds if all_run else min(self._hooks.tick_seconds, _SHORT_TICK)

    def _is_working(self) -> bool:
        """Whether the sink answers and frames get through. A lost camera is no fault of ours."""
        answering = all(
            entry.quiet_seconds < _QUIET_SECONDS for entry in self._entries if entry.spec.role == "sink"
        )
        return answering and not any(child.heartbeat.stalled for child in self._children("capture"))

    def _listen(self) -> None:
        for sink in self._children("sink"):
            with contextlib.suppress(EOFError, OSError):
                while _readable([sink.control], 0):
                    self._hooks.on_message(sockets.decode(sink.control.recv_bytes()), self)

    def _check(self, entry: _Supervised, child: Child, passed: float) -> int | None:
        was_stopped = child.stopped
        child.poll()
        entry.stopped_seconds = entry.stopped_seconds + passed if was_stopped and child.stopped else 0.0
        if child.heartbeat.beats == entry.beats:
            entry.silent_seconds += passed
            entry.quiet_seconds += passed
        else:
            entry.beats, entry.silent_seconds, entry.quiet_seconds = child.heartbeat.beats, 0.0, 0.0
        if child.status is not None:
            if entry.spec.role == "sink" and child.status in (0, 1):
                return child.status
            if child.status < 0:
                self._hooks.on_killed()
            self._on_death(entry, child, _cause_of_death(child.status))
        elif entry.stopped_seconds > _STOPPED_SECONDS or entry.silent_seconds > self._hooks.hang_seconds:
            self._on_death(entry, child, "hung")
        return None

    def _kill(self, entry: _Supervised) -> None:
        if child := entry.child:
            child.kill()
            self._dying = [each for each in (*self._dying, child) if each.poll() is None]
            sockets.inbox_path(self._folder, child.number).unlink(missing_ok=True)
        entry.child = None

    def _on_death(self, entry: _Supervised, child: Child, cause: str) -> None:
        self._kill(entry)
        if self._stopping:  # the signal went to the whole group
            return
        if entry.spec.role not in self._hooks.replaceable:
            raise StreamerError(f"{entry.spec} {cause}")
        entry.fault_log.report(f"process {child.pid} {cause}", "starting another")
        self._crashed_on += child.heartbeat.frames
        self._restarts[entry.spec.role] += 1
        is_recent = time.monotonic() - entry.started < _HEALTHY_SECONDS
        entry.failures = entry.failures + 1 if child.status == CRASHED and is_recent else 0
        entry.early_deaths = entry.early_deaths + 1 if time.monotonic() - entry.started < _SHORT_LIFE else 0
        entry.due = time.monotonic() + min(max(entry.early_deaths - 2, 0) * _SHORT_TICK, _MAX_PAUSE)

    def _start(self, entry: _Supervised) -> None:
        def prepare() -> None:
            if entry.failures >= _FAILURES_LOGGED:  # from here on our summary is enough
                logging.getLogger(Child.__module__).disabled = True
            for other in self._entries:
                for held in (*other.spec.sockets, other.child and other.child.control):
                    if held and other is not entry:
                        held.close()

        entry.started, entry.silent_seconds, entry.beats = time.monotonic(), 0.0, 0
        try:
            entry.child = Child(entry.spec, next(self._numbers), self._folder, prepare)
        except OSError as error:
            if entry.spec.role not in self._hooks.replaceable:
                raise StreamerError(f"cannot start {entry.spec}: {error.strerror}") from None
            entry.fault_log.report(f"it cannot be started: {error.strerror}")
            entry.due = time.monotonic() + _MAX_PAUSE

    def _children(self, role: str | None = None) -> list[Child]:
        return [entry.child for entry in self._entries if entry.child and role in (None, entry.spec.role)]

    def _send_process_list(self) -> None:
        processes = (
            ProcessInfo(child.number, child.spec.role, child.pid, child.spec.stream)
            for child in self._children()
        )
        process_list = ProcessList(
            tuple(processes), dict(self._restarts), tuple(self._crashed_on), self._is_working()
        )
        if self._process_list is None or (process_list.processes, process_list.working) != (
            self._process_list.processes,
            self._process_list.working,
        ):
            self._process_list, self._crashed_on = process_list, []
            self.tell_sink(process_list)

    def _stop_children(self) -> None:
        """Give the sink time to finish its files, and kill the rest."""
        deadline = time.monotonic() + _SINK_GRACE
        for sink in self._children("sink"):
            sink.signal(signal.SIGTERM)
            sink.poll()
            while sink.status is None and time.monotonic() < deadline:
                self._sleep(_SHORT_TICK)
                sink.poll()
        for child in self._children():
            child.signal(signal.SIGKILL)
        for child in self._children():
            child.kill()

    def _sleep(self, seconds: float, also: Sequence[Connection] = ()) -> None:
        """Any signal ends it early, such as that of a child's death."""
        if self._wakeup.fileno() in _readable([self._wakeup, *also], seconds):
            self._wakeup.recv(4096)

    @contextlib.contextmanager
    def _signals(self) -> Iterator[socket.socket]:
        def note(number: int, frame: object) -> None:
            self._stopping |= number in STOP_SIGNALS
            self._got_sighup |= number == signal.SIGHUP

        reader, writer = socket.socketpair()
        with reader, writer:
            writer.setblocking(False)
            signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
            for number in (*STOP_SIGNALS, signal.SIGHUP, signal.SIGCHLD):
                is_needed = number == signal.SIGCHLD or (number == signal.SIGHUP and self._hooks.reloads)
                if is_needed or signal.getsignal(number) != signal.SIG_IGN:
                    signal.signal(number, note)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])  # held back until now
            try:
                yield reader
            finally:
                signal.set_wakeup_fd(-1)


def _readable(sources: Sequence[Connection | socket.socket], seconds: float) -> list[int]:
    """The descriptors of those that have something to say. `multiprocessing` takes far longer to tell."""
    poll = select.poll()
    for source in sources:
        poll.register(source, select.POLLIN)
    return [descriptor for descriptor, _ in poll.poll(1000 * seconds)]


def _cause_of_death(status: int) -> str:
    if status < 0:
        names = {each.value: each.name for each in signal.Signals}
        return f"was killed by {names.get(-status, f'signal {-status}')}"
    return "failed" if status == CRASHED else f"left with status {status}"


@contextlib.contextmanager
def _private_folder() -> Iterator[Path]:
    """A temporary folder for the sockets, whose paths may be at most 107 bytes long."""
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
