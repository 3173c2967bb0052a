"""The actor on each node that keeps one ordinary daemon running that node's streams."""

import logging
import socket
import time
from dataclasses import dataclass, field, replace

from streamer.backoff import Backoff
from streamer.cluster.pipeline import Line, Pipeline
from streamer.config.addresses import host_and_port, is_loopback, joined_address, source_kind
from streamer.config.daemon import Config, DaemonSettings
from streamer.config.stream import StreamSettings
from streamer.errors import StreamerError
from streamer.logs import one_line
from streamer.sources.opening import check_local_source

_RECHECK_SECONDS = 10.0


@dataclass
class Report:
    host: str
    http_port: int
    rtsp_port: int
    running: set[str] = field(default_factory=set)
    ended: set[str] = field(default_factory=set)
    problems: dict[str, str] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)


class Keeper:
    """It listens one port above the directory, which may be on the same machine."""

    def __init__(self, address: str, settings: DaemonSettings, folder: str) -> None:
        self._folder = folder
        self._http, self._rtsp = (_beside(each.listen, address) for each in (settings.http, settings.rtsp))
        self._host = self._http[0] if is_loopback(self._http[0]) else address
        self._wanted: Config | None = None
        self._running: Config | None = None
        self._pipeline: Pipeline | None = None
        self._checked: dict[str, tuple[StreamSettings, str | None, float]] = {}
        self._backoff, self._next_start, self._failure = Backoff(), 0.0, ""

    def keep(self, config: Config | None) -> Report:
        """Called every second, with a `config` when it has changed."""
        wanted = self._wanted = config or self._wanted
        assert wanted is not None
        report = Report(self._host, self._http[1], self._rtsp[1])
        for name, stream in wanted.streams.items():
            if problem := self._problem_with(name, stream):
                report.problems[name] = problem
        self._watch(report)
        streams = {
            name: each
            for name, each in wanted.streams.items()
            if name not in {*report.problems, *report.ended}
        }
        self._wanted = replace(
            wanted, streams={n: s for n, s in wanted.streams.items() if n not in report.ended}
        )
        self._run(replace(wanted, daemon=self._listening_here(wanted.daemon), streams=streams))
        if self._pipeline and _answers(self._http):
            report.running, self._failure = set(streams), ""
        elif self._failure:
            report.problems |= dict.fromkeys(streams, self._failure)
        return report

    def stop(self) -> None:
        if self._pipeline:
            self._pipeline.stop()
        self._pipeline = None

    def _problem_with(self, name: str, stream: StreamSettings) -> str | None:
        """The daemon would refuse all of its streams for one missing file."""
        known, problem, when = self._checked.get(name, (None, None, 0.0))
        if known != stream or (problem and time.monotonic() > when + _RECHECK_SECONDS):
            try:
                check_local_source(stream)
                problem = None
            except StreamerError as error:
                problem = one_line(str(error))
            self._checked[name] = stream, problem, time.monotonic()
        return problem

    def _watch(self, report: Report) -> None:
        if not (self._pipeline and self._running):
            return
        status, lines = self._pipeline.status, self._pipeline.news()
        # Its own addresses are not those to use.
        report.lines = [line for line in lines if not line[1].startswith(("open http", "record rtsp"))]
        if status is None:
            return
        self._pipeline.wait()
        self._pipeline = None
        if status == 0 and all(map(_can_end, self._running.streams.values())):
            report.ended = set(self._running.streams)
        else:
            errors = [message for level, message in lines if level >= logging.ERROR]
            self._failure = errors[-1] if errors else f"its daemon stopped with status {status}"
            self._next_start = time.monotonic() + self._backoff.next_pause()

    def _run(self, config: Config) -> None:
        if not config.streams:
            self.stop()
        elif self._pipeline is None and time.monotonic() >= self._next_start:
            self._pipeline = Pipeline(config, self._folder)
        elif self._pipeline and config != self._running:
            self._pipeline.reload(config)
        self._running = config

    def _listening_here(self, daemon: DaemonSettings) -> DaemonSettings:
        servers = {"http": (daemon.http, self._http), "rtsp": (daemon.rtsp, self._rtsp)}
        return daemon.model_copy(
            update={
                key: old.model_copy(update={"listen": joined_address(*new)})
                for key, (old, new) in servers.items()
            }
        )


def _can_end(stream: StreamSettings) -> bool:
    return source_kind(stream.source) == "path" and not stream.loop


def _beside(listen: str, node: str) -> tuple[str, int]:
    host, port = host_and_port(listen)
    host = host if is_loopback(host) or host in ("0.0.0.0", "::") else node
    if port:
        return host, port + 1
    with socket.create_server(("127.0.0.1", 0)) as any_free:
        return host, any_free.getsockname()[1]


def _answers(address: tuple[str, int]) -> bool:
    try:
        socket.create_connection(address, 1).close()
    except OSError:
        return False
    return True
