"""The sink of `run`: it hands each stream's frames to its outputs, and runs the servers."""

import asyncio
import logging
import time
from collections.abc import Coroutine
from dataclasses import replace
from typing import Any

from streamer.config.daemon import Config, DaemonSettings
from streamer.config.load import keep_secrets_of
from streamer.config.serving import tls_context
from streamer.config.stream import StreamSettings
from streamer.config.tuning import Tuning
from streamer.daemon.streams import Station
from streamer.logs import Trouble, redact
from streamer.media.audio import Sound
from streamer.pipeline.child import STOPPED, Berth
from streamer.pipeline.collector import Collector
from streamer.pipeline.ipc.messages import (
    Closed,
    Failed,
    Opened,
    Reconfigure,
    Retune,
    Roster,
    Standing,
    Tuned,
)
from streamer.servers.http.server import WebServer
from streamer.servers.listeners import Listeners
from streamer.servers.metrics import Metrics
from streamer.servers.rtsp.server import RtspServer
from streamer.servers.status import Board
from streamer.stream.published import Published

log = logging.getLogger(__name__)


class LiveSink:
    """`changes` is each stream's tuning, as the sink before this one left it."""

    def __init__(
        self, berth: Berth, config: Config, changes: dict[str, dict[str, Any]], listeners: Listeners
    ) -> None:
        self._config, self._changes, self._listeners = config, changes, listeners
        self._collector = Collector(berth, config.streams)
        self._board = Board(config.daemon, self._announce_tuning)
        self._board.rtsp_port = listeners.rtsp.getsockname()[1] if listeners.rtsp else None
        self._metrics = Metrics(self._board)
        self._rtsp = RtspServer(self._board)
        self._failures = Trouble("rendering")
        self._captures: dict[str | None, int] = {}
        self._chores: asyncio.Task[None] | None = None
        self._summary = ""
        self._status = 0

    def run(self) -> int:
        # Not asyncio.run, which would wait at the end for every thread, however stuck.
        return asyncio.new_event_loop().run_until_complete(self._serve())

    async def _serve(self) -> int:
        daemon, web = self._config.daemon, WebServer(self._board, self._metrics)
        self._board.stations = {
            name: self._station(name, self._changes.get(name)) for name in self._config.streams
        }
        tls = tls_context(daemon.tls)
        servers = [await web.start(self._listeners.http, tls)]
        if self._listeners.rtsp:
            servers.append(await self._rtsp.start(self._listeners.rtsp, tls if daemon.rtsp.tls else None))
        self._report()
        finished = await self._collector.run(self)
        for server in servers:
            server.close()
        await asyncio.gather(web.close(), *map(self._retire, self._board.stations.values()))
        await asyncio.sleep(0)  # for the goodbyes to go out
        # Told to stop, it leaves as a killed process would: whether the daemon ends is not for it to say.
        return self._status if finished else STOPPED

    def _station(self, name: str, changes: dict[str, Any] | None = None) -> Station:
        self._metrics.latency.labels(name)
        return Station(name, self._config, Tuning(self._config, name, changes), self._collector.tallies[name])

    async def _retire(self, station: Station) -> None:
        recordings = station.recordings
        await station.close()
        self._rtsp.unmount(station)
        if any(health.problem and not health.frames for health in recordings):
            self._status = 1

    def hear(self, stream: str, event: Published | Opened | Closed | Failed | Sound) -> None:
        station = self._board.stations[stream]
        state = station.channel.state
        if isinstance(event, Published):
            self._metrics.latency.labels(stream).observe(time.monotonic() - event.decoded_at)
            station.publish(event)
        elif isinstance(event, Sound):
            station.broadcast.offer_sound(event)
        elif isinstance(event, Failed):
            self._failures.report(f"{stream}: {event.reason}", "going on without it")
        elif isinstance(event, Closed):
            station.lose_signal(
                "ended" if event.last else "no signal",
                event.problem and redact(event.problem),
                gap="no_signal" if event.problem else None,
            )
            if event.last and event.problem:
                log.error("%s: %s", stream, event.problem)
                self._status = 1
        if station.channel.state != state:
            self._report()

    def follow(self, order: Roster | Reconfigure) -> None:
        self._follow_roster(order) if isinstance(order, Roster) else self._reconfigure(order)
        for station in self._board.stations.values():
            self._retune(station)
        self._report()

    def _follow_roster(self, roster: Roster) -> None:
        self._board.restarts, self._board.working = roster.restarts, roster.working
        self._board.processes = [
            {"role": member.role, "pid": member.pid, **({"stream": member.stream} if member.stream else {})}
            for member in roster.members
        ]
        captures = {member.stream: member.number for member in roster.members}
        for name, station in self._board.stations.items():
            if name in self._captures and captures.get(name) != self._captures[name]:
                station.lose_signal("no signal", "its capture process is being replaced", gap="restart")
            elif not self._captures and roster.restarts.get("sink") and station.inspects:
                station.reporter.interrupt("restart")
        self._captures = captures

    def _reconfigure(self, order: Reconfigure) -> None:
        streams = {name: StreamSettings.model_validate(values) for name, values in order.streams.items()}
        daemon = self._board.settings = DaemonSettings.model_validate(order.daemon)
        config = self._config = replace(self._config, daemon=daemon, streams=streams, chosen=order.chosen)
        self._collector.expect(streams)
        self._rtsp.check_logins_again()
        old, self._board.stations = self._board.stations, {}
        for name, stream in streams.items():
            keep_secrets_of(stream)
            if station := old.pop(name, None):
                station.tuning = station.tuning.carried_over(config, name)
                self._in_turn(station.reconfigure(config))
            self._board.stations[name] = station or self._station(name)
        for station in old.values():
            self._metrics.latency.remove(station.name)
            self._rtsp.unmount(station)
            self._in_turn(station.close())

    def _in_turn(self, chore: Coroutine[None, None, None]) -> None:
        """Closing an output takes a moment, and two reloads must not overlap."""

        async def after(earlier: asyncio.Task[None] | None) -> None:
            if earlier:
                await asyncio.wait([earlier])
            await chore

        self._chores = asyncio.create_task(after(self._chores))

    def _announce_tuning(self, station: Station) -> None:
        self._retune(station)
        self._collector.tell_supervisor(Tuned(station.name, station.tuning.changes))

    def _retune(self, station: Station) -> None:
        self._collector.tell_capture(station.name, Retune(station.tuning.settings.model_dump()))

    def _report(self) -> None:
        if (summary := self._board.summary()) != self._summary:
            self._summary = summary
            self._collector.tell_supervisor(Standing(summary))
