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
from typing import TypeAlias

from streamer.batch.run import run_batch
from streamer.batch.tasks import Batch
from streamer.config.daemon import Config
from streamer.config.load import hide_secrets_of
from streamer.environment import LIBRARY_SETTINGS
from streamer.errors import StreamerError
from streamer.logs import start_logging
from streamer.pipeline.child import die_with

log = logging.getLogger(__name__)

Line: TypeAlias = tuple[int, str]  # of a log: its level, and the message

_STOPPING_SECONDS = 10.0


class Pipeline:
    """`run`, or with a `batch` `process`. Its orders lie in memory, so no password reaches a disk or `ps`."""

    def __init__(self, config: Config, folder: str, batch: Batch | None = None) -> None:
        self._job = os.memfd_create("streamer-orders")
        self._unread = b""
        self._write(config, batch)
        # Inherited, so that a reload cannot come before its handler.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(os.getpid())],
            stdin=self._job,
            stderr=subprocess.PIPE,
            cwd=folder if os.path.isdir(folder) else None,
            env={name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
            | LIBRARY_SETTINGS,
            start_new_session=True,
        )
        assert self._process.stderr
        self._log = self._process.stderr

    def _write(self, config: Config, batch: Batch | None) -> None:
        with _locked(self._job):
            os.pwrite(self._job, pickle.dumps((config, batch)), 0)

    def reload(self, config: Config) -> None:
        self._write(config, None)
        self._process.send_signal(signal.SIGHUP)

    @property
    def status(self) -> int | None:
        return self._process.poll()

    def news(self, to_the_end: bool = False) -> list[Line]:
        os.set_blocking(self._log.fileno(), to_the_end)
        *lines, self._unread = (self._unread + (self._log.read() or b"")).split(b"\n")
        return [line for line in map(_parsed, lines) if line]

    def stop(self) -> None:
        self._process.terminate()
        self.wait()

    def wait(self) -> int:
        """For the exit status of one that is ending."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOPPING_SECONDS)
        self._process.kill()
        self._log.close()
        os.close(self._job)
        return self._process.wait()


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


def _main(parent: int) -> int:
    die_with(parent, signal.SIGTERM)
    start_logging(as_json=True)
    try:
        config, batch = _read_job()
        if batch:
            return run_batch(config, batch)
        from streamer.daemon.run import run_daemon  # a batch needs no servers

        return run_daemon(config, lambda: _read_job()[0])
    except StreamerError as error:
        log.error("%s", error)
        return error.exit_status
    except Exception:
        log.exception("streamer crashed; this is a bug")
        return 1


if __name__ == "__main__":
    sys.exit(_main(int(sys.argv[1])))
