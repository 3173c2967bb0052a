"""One child process: forked from the supervisor, and watched through a few shared words.

Forking is safe because the supervisor has no threads and no ZeroMQ context. It is worth it because the
libraries and compiled kernels are then loaded once, and a dead process is replaced in milliseconds.
"""

import ctypes
import logging
import mmap
import os
import signal
import socket
import struct
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from streamer.errors import StreamerError
from streamer.pipeline.memory import trim_heap
from streamer.process_title import set_title

log = logging.getLogger(__name__)

CRASHED, STOPPED = 70, 143  # exit statuses
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
RENDERING_THREADS = 4  # at most, in one worker
_PR_SET_PDEATHSIG = 1
_DYING_SECONDS = 0.5
_TRIM_SECONDS = 2.0  # between two trims, each of which gives back pages that the next frame must fetch again


class Heartbeat:
    """What a child is doing, in memory that outlives it."""

    def __init__(self) -> None:
        self._words = memoryview(mmap.mmap(-1, 16 * (1 + RENDERING_THREADS))).cast("q")
        self._trimmed = time.monotonic()

    def beat(self) -> None:
        self._words[0] += 1
        if (now := time.monotonic()) - self._trimmed > _TRIM_SECONDS:
            self._trimmed = now
            trim_heap()

    @property
    def beats(self) -> int:
        return self._words[0]

    @property
    def stalled(self) -> bool:
        """Whether a capture's frames have long been getting nowhere."""
        return bool(self._words[1])

    @stalled.setter
    def stalled(self, stalled: bool) -> None:
        self._words[1] = stalled

    @property
    def frames(self) -> list[tuple[int, int]]:
        """The capture and position of each frame that is being rendered."""
        return [frame for frame in zip(self._words[2::2], self._words[3::2], strict=True) if frame[0]]

    def set_frame(self, thread: int, capture: int = 0, position: int = 0) -> None:
        self._words[2 + 2 * thread], self._words[3 + 2 * thread] = capture, position


@dataclass(frozen=True)
class ChildContext:
    """What every child is given."""

    number: int
    folder: Path
    supervisor: int  # its pid
    heartbeat: Heartbeat
    control: Connection


@dataclass(frozen=True)
class ProcessSpec:
    """What one process of the pipeline is to do. `main` gives its exit status."""

    role: str
    main: Callable[[ChildContext], int] = field(compare=False)
    stream: str | None = None
    sockets: tuple[socket.socket, ...] = ()  # the supervisor's, so that they stay open across a restart
    recipe: Hashable = None  # at a reload, the process is replaced if this has changed

    def __str__(self) -> str:
        return f"the {self.role}" + (f" of {self.stream}" if self.stream else "")


class Child:
    """A running child process."""

    def __init__(self, spec: ProcessSpec, number: int, folder: Path, in_child: Callable[[], None]) -> None:
        """Fork it. `in_child` closes what the child should not have inherited."""
        self.spec, self.number, self.heartbeat = spec, number, Heartbeat()
        ours, its_own = socket.socketpair()
        # A hung child must not hang us.
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", 1, 0))
        self.control, theirs = Connection(ours.detach()), Connection(its_own.detach())
        context = ChildContext(number, folder, os.getpid(), self.heartbeat, theirs)
        # Held back, or the child could run the supervisor's handlers before it has its own.
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            self.pid = os.fork()
            if self.pid == 0:
                self._run(context, in_child)
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
            theirs.close()
        self.status: int | None = None  # negative for a signal
        self.stopped = False

    def _run(self, context: ChildContext, in_child: Callable[[], None]) -> NoReturn:
        status = CRASHED
        try:
            self.control.close()
            in_child()
            set_title(f"streamer {self.spec.role} {self.spec.stream or ''}".strip())
            _detach(self.spec.role, context.supervisor)
            status = self.spec.main(context)
        except StreamerError as error:
            log.error("%s", error)
        except Exception:
            log.exception("%s crashed", self.spec)
        finally:
            os._exit(status)

    def poll(self) -> int | None:
        while self.status is None:
            pid, change = os.waitpid(self.pid, os.WNOHANG | os.WUNTRACED | os.WCONTINUED)
            if pid == 0:
                break
            self.stopped = os.WIFSTOPPED(change)
            if os.WIFEXITED(change) or os.WIFSIGNALED(change):
                self.status = os.waitstatus_to_exitcode(change)
        return self.status

    def signal(self, number: int) -> None:
        if self.status is None:
            os.kill(self.pid, number)

    def kill(self) -> None:
        """Kill it, and wait only briefly, since one that is stuck in a driver may linger."""
        self.signal(signal.SIGKILL)
        deadline = time.monotonic() + _DYING_SECONDS
        while self.poll() is None and time.monotonic() < deadline:
            time.sleep(0.002)
        self.control.close()


def _detach(role: str, supervisor: int) -> None:
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches us all; the supervisor sets the order
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    die_with(supervisor, signal.SIGTERM if role == "sink" else signal.SIGKILL)


def die_with(parent: int, by: signal.Signals) -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, by, 0, 0, 0)
    if os.getppid() != parent:
        os._exit(CRASHED)
