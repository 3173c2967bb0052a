"""The sink of `run`: it hands each stream's frames to its outputs, and runs the servers."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import Coroutine
from dataclasses import replace
from functools import partial
from typing import Any

from streamer.config.daemon import Config, DaemonSettings
from streamer.config.load import hide_secrets_of
from streamer.config.serving import tls_context
from streamer.config.stream import StreamSettings
from streamer.config.tuning import Tuning
from streamer.daemon.streams import RunningStream
from streamer.errors import SettingsError
from streamer.events.tally import Tallies
from streamer.logs import ThrottledLog, redact
from streamer.pipeline.child import STOPPED, ChildContext
from streamer.pipeline.collector import Collector, Control, Skipped, StreamEvent
from streamer.pipeline.compiler import Compiler
from streamer.pipeline.ipc.messages import (
    CameraEdited,
    Closed,
    EditCamera,
    Failed,
    Packets,
    ProcessList,
    Reconfigure,
    Retune,
    StatusLine,
    TryAgain,
    Tuned,
)
from streamer.servers.http.server import HttpServer
from streamer.servers.listeners import Listeners
from streamer.servers.metrics import Metrics
from streamer.servers.onvif.server import OnvifServer
from streamer.servers.rtsp.server import RtspServer
from streamer.servers.status import DaemonStatus, ServedStream
from streamer.stream.live import BRIEF_OUTAGE
from streamer.stream.published import PublishedFrame

log = logging.getLogger(__name__)


class LiveSink:
    """One sink process. `changes` is each stream's tuning, as the sink before this one left it."""

    def __init__(
        self,
        context: ChildContext,
        config: Config,
        changes: dict[str, dict[str, Any]],
        tallies: Tallies,
        listeners: Listeners,
        compiler: Compiler | None,
    ) -> None:
        self._config, self._changes, self._listeners = config, changes, listeners
        self._tallies = tallies
        self._collector = Collector(context, config.streams)
        self._streams: dict[str, RunningStream] = {}
        self._status = DaemonStatus(self._announce_tuning, self._edit_camera, self._streams, config)
        self._status.is_compiling = lambda: compiler is not None and compiler.is_busy
        self._edits: dict[int, asyncio.Future[tuple[int, str]]] = {}
        self._edit_numbers = itertools.count()
        if listeners.rtsp:
            self._status.rtsp_host, self._status.rtsp_port = listeners.rtsp.getsockname()[:2]
        self._metrics = Metrics(self._status)
        self._rtsp = RtspServer(self._status)
        self._failures = ThrottledLog("rendering")
        self._bugs = ThrottledLog("publishing")
        self._captures: dict[str | None, int] = {}
        self._pending: asyncio.Task[None] | None = None
        self._summary = ""
        self._exit_status = 0

    def run(self) -> int:
        # Not asyncio.run, which would wait at the end for every thread, however stuck.
        return asyncio.new_event_loop().run_until_complete(self._serve())

    async def _serve(self) -> int:
        daemon, tls = self._config.daemon, tls_context(self._config.daemon.tls)
        self._tls = tls
        self._onvif = OnvifServer(self._status, self._listeners.http, tls)
        web = HttpServer(self._status, self._metrics, self._onvif)
        for name in self._config.streams:
            self._streams[name] = self._new_stream(name, self._changes.get(name))
        await self._onvif.configure(self._config)
        servers = [await web.start(self._listeners.http, tls)]
        if self._listeners.rtsp:
            servers.append(await self._rtsp.start(self._listeners.rtsp, tls if daemon.rtsp.tls else None))
        if self._listeners.modbus:
            from streamer.servers.modbus import ModbusServer  # few need its library

            servers.append(await ModbusServer(self._status).start(self._listeners.modbus))
        self._report()
        finished = await self._collector.run(self)
        for server in servers:
            server.close()
        await asyncio.gather(web.close(), *map(self._retire, self._streams.values()))
        await asyncio.sleep(0)  # for the goodbyes to go out
        # Told to stop, it leaves as a killed process would: whether the daemon ends is not for it to say.
        return self._exit_status if finished else STOPPED

    def _new_stream(self, name: str, changes: dict[str, Any] | None = None) -> RunningStream:
        self._metrics.latency.labels(name)
        tuning, counters = Tuning(self._config, name, changes), self._collector.counters_of[name]
        running = RunningStream(
            name, self._config, tuning, counters, self._tallies.of(name, self._config.streams)
        )
        running.live.demand.send = partial(self._collector.want, name)
        return running

    async def _retire(self, running: RunningStream) -> None:
        essential = [output.status for output in running.outputs if output.is_essential]
        await running.close()
        self._rtsp.close_sessions(running.live.name)
        if any(output.problem and not output.frames for output in essential):
            self._exit_status = 1

    def on_event(self, stream: str, event: StreamEvent) -> None:
        running = self._streams[stream]
        state = running.live.latest.state
        if isinstance(event, PublishedFrame):
            self._metrics.latency.labels(stream).observe(time.monotonic() - event.decoded_at)
            try:
                running.publish(event)
            except Exception as error:  # noqa: BLE001  (one stream's bug must cost the others nothing)
                self._bugs.report(f"{stream}: {type(error).__name__}", "this is a bug", trace=error)
        elif isinstance(event, Skipped):
            running.live.note_unrendered(event.count, event.answered)
        elif isinstance(event, Packets):
            running.pass_on(event)
        elif isinstance(event, Failed):
            self._failures.report(f"{stream}: {event.reason}", "going on without it")
        elif isinstance(event, Closed):
            running.lose_signal(
                "ended" if event.last else "no signal",
                event.problem and redact(event.problem),
                event.remedy,
                gap="no_signal" if event.problem else None,
            )
            if event.last and event.problem:
                log.error("%s: %s", stream, event.problem)
                self._exit_status = 1
        if running.live.latest.state != state:
            self._report()

    def on_captures_told(self) -> None:
        for running in self._streams.values():
            running.live.demand.update(force=True)

    async def _edit_camera(self, old: str | None, new: str | None, given: dict[str, Any]) -> tuple[int, str]:
        self._edits[number := next(self._edit_numbers)] = asyncio.get_running_loop().create_future()
        self._collector.tell_supervisor(EditCamera(number, old, new, given))
        return await asyncio.shield(self._edits[number])

    def on_control(self, message: Control) -> None:
        if isinstance(message, CameraEdited):
            self._edits.pop(message.number).set_result((message.status, message.error))
            return
        self._on_process_list(message) if isinstance(message, ProcessList) else self._reconfigure(message)
        self._report()

    def _on_process_list(self, process_list: ProcessList) -> None:
        self._status.restarts, self._status.working = process_list.restarts, process_list.working
        self._status.processes = [
            {
                "role": process.role,
                "pid": process.pid,
                **({"stream": process.stream} if process.stream else {}),
            }
            for process in process_list.processes
        ]
        captures = {process.stream: process.number for process in process_list.processes}
        for name, running in self._streams.items():
            if captures.get(name) != self._captures.get(name):
                self._retune(running)
            if name in self._captures and captures.get(name) != self._captures[name]:
                running.lose_signal("no signal", "its capture process is being replaced", gap="restart")
            elif running.follows_a_gap or (not self._captures and process_list.restarts.get("sink")):
                running.follows_a_gap = False
                running.reporter.interrupt("restart" if running.inspects else None)
        self._captures = captures

    def _reconfigure(self, message: Reconfigure) -> None:
        streams = {
            name: StreamSettings.model_validate(values) if values else self._config.streams[name]
            for name, values in message.streams.items()
        }
        daemon = DaemonSettings.model_validate(message.daemon)
        config = self._config = self._status.config = replace(
            self._config,
            daemon=daemon,
            streams=streams,
            chosen=message.chosen,
            added=message.added,
            shows_demo=message.shows_demo,
            made_viewer=message.made_viewer,
        )
        self._collector.expect(streams)
        self._rtsp.check_logins_again()
        with contextlib.suppress(SettingsError):  # it was good a moment ago; the old one stays
            tls_context(daemon.tls, renewing=self._tls)
        old = dict(self._streams)
        self._streams.clear()
        for name, stream in streams.items():
            running = old.pop(name, None)
            if message.streams[name]:
                hide_secrets_of(stream)
                if running:
                    self._follow(running, config)
            self._streams[name] = running or self._new_stream(name, message.changes.get(name))
        for running in old.values():
            self._tallies.forget(running.live.name)
            self._metrics.latency.remove(running.live.name)
            self._rtsp.close_sessions(running.live.name)
            self._run_in_order(running.close())
        self._run_in_order(self._onvif.configure(config))

    def _follow(self, running: RunningStream, config: Config) -> None:
        name = running.live.name
        running.reporter.recipes = config.streams[name].recipe_numbers
        if running.tuning.chosen != config.chosen[name]:
            running.tuning = running.tuning.carried_over(config, name)
            self._retune(running)
        self._collector.tell_capture(name, TryAgain())
        self._run_in_order(running.reconfigure(config))

    def _run_in_order(self, work: Coroutine[None, None, None]) -> None:
        """Do `work` after any earlier work, since two reloads must not overlap."""

        async def after(earlier: asyncio.Task[None] | None) -> None:
            if earlier:
                await asyncio.wait([earlier])
            await work

        self._pending = asyncio.create_task(after(self._pending))

    def _announce_tuning(self, running: ServedStream) -> None:
        self._retune(running)
        self._collector.tell_supervisor(Tuned(running.live.name, running.tuning.changes))

    def _retune(self, running: ServedStream) -> None:
        running.note_tolerances()
        running.live.is_measured = running.is_measured
        running.live.keep_private(running.tuning.settings.privacy.masks)
        self._collector.tell_capture(running.live.name, Retune(running.tuning.settings.model_dump()))

    def _report(self) -> None:
        self._rtsp.close_outdated_sessions()
        asyncio.get_running_loop().call_later(BRIEF_OUTAGE + 0.1, self._rtsp.close_outdated_sessions)
        if (summary := self._status.summary()) != self._summary:
            self._summary = summary
            self._collector.tell_supervisor(StatusLine(summary))
