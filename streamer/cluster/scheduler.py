"""`cluster run`: Ray holds a claim on some CPU for each stream, and the streams follow their claims.

A claim is a placement group of one bundle. Ray finds it a node, keeps it waiting while there is none, and
finds it another when that node dies.
"""

import contextlib
import logging
import os
import signal
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from streamer.cluster.agent import NodeAgent, NodeReport
from streamer.cluster.front import FrontServer, Placement
from streamer.cluster.joining import record_signals
from streamer.cluster.requirements import Requirements, RequirementsEstimator
from streamer.config.daemon import Config
from streamer.daemon.run import DaemonObserver, check_reloadable
from streamer.servers.listeners import Listeners

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_PLACING_SECONDS = 3.0  # a claim that has waited for longer does not fit
_STOPPING_SECONDS = 12.0
_SOURCES_AT_ONCE = 32  # that are opened to size them
_BYTES_FOR_A_STREAM = 120_000_000  # about what a further 1080p stream takes while it denoises


@dataclass
class _Claim:
    """A stream's reservation of CPU and memory."""

    requirements: Requirements
    group: Any
    waiting_since: float
    node: str | None = None  # Ray's id


@dataclass
class _Node:
    """A node's agent, and what was last said to and by it."""

    address: str
    agent: Any
    given: Config | None = None
    asked: Any = None
    report: NodeReport | None = None


