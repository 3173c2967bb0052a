"""Starting or joining Ray, without its calls to the outside."""

import contextlib
import json
import logging
import os
import signal
import socket
from collections.abc import Iterator, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from streamer.errors import StreamerError, UsageError, cause_of
from streamer.net.addresses import host_and_port
from streamer.pipeline.pool import usable_cpus, warm_kernels

_CONNECT_SECONDS = 10.0
_OBJECT_STORE_BYTES = 100 << 20  # only settings travel; Ray would take a third of the memory
# As Ray comes, a node that loses power is missed after a minute, and its tasks after several. The head hands
# these to every node and command, which matters: a server hangs up on pings that it did not expect so often.
_FAILURE_DETECTION = {
    "health_check_period_ms": 1000,
    "health_check_timeout_ms": 2000,
    "health_check_failure_threshold": 5,
    "grpc_client_keepalive_time_ms": 5000,
    "grpc_client_keepalive_timeout_ms": 15000,
}


def _quiet_ray() -> Any:
    """Import Ray with its calls to the outside turned off.

    Ray reads its environment as it is imported, so this comes before any other import of it.
    """
    if not find_spec("ray"):
        raise UsageError("a cluster needs an extra; in streamer's folder, run pip install '.[cluster]'")
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    os.environ.setdefault("RAY_worker_niceness", "0")  # live video would run at its usual 15
    # Even with the dashboard and the reports both off, Ray starts a process for them, whose first act is to
    # ask the metadata addresses of three clouds. No setting prevents that, so it is never started.
    import_module("ray._private.node").Node.start_api_server = lambda *args, **kwargs: None
    return import_module("ray")


@contextlib.contextmanager
def joined(address: str | None) -> Iterator[None]:
    """Join the cluster whose head is at `address`, or with None start one of our own on loopback."""
    if address is None:
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # despite its name, this is what keeps it local
        place = {"address": "local", "num_cpus": usable_cpus(), "object_store_memory": _OBJECT_STORE_BYTES}
    else:
        _check_head(address)
        place = {"address": address}
    ray = _quiet_ray()
    try:
        ray.init(**place, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        advice = "; this machine must be one of its nodes, see `streamer cluster node`" if address else ""
        raise StreamerError(f"cannot use Ray at {address or 'this machine'}: {error}{advice}") from None
    try:
        yield
    finally:
        ray.shutdown()


def record_signals(*numbers: int) -> list[int]:
    """A list that these signals are added to. A handler must not raise, since Ray's native calls run it."""
    noted: list[int] = []
    for number in numbers:
        if number == signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, frame: noted.append(number))
    return noted


def _check_head(address: str) -> None:
    """Fail at once if the head cannot be reached, where Ray itself would try for minutes."""
    try:
        socket.create_connection(host_and_port(address), _CONNECT_SECONDS).close()
    except ValueError:
        raise UsageError("--address: must be the head's HOST:PORT, such as 10.0.0.1:6379") from None
    except OSError as error:
        raise StreamerError(f"cannot reach Ray's head at {address}: {cause_of(error)}") from None


def run_node(address: str | None, cpus: int | None, ray_options: Sequence[str]) -> int:
    """Run `ray start` in the foreground. With no `address`, this machine is the head."""
    if address is not None:
        _check_head(address)
    _quiet_ray()
    warm_kernels()  # or the first stream to move here would wait for the compiler
    head = ["--head", "--include-dashboard=false", f"--system-config={json.dumps(_FAILURE_DETECTION)}"]
    role = head if address is None else [f"--address={address}"]
    sizes = [
        f"--num-cpus={usable_cpus() if cpus is None else cpus}",
        f"--object-store-memory={_OBJECT_STORE_BYTES}",
    ]
    arguments = ["--block", "--disable-usage-stats", *role, *sizes, *ray_options]
    return int(import_module("ray.scripts.scripts").start(arguments, prog_name="ray start"))
