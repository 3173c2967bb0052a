"""The two pipelines, wired together: the live daemon, and a batch of files."""

import contextlib
import logging
import os
import socket
import time
from functools import partial
from pathlib import Path

from streamer.config.addresses import host_and_port
from streamer.config.schema import Config, DaemonSettings
from streamer.errors import StreamerError, UsageError
from streamer.kernels.jit import warm_up
from streamer.outputs.board import ROLES
from streamer.outputs.files import partial_path
from streamer.processes.capture import Capture
from streamer.processes.child import Berth, Duty
from streamer.processes.feeds import LiveFeed, batch_feed
from streamer.processes.supervisor import Supervisor
from streamer.processes.tasks import Batch
from streamer.processes.worker import Worker
from streamer.sources.opening import check_local_source

log = logging.getLogger(__name__)

_MOST_DEFAULT_WORKERS = 8


def run_live(config: Config) -> int:
    from streamer.processes.live_sink import LiveSink  # a batch has no use for a web server

    def capture(name: str, berth: Berth) -> int:
        stream = config.streams[name]
        Capture(berth, name, LiveFeed(name, stream), stream, config.daemon.transport == "shm").run()

    for stream in config.streams.values():
        check_local_source(stream)
    with _listening(config.daemon.http.listen, "--listen or http.listen") as http:
        warm_kernels()
        log.info("open %s", _browser_address(http))
        sink = Duty("sink", lambda berth: LiveSink(berth, config, http).run(), sockets=(http,))
        captures = [Duty("capture", partial(capture, name), name) for name in config.streams]
        return Supervisor([sink, *_workers(config.daemon), *captures], replaceable=ROLES).run() or 0


def run_batch(config: Config, batch: Batch) -> int:
    from streamer.processes.batch_sink import BatchSink

    [settings], workers = config.streams.values(), _workers(config.daemon)
    tasks = [
        (number, settings.model_copy(update={"source": task.source}))
        for number, task in enumerate(batch.tasks)
    ]
    deep = frozenset(number for number, task in enumerate(batch.tasks) if task.keeps_depth)
    # A report is in the files' order, so then they are read one at a time.
    lanes = 1 if batch.report else min(len(workers), len(tasks))
    feeds = {f"lane {lane + 1}": batch_feed(tasks[lane::lanes]) for lane in range(lanes)}

    def capture(name: str, berth: Berth) -> int:
        Capture(berth, name, feeds[name], settings, config.daemon.transport == "shm", deep).run()

    if not batch.folders:
        check_local_source(settings)
    for folder in batch.folders:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"cannot make the folder {folder}: {str(error.strerror).lower()}") from None
    warm_kernels()
    sink = Duty("sink", lambda berth: BatchSink(berth, batch, list(feeds)).run())
    captures = [Duty("capture", partial(capture, name), name) for name in feeds]
    try:
        status = Supervisor([sink, *workers, *captures], replaceable=["worker"]).run()
    finally:
        for target in batch.targets:
            with contextlib.suppress(OSError):
                partial_path(target, os.getpid()).unlink()
    if status is None:
        raise StreamerError("interrupted; no unfinished file was kept")
    return status


def warm_kernels() -> None:
    """Before any frame, so that none waits for the compiler; and before any fork, so that all share them."""
    started, announced = time.monotonic(), False

    def report(done: int, total: int) -> None:
        nonlocal announced
        if not announced and time.monotonic() - started > 2.5 and done < total / 2:
            log.info("compiling the kernels, once for this machine; it takes about half a minute")
            announced = True

    warm_up(report)


def _workers(daemon: DaemonSettings) -> list[Duty]:
    count = daemon.workers or min(usable_cpus(), _MOST_DEFAULT_WORKERS)
    return [Duty("worker", lambda berth: Worker(berth).run())] * count


def usable_cpus(cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """Those that we may run on, less if a container's or a unit's quota is smaller."""
    cpus = len(os.sched_getaffinity(0))
    with contextlib.suppress(OSError):
        ours = Path(Path("/proc/self/cgroup").read_text().rpartition("::")[2].strip().lstrip("/"))
        for group in (ours, *ours.parents):
            with contextlib.suppress(OSError, ValueError):  # a quota of "max" is none
                quota, period = map(int, (cgroups / group / "cpu.max").read_text().split())
                cpus = min(cpus, -(-quota // period))
    return cpus


def _listening(address: str, setting: str) -> socket.socket:
    host, port = host_and_port(address)
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=512
        )
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0].lower()
        raise StreamerError(f"cannot listen on {address}: {reason}; choose another with {setting}") from None


def _browser_address(server: socket.socket) -> str:
    host, port = server.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
