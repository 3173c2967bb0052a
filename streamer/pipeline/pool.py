"""Getting the workers ready."""

import contextlib
import logging
import os
import signal
from collections.abc import Callable
from pathlib import Path

from streamer.config.daemon import DaemonSettings
from streamer.kernels.cache import cache_folder, is_complete, load_runtime, note_complete
from streamer.kernels.jit import declared_kernels, warm_up
from streamer.pipeline.child import ProcessSpec, die_with
from streamer.pipeline.compiler import Compiler
from streamer.pipeline.worker import Worker
from streamer.systemd import notify

log = logging.getLogger(__name__)

_MAX_DEFAULT_WORKERS = 8  # more would cost memory, and one sink could not keep up with them
_MAX_COMPILERS = 2  # more would take too much of a small box's memory
_SLOWEST_KERNEL_MICROSECONDS = 600_000_000


def start_kernels() -> Compiler | None:
    """Get the kernels ready for live streams, which on a first start do not wait for all of them."""
    if cache_folder() is None or is_complete():
        warm_kernels()
        return None
    log.info("compiling the kernels, once for this machine; denoising and some settings may take a minute")
    load_runtime()
    return Compiler()


def warm_kernels() -> None:
    """Load all kernels, so that no frame waits for the compiler and all forked children share them."""
    is_cold = False
    if cache_folder() is None:
        log.warning(
            "compiling the kernels with nowhere to keep them; set STREAMER_CACHE_DIR to a writable folder"
        )
    elif not is_complete():
        log.info("compiling the kernels, once for this machine; it takes about a minute")
        is_cold = True

    def report(done: int, total: int) -> None:
        notify(status=f"preparing kernel {done} of {total}", extend_timeout_usec=_SLOWEST_KERNEL_MICROSECONDS)

    if is_cold:
        report(0, len(declared_kernels()))
        _fill_cache(report)
    warm_up(report)
    note_complete()
    load_runtime()


def _fill_cache(report: Callable[[int, int], None]) -> None:
    """Compile in children, since the compiler leaves 200 MB behind in the process that has run it."""
    kernels, parent, count = declared_kernels(), os.getpid(), min(usable_cpus(), _MAX_COMPILERS)
    (reader, writer), children = os.pipe(), []
    with contextlib.suppress(OSError):  # what no child compiles is compiled as it is loaded
        for first in range(count):
            if (child := os.fork()) == 0:
                try:
                    die_with(parent, signal.SIGKILL)
                    for kernel in kernels[first::count]:
                        kernel.compile()
                        os.write(writer, b".")
                finally:
                    os._exit(0)
            children.append(child)
    os.close(writer)
    for done, _ in enumerate(iter(lambda: os.read(reader, 1), b""), start=1):
        report(done, len(kernels))
    os.close(reader)
    for child in children:
        os.waitpid(child, 0)


def worker_specs(daemon: DaemonSettings, shares_time: bool = False) -> list[ProcessSpec]:
    count = daemon.workers or min(usable_cpus(), _MAX_DEFAULT_WORKERS)
    return [
        ProcessSpec("worker", lambda context: Worker(context, shares_time).run(), recipe=number)
        for number in range(count)
    ]


def usable_cpus(cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """How many CPUs we may run on, or fewer if a container's or a unit's quota is smaller."""
    cpus = len(os.sched_getaffinity(0))
    with contextlib.suppress(OSError):
        ours = Path(Path("/proc/self/cgroup").read_text().rpartition("::")[2].strip().lstrip("/"))
        for group in (ours, *ours.parents):
            with contextlib.suppress(OSError, ValueError):  # a quota of "max" is none
                quota, period = map(int, (cgroups / group / "cpu.max").read_text().split())
                cpus = min(cpus, -(-quota // period))
    return cpus