def run_cluster(config: Config, reread: Callable[[], Config], listeners: Listeners) -> int:
    for number in (signal.SIGINT, signal.SIGTERM):  # while cameras are tried, there is nothing to clear up
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, frame: os._exit(0))
    front = FrontServer(config.daemon)
    with contextlib.closing(_Scheduler(config)) as scheduler:
        signals = record_signals(signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
        front.streams = scheduler.step()
        front.serve(listeners)
        listeners.announce(config)
        while set(signals) <= {signal.SIGHUP} and not scheduler.has_ended:
            if signal.SIGHUP in signals:
                signals.remove(signal.SIGHUP)
                front.settings = scheduler.reload(reread).daemon
            time.sleep(_POLL_SECONDS)
            front.streams = scheduler.step()
    return 0


class _Scheduler:
    def __init__(self, config: Config) -> None:
        self._config = replace(config, streams={})
        self._claims: dict[str, _Claim] = {}
        self._nodes: dict[str, _Node] = {}
        self._have_run: set[str] = set()
        self._logged: dict[str, Placement] = {}
        self._estimator = RequirementsEstimator(ray.util.get_node_ip_address())
        self._adopt(config)

    @property
    def has_ended(self) -> bool:
        return not self._claims

    def reload(self, reread: Callable[[], Config]) -> Config:
        """Read the config again, and give the one that is in force afterwards."""
        try:
            config = reread()
            check_reloadable(self._config, config)
            self._adopt(config)
            log.info("the config was reloaded")
        except Exception as error:  # noqa: BLE001  (whatever is wrong with it, the cameras must go on)
            DaemonObserver().on_reload_refused(str(error))
        return self._config

    def _adopt(self, config: Config) -> None:
        old = self._config.streams
        changed = [name for name, stream in config.streams.items() if stream != old.get(name)]
        with ThreadPoolExecutor(_SOURCES_AT_ONCE) as threads:
            found = threads.map(
                lambda name: self._estimator.requirements_of(name, config.streams[name]), changed
            )
            requirements = dict(zip(changed, found, strict=True))
        for name, claim in list(self._claims.items()):
            if name not in config.streams or requirements.get(name, claim.requirements) != claim.requirements:
                ray.util.remove_placement_group(self._claims.pop(name).group)
        # Those with the least choice go first.
        for name in sorted(
            requirements, key=lambda name: (requirements[name].node is None, -requirements[name].cpus)
        ):
            if name not in self._claims:
                self._claims[name] = _claim(requirements[name])
        self._config = config

    def step(self) -> dict[str, Placement]:
        nodes = {node["NodeID"]: node["NodeManagerAddress"] for node in ray.nodes() if node["Alive"]}
        groups = ray.util.placement_group_table()
        for claim in self._claims.values():
            node = groups.get(claim.group.id.hex(), {}).get("bundles_to_node_id", {}).get(0)
            claim.waiting_since = time.monotonic() if claim.node else claim.waiting_since
            claim.node = node if node in nodes else None
        for node in self._nodes.keys() - nodes.keys():
            log.warning("the node %s is lost", self._nodes.pop(node).address)
        for node in {claim.node for claim in self._claims.values() if claim.node} - self._nodes.keys():
            self._nodes[node] = self._new_node(node, nodes[node])
        for node in list(self._nodes):
            self._sync(node)
        placements = {name: self._placement(name) for name in self._config.streams}
        self._log_changes(placements)
        return placements

    def _new_node(self, node: str, address: str) -> _Node:
        there = NodeAffinitySchedulingStrategy(node, soft=False)
        actor: Any = ray.remote(NodeAgent).options(num_cpus=0, scheduling_strategy=there)
        return _Node(address, actor.remote(address, str(Path.cwd())))

    def _sync(self, node: str) -> None:
        """Exchange news with a node's agent. It never waits, so a silent node holds up no other."""
        known = self._nodes[node]
        if known.asked is not None:
            if not ray.wait([known.asked], timeout=0)[0]:
                return
            try:
                known.report = report = ray.get(known.asked)
            except ray.exceptions.RayError as error:
                log.warning(
                    "%s: starting afresh after: %s", known.address, str(error).strip().splitlines()[-1]
                )
                ray.kill(self._nodes.pop(node).agent)
                return
            self._have_run |= report.running
            for level, message in report.lines:
                log.log(level, "%s: %s", known.address, message)
            for name in report.ended & self._claims.keys():
                ray.util.remove_placement_group(self._claims.pop(name).group)
        names = [
            name for name in self._config.streams if name in self._claims and self._claims[name].node == node
        ]
        streams = {name: self._config.streams[name] for name in names}
        chosen = {name: self._config.chosen[name] for name in names}
        config = replace(self._config, streams=streams, chosen=chosen)
        known.asked = known.agent.sync.remote(None if config == known.given else config, self._have_run)
        known.given = config

    def _placement(self, name: str) -> Placement:
        if (claim := self._claims.get(name)) is None:
            return Placement("ended")
        cpus = claim.requirements.cpus
        if claim.node is None:
            if time.monotonic() < claim.waiting_since + _PLACING_SECONDS:
                return Placement("starting", cpus)
            lack = (
                f"{claim.requirements.node} is away, or does not have"
                if claim.requirements.node
                else "no node has"
            )
            return Placement("waiting", cpus, error=f"{lack} {cpus:g} CPUs and 120 MB to spare")
        known = self._nodes.get(claim.node)
        node, report = (known.address, known.report) if known else (None, None)
        if report and name in report.problems:
            return Placement("failed", cpus, node, report.problems[name])
        if report and name in report.running:
            return Placement("running", cpus, node, None, report.host, report.http_port, report.rtsp_port)
        return Placement("starting", cpus, node)

    def _log_changes(self, placements: dict[str, Placement]) -> None:
        for name, now in placements.items():
            if now.state != "starting" and now != self._logged.get(name):
                self._logged[name] = now
                if now.error:
                    log.warning("%s is not running: %s", name, now.error)
                elif now.node:
                    log.info("%s runs on %s, and counts as %g CPUs", name, now.node, now.cpus)

    def close(self) -> None:
        if stopping := [known.agent.stop.remote() for known in self._nodes.values()]:
            ray.wait(stopping, num_returns=len(stopping), timeout=_STOPPING_SECONDS)


def _claim(requirements: Requirements) -> _Claim:
    bundle = {"CPU": requirements.cpus, "memory": _BYTES_FOR_A_STREAM}
    if requirements.node:
        bundle[f"node:{requirements.node}"] = 0.001  # every node has one of a resource named after it
    return _Claim(requirements, ray.util.placement_group([bundle]), time.monotonic())
