"""The sink of `run`: it serves the newest frame of each stream, and the daemon's state."""

import asyncio
import logging
import socket
import time

from aiohttp import web

from streamer.config.addresses import shown_source
from streamer.config.schema import Config
from streamer.logs import redact
from streamer.outputs.board import Board
from streamer.outputs.channel import Channel
from streamer.outputs.metrics import Metrics
from streamer.outputs.published import Published
from streamer.outputs.web.routes import make_app
from streamer.processes.child import STOPPED, Berth
from streamer.processes.collector import Collector
from streamer.processes.messages import Closed, Failed, Opened, Roster

log = logging.getLogger(__name__)

_GOODBYE_SECONDS = 0.3


class LiveSink:
    def __init__(self, berth: Berth, config: Config, http: socket.socket) -> None:
        self._http = http
        self._collector = Collector(berth, config.streams)
        channels = {
            name: Channel(name, shown_source(stream.source), config.daemon.http.jpeg_quality)
            for name, stream in config.streams.items()
        }
        self._board = Board(channels, self._collector.tallies)
        self._metrics = Metrics(self._board)
        self._captures: dict[str | None, int] = {}
        self._status = 0

    def run(self) -> int:
        return asyncio.run(self._serve())

    async def _serve(self) -> int:
        runner = web.AppRunner(
            make_app(self._board, self._metrics), access_log=None, shutdown_timeout=_GOODBYE_SECONDS
        )
        await runner.setup()
        await web.SockSite(runner, self._http).start()
        finished = await self._collector.run(self)
        for channel in self._board.channels.values():
            channel.set_state("ended")
        await runner.cleanup()
        # Told to stop, it leaves as a killed process would: whether the daemon ends is not for it to say.
        return self._status if finished else STOPPED

    def hear(self, stream: str, event: Published | Opened | Closed | Failed) -> None:
        channel = self._board.channels[stream]
        if isinstance(event, Published):
            latency = time.monotonic() - event.decoded_at
            self._metrics.observe_latency(stream, latency)
            channel.publish(event, latency)
        elif isinstance(event, Failed):
            log.error("%s: %s", stream, event.reason)
        elif isinstance(event, Closed):
            channel.set_state("ended" if event.last else "no signal", event.problem and redact(event.problem))
            if event.last and event.problem:
                log.error("%s: %s", stream, event.problem)
                self._status = 1

    def follow(self, roster: Roster) -> None:
        self._board.restarts = roster.restarts
        self._board.processes = [
            {"role": member.role, "pid": member.pid, **({"stream": member.stream} if member.stream else {})}
            for member in roster.members
        ]
        captures = {member.stream: member.number for member in roster.members}
        for name, channel in self._board.channels.items():
            if name in self._captures and captures.get(name) != self._captures[name]:
                channel.set_state("no signal", "its capture process is being replaced")
        self._captures = captures
