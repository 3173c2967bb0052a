"""Getting the workers ready."""

import contextlib
import logging
import os
from pathlib import Path

from streamer.config.daemon import DaemonSettings
from streamer.kernels.cache import cache_folder
from streamer.kernels.jit import warm_up
from streamer.pipeline.child import ProcessSpec
from streamer.pipeline.worker import Worker
from streamer.systemd import notify

log = logging.getLogger(__name__)

_MAX_DEFAULT_WORKERS = 8  # more would cost memory, and one sink could not keep up with them
_SLOWEST_KERNEL_MICROSECONDS = 600_000_000


def warm_kernels() -> None:
    """Load all kernels, so that no frame waits for the compiler and all forked children share them."""
    if (folder := cache_folder()) is None:
        log.warning(
            "compiling the kernels with nowhere to keep them; set STREAMER_CACHE_DIR to a writable folder"
        )
    elif not any(folder.iterdir()):
        log.info("compiling the kernels, once for this machine; it takes about a minute")

    def report(done: int, total: int) -> None:
        notify(status=f"preparing kernel {done} of {total}", extend_timeout_usec=_SLOWEST_KERNEL_MICROSECONDS)

    warm_up(report)


def worker_specs(daemon: DaemonSettings) -> list[ProcessSpec]:
    count = daemon.workers or min(usable_cpus(), _MAX_DEFAULT_WORKERS)
    return [
        ProcessSpec("worker", lambda context: Worker(context).run(), recipe=number) for number in range(count)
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
