"""The ordinary pipeline, as the child of a Ray worker. It forks, which Ray's threads forbid."""

import contextlib
import fcntl
import json
import logging
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import TypeAlias

from streamer.batch.run import run_batch
from streamer.batch.tasks import Batch
from streamer.cluster.notices import (
    Aborted,
    Killed,
    Notice,
    ReloadRefused,
    Serving,
    parse_notice,
    send_notice,
)
from streamer.config.daemon import Config
from streamer.config.load import hide_secrets_of
from streamer.daemon.run import DaemonObserver, run_daemon
from streamer.environment import LIBRARY_SETTINGS
from streamer.errors import KilledError, StreamerError
from streamer.logs import one_line, start_logging
from streamer.pipeline.child import die_with
from streamer.pipeline.supervisor import SupervisorHooks
from streamer.servers.listeners import Listeners

log = logging.getLogger(__name__)

Line: TypeAlias = tuple[int, str]  # of a log: its level, and the message

_STOPPING_SECONDS = 10.0


class Pipeline:
    """A child process that does `run`, or with a `batch` does `process`.

    Its config lies in memory, so no password reaches a disk or the list of processes.
    """

    def __init__(self, config: Config, folder: str, batch: Batch | None = None) -> None:
        self._job = os.memfd_create("streamer-job")
        self._write(config, batch)
        (log_reader, log_writer), (notice_reader, notice_writer) = os.pipe(), os.pipe()
        self._log, self._notices = _Lines(log_reader), _Lines(notice_reader)
        # Inherited, so that a reload cannot come before its handler.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(os.getpid()), str(notice_writer)],
                stdin=self._job,
                stderr=log_writer,
                pass_fds=[notice_writer],
                cwd=folder if os.path.isdir(folder) else None,
                env={name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
                | LIBRARY_SETTINGS,
                start_new_session=True,
            )
        finally:
            os.close(log_writer)
            os.close(notice_writer)

    def _write(self, config: Config, batch: Batch | None) -> None:
        with _locked(self._job):
            os.pwrite(self._job, pickle.dumps((config, batch)), 0)

    def reload(self, config: Config) -> None:
        self._write(config, None)
        self._process.send_signal(signal.SIGHUP)

    @property
    def status(self) -> int | None:
        return self._process.poll()

    def log_lines(self, to_the_end: bool = False) -> list[Line]:
        """What it has logged since the last call, to be passed on to people."""
        return [line for line in map(_parsed, self._log.read(to_the_end)) if line]

    def notices(self) -> list[Notice]:
        """What it has told us since the last call."""
        return [parse_notice(line) for line in self._notices.read(to_the_end=False)]

    def stop(self) -> None:
        self._process.terminate()
        self.wait()

    def wait(self) -> int:
        """The exit status of one that is ending."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOPPING_SECONDS)
        self._process.kill()
        self._log.close()
        self._notices.close()
        os.close(self._job)
        return self._process.wait()


class _Lines:
    """The reading end of a pipe, which gives only whole lines."""

    def __init__(self, descriptor: int) -> None:
        self._file, self._rest = os.fdopen(descriptor, "rb"), b""

    def read(self, to_the_end: bool) -> list[bytes]:
        os.set_blocking(self._file.fileno(), to_the_end)
        *lines, self._rest = (self._rest + (self._file.read() or b"")).split(b"\n")
        return lines

    def close(self) -> None:
        self._file.close()


@contextlib.contextmanager
def _locked(descriptor: int) -> Iterator[None]:
    fcntl.lockf(descriptor, fcntl.LOCK_EX)
    try:
        yield
    finally:
        fcntl.lockf(descriptor, fcntl.LOCK_UN)


def _parsed(line: bytes) -> Line | None:
    try:
        record = json.loads(line)
        message = " ".join(filter(None, (record["message"], record.get("traceback"))))
        return logging.getLevelNamesMapping()[record["level"].upper()], message
    except (ValueError, LookupError, TypeError):
        return (logging.DEBUG, line.decode(errors="replace")) if line.strip() else None  # a progress bar


def _read_job() -> tuple[Config, Batch | None]:
    with _locked(0):
        config, batch = pickle.loads(os.pread(0, os.fstat(0).st_size, 0))
    for stream in config.streams.values():
        hide_secrets_of(stream)
    return config, batch


class _Notifier(DaemonObserver, SupervisorHooks):
    def __init__(self, descriptor: int) -> None:
        self.send = partial(send_notice, descriptor)
        self._killed = False

    def on_serving(self, listeners: Listeners, config: Config) -> None:
        rtsp_port = listeners.rtsp.getsockname()[1] if listeners.rtsp else 0
        self.send(Serving(listeners.http.getsockname()[1], rtsp_port))

    def on_reload_refused(self, reason: str) -> None:
        super().on_reload_refused(reason)
        self.send(ReloadRefused(one_line(reason)))

    def on_killed(self) -> None:
        if not self._killed:  # a batch's notices are read only at its end, so they must not fill the pipe
            self.send(Killed())
        self._killed = True


def _main(parent: int, notices: int) -> int:
    die_with(parent, signal.SIGTERM)
    start_logging(as_json=True)
    notifier = _Notifier(notices)
    try:
        config, batch = _read_job()
        start_logging(as_json=True, debug=config.daemon.log_level == "debug")
        return (
            run_batch(config, batch, notifier)
            if batch
            else run_daemon(config, lambda: _read_job()[0], notifier)
        )
    except StreamerError as error:
        log.error("%s", error)
        notifier.send(Killed() if isinstance(error, KilledError) else Aborted(one_line(str(error))))
        return error.exit_status
    except Exception:
        log.exception("streamer crashed; this is a bug")
        notifier.send(Aborted("it crashed; the log has the traceback"))
        return 1


if __name__ == "__main__":
    sys.exit(_main(int(sys.argv[1]), int(sys.argv[2])))
