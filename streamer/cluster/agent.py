"""The actor on each node that keeps one ordinary daemon running that node's streams."""

import time
from collections.abc import Container
from dataclasses import dataclass, field, replace

from streamer.backoff import Backoff
from streamer.cluster.notices import Aborted, ReloadRefused, Serving
from streamer.cluster.pipeline import Line, Pipeline
from streamer.config.daemon import Config, DaemonSettings
from streamer.config.stream import StreamSettings
from streamer.errors import StreamerError
from streamer.events.run_marker import RunMarker
from streamer.logs import one_line
from streamer.net.addresses import host_and_port, is_loopback, joined_address
from streamer.net.zeromq import curve_keys
from streamer.pipeline.preflight import check_stream
from streamer.sources.kinds import source_kind

_RECHECK_SECONDS = 10.0


@dataclass
class NodeReport:
    host: str
    http_port: int = 0
    rtsp_port: int = 0
    running: set[str] = field(default_factory=set)
    ended: set[str] = field(default_factory=set)
    problems: dict[str, str] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)


class NodeAgent:
    """A Ray actor that keeps one daemon running on its node."""

    def __init__(self, address: str, folder: str) -> None:
        self._address, self._folder = address, folder
        self._wanted: Config | None = None
        self._running: Config | None = None
        self._pipeline: Pipeline | None = None
        self._serving: Serving | None = None
        self._problems: dict[str, str] = {}
        self._backoff, self._next_check, self._failure = Backoff(), 0.0, ""

    def sync(self, config: Config | None, have_run: Container[str]) -> NodeReport:
        """Bring the daemon in line with the config, and report on it.

        The scheduler calls this twice a second, with a `config` only when that has changed. The streams
        that `have_run` somewhere begin with a gap.
        """
        wanted = config or self._wanted
        assert wanted is not None
        for name in wanted.streams.keys() - (self._wanted.streams if self._wanted else ()):
            if name in have_run:
                RunMarker(wanted.state_folder, name, wanted.streams[name].report.targets)
        daemon = self._listening_here(wanted.daemon)
        host = host_and_port(daemon.http.listen)[0]
        report = NodeReport(host if is_loopback(host) else self._address)
        self._watch(report)
        self._wanted = wanted = _without(wanted, report.ended)
        if config or ((self._problems or not self._pipeline) and time.monotonic() >= self._next_check):
            # The daemon would refuse all of its streams for one missing file.
            found = ((name, _problem_with(stream)) for name, stream in wanted.streams.items())
            self._problems = {name: problem for name, problem in found if problem}
            self._run(replace(_without(wanted, self._problems), daemon=daemon))
            self._next_check = time.monotonic() + _RECHECK_SECONDS
        if self._serving:
            report.http_port, report.rtsp_port = self._serving.http_port, self._serving.rtsp_port
            report.running, report.problems = wanted.streams.keys() - self._problems, self._problems
        else:
            report.problems = (
                dict.fromkeys(wanted.streams if self._failure else (), self._failure) | self._problems
            )
        return report

    def stop(self) -> None:
        if self._pipeline:
            self._pipeline.stop()
        self._pipeline = self._serving = None

    def _watch(self, report: NodeReport) -> None:
        if not (self._pipeline and self._running):
            return
        status, failure = self._pipeline.status, None
        report.lines = self._pipeline.log_lines()
        for notice in self._pipeline.notices():
            if isinstance(notice, Serving):
                self._serving, self._failure = notice, ""
                self._backoff.reset()
            elif isinstance(notice, ReloadRefused | Aborted):
                failure = notice.reason
        if status is None and failure is None:
            return
        self.stop()
        if status == 0 and all(map(_can_end, self._running.streams.values())):
            report.ended = set(self._running.streams)
        else:
            self._failure = failure or f"its daemon stopped with status {status}"
        self._next_check = time.monotonic() + self._backoff.next_pause()

    def _run(self, config: Config) -> None:
        if not config.streams:
            self.stop()
        elif self._pipeline is None:
            self._pipeline = Pipeline(config, self._folder)
        elif config != self._running:
            self._pipeline.reload(config)
        self._running = config

    def _listening_here(self, daemon: DaemonSettings) -> DaemonSettings:
        """The settings with this node's addresses: one port above the front server, which may be here too."""
        servers = {}
        for key, server in (("http", daemon.http), ("rtsp", daemon.rtsp)):
            host, port = host_and_port(server.listen)
            if not (is_loopback(host) or is_loopback(self._address) or host in ("0.0.0.0", "::")):
                host = self._address
            servers[key] = server.model_copy(update={"listen": joined_address(host, port and port + 1)})
            if "listen" not in server.model_fields_set:  # a default port that is taken is only a warning
                servers[key].model_fields_set.discard("listen")
        return daemon.model_copy(update=servers)


def _without(config: Config, names: Container[str]) -> Config:
    return replace(config, streams={name: each for name, each in config.streams.items() if name not in names})


def _problem_with(stream: StreamSettings) -> str | None:
    try:
        check_stream(stream)
        curve_keys(stream.curve)
    except StreamerError as error:
        return one_line(str(error))
    return None


def _can_end(stream: StreamSettings) -> bool:
    return source_kind(stream.source).is_file and not stream.loop
