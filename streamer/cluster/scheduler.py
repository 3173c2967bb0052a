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

from streamer.cluster.agent import Keeper, Report
from streamer.cluster.front import Directory, Whereabouts
from streamer.cluster.joining import noting
from streamer.cluster.requirements import Assessor, Requirements
from streamer.config.daemon import Config
from streamer.daemon.run import check_reloadable
from streamer.pipeline.ipc.messages import NOT_RELOADED
from streamer.servers.listeners import Listeners

log = logging.getLogger(__name__)

_BEAT_SECONDS = 0.5
_PLACING_SECONDS = 3.0  # a claim that has waited for longer does not fit
_STOPPING_SECONDS = 12.0
_SOURCES_AT_ONCE = 32
_BYTES_FOR_A_STREAM = 120_000_000


@dataclass
class _Claim:
    needs: Requirements
    group: Any
    waiting_since: float
    node: str | None = None  # Ray's id


@dataclass
class _Post:
    """A node's keeper, as we know it."""

    address: str
    keeper: Any
    given: Config | None = None
    asked: Any = None
    report: Report | None = None


def run_fleet(config: Config, reread: Callable[[], Config], listeners: Listeners) -> int:
    for number in (signal.SIGINT, signal.SIGTERM):  # while cameras are tried, there is nothing to clear up
        signal.signal(number, lambda number, frame: os._exit(0))
    directory = Directory(config.daemon)
    with contextlib.closing(_Fleet(config)) as fleet:
        signals = noting(signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
        directory.streams = fleet.step()
        directory.serve(listeners)
        listeners.announce(config)
        while set(signals) <= {signal.SIGHUP} and not fleet.has_ended:
            if signal.SIGHUP in signals:
                signals.remove(signal.SIGHUP)
                directory.settings = fleet.reload(reread).daemon
            time.sleep(_BEAT_SECONDS)
            directory.streams = fleet.step()
    return 0


class _Fleet:
    def __init__(self, config: Config) -> None:
        self._config = replace(config, streams={})
        self._claims: dict[str, _Claim] = {}
        self._posts: dict[str, _Post] = {}
        self._told: dict[str, Whereabouts] = {}
        self._assessor = Assessor(ray.util.get_node_ip_address())
        self._adopt(config)

    @property
    def has_ended(self) -> bool:
        return not self._claims

    def reload(self, reread: Callable[[], Config]) -> Config:
        """Gives the config that is in force afterwards."""
        try:
            config = reread()
            check_reloadable(self._config, config)
            self._adopt(config)
            log.info("the config was reloaded")
        except Exception as error:  # noqa: BLE001  (whatever is wrong with it, the cameras must go on)
            log.error("%s: %s", NOT_RELOADED, error)
        return self._config

    def _adopt(self, config: Config) -> None:
        old = self._config.streams
        changed = [name for name, stream in config.streams.items() if stream != old.get(name)]
        with ThreadPoolExecutor(_SOURCES_AT_ONCE) as threads:
            found = threads.map(lambda name: self._assessor.needs_of(name, config.streams[name]), changed)
            needs = dict(zip(changed, found, strict=True))
        for name, claim in list(self._claims.items()):
            if name not in config.streams or needs.get(name, claim.needs) != claim.needs:
                ray.util.remove_placement_group(self._claims.pop(name).group)
        # Those with the least choice go first.
        for name in sorted(needs, key=lambda name: (needs[name].node is None, -needs[name].cpus)):
            if name not in self._claims:
                self._claims[name] = _claim(needs[name])
        self._config = config

    def step(self) -> dict[str, Whereabouts]:
        nodes = {node["NodeID"]: node["NodeManagerAddress"] for node in ray.nodes() if node["Alive"]}
        groups = ray.util.placement_group_table()
        for claim in self._claims.values():
            node = groups.get(claim.group.id.hex(), {}).get("bundles_to_node_id", {}).get(0)
            claim.waiting_since = time.monotonic() if claim.node else claim.waiting_since
            claim.node = node if node in nodes else None
        for node in self._posts.keys() - nodes.keys():
            log.warning("the node %s is lost", self._posts.pop(node).address)
        for node in {claim.node for claim in self._claims.values() if claim.node} - self._posts.keys():
            self._posts[node] = self._new_post(node, nodes[node])
        for node in list(self._posts):
            self._visit(node)
        whereabouts = {name: self._whereabouts(name) for name in self._config.streams}
        self._tell(whereabouts)
        return whereabouts

    def _new_post(self, node: str, address: str) -> _Post:
        there = NodeAffinitySchedulingStrategy(node, soft=False)
        actor: Any = ray.remote(Keeper).options(num_cpus=0, scheduling_strategy=there)
        return _Post(address, actor.remote(address, str(Path.cwd())))

    def _visit(self, node: str) -> None:
        """Never waits, so a node that has gone silent holds up no other."""
        post = self._posts[node]
        if post.asked is not None:
            if not ray.wait([post.asked], timeout=0)[0]:
                return
            try:
                post.report = report = ray.get(post.asked)
            except ray.exceptions.RayError as error:
                log.warning(
                    "%s: starting afresh after: %s", post.address, str(error).strip().splitlines()[-1]
                )
                ray.kill(self._posts.pop(node).keeper)
                return
            for level, message in report.lines:
                log.log(level, "%s: %s", post.address, message)
            for name in report.ended & self._claims.keys():
                ray.util.remove_placement_group(self._claims.pop(name).group)
        names = [
            name for name in self._config.streams if name in self._claims and self._claims[name].node == node
        ]
        streams = {name: self._config.streams[name] for name in names}
        chosen = {name: self._config.chosen[name] for name in names}
        config = replace(self._config, streams=streams, chosen=chosen)
        post.asked, post.given = post.keeper.keep.remote(None if config == post.given else config), config

    def _whereabouts(self, name: str) -> Whereabouts:
        if (claim := self._claims.get(name)) is None:
            return Whereabouts("ended")
        cpus = claim.needs.cpus
        if claim.node is None:
            if time.monotonic() < claim.waiting_since + _PLACING_SECONDS:
                return Whereabouts("starting", cpus)
            lack = f"{claim.needs.node} is away, or does not have" if claim.needs.node else "no node has"
            return Whereabouts("waiting", cpus, error=f"{lack} {cpus:g} CPUs and 120 MB to spare")
        post = self._posts.get(claim.node)
        node, report = (post.address, post.report) if post else (None, None)
        if report and name in report.problems:
            return Whereabouts("failed", cpus, node, report.problems[name])
        if report and name in report.running:
            return Whereabouts("running", cpus, node, None, report.host, report.http_port, report.rtsp_port)
        return Whereabouts("starting", cpus, node)

    def _tell(self, whereabouts: dict[str, Whereabouts]) -> None:
        for name, now in whereabouts.items():
            if now.state != "starting" and now != self._told.get(name):
                self._told[name] = now
                if now.error:
                    log.warning("%s is not running: %s", name, now.error)
                elif now.node:
                    log.info("%s runs on %s, and counts as %g CPUs", name, now.node, now.cpus)

    def close(self) -> None:
        if stopping := [post.keeper.stop.remote() for post in self._posts.values()]:
            ray.wait(stopping, num_returns=len(stopping), timeout=_STOPPING_SECONDS)


def _claim(needs: Requirements) -> _Claim:
    bundle = {"CPU": needs.cpus, "memory": _BYTES_FOR_A_STREAM}
    if needs.node:
        bundle[f"node:{needs.node}"] = 0.001  # every node has one of a resource named after it
    return _Claim(needs, ray.util.placement_group([bundle]), time.monotonic())
