"""The pipeline of `run`, wired together: what its supervisor starts, reloads and tells systemd."""

import logging
import math
import time
import zlib
from collections.abc import Callable, Collection
from functools import partial
from operator import attrgetter
from typing import Any

from streamer import systemd
from streamer.config.cameras import AddedCameras, EditError
from streamer.config.daemon import MAX_STREAMS, Config
from streamer.config.modbus_units import GivenUnits
from streamer.config.tuning import Tuning, move_tuning, still_valid
from streamer.daemon.sink import LiveSink
from streamer.errors import StreamerError, UsageError
from streamer.events.tally import Tallies
from streamer.logs import one_line
from streamer.net.zeromq import curve_keys, is_zeromq
from streamer.pipeline.capture import CaptureProcess
from streamer.pipeline.child import ChildContext, ProcessSpec
from streamer.pipeline.compiler import Compiler
from streamer.pipeline.feeds import LiveFeed
from streamer.pipeline.ipc.messages import CameraEdited, EditCamera, Message, Reconfigure, StatusLine, Tuned
from streamer.pipeline.memory import refuse_huge_pages
from streamer.pipeline.pool import start_kernels, worker_specs
from streamer.pipeline.preflight import check_stream, load_files
from streamer.pipeline.supervisor import Supervisor, SupervisorHooks
from streamer.servers.listeners import Listeners, listen, listening
from streamer.servers.status import ROLES

log = logging.getLogger(__name__)

_SOURCE_KEYS = {"source", "username", "password", "loop", "max_fps", "audio", "capture"}
_FIXED_AT_START = (
    "http.listen",
    "rtsp.listen",
    "rtsp.enabled",
    "rtsp.tls",
    "modbus.listen",
    "tls",
    "state_dir",
    "log_format",
    "log_level",
)


class DaemonObserver:
    """What a daemon tells whoever runs it. These defaults write to the log."""

    def on_serving(self, listeners: Listeners, config: Config) -> None:
        listeners.announce(config)

    def on_reload_refused(self, reason: str) -> None:
        log.error("the config was not reloaded, and the running one stays in force: %s", reason)


def run_daemon(config: Config, reread: Callable[[], Config], observer: DaemonObserver | None = None) -> int:
    for stream in config.streams.values():
        check_stream(stream)
    refuse_huge_pages()
    with listening(config.daemon) as listeners:
        _check_onvif_ports(config, in_use=())
        daemon = Daemon(config, reread, listeners, observer or DaemonObserver(), start_kernels())
        return Supervisor(daemon.specs(), daemon).run() or 0


def _check_onvif_ports(config: Config, in_use: Collection[str | None]) -> None:
    """The sink opens these, so that a reload can change them. One that is taken should be refused first."""
    for name, stream in config.streams.items():
        if stream.onvif.listen and stream.onvif.listen not in in_use:
            listen(stream.onvif.listen, f"streams.{name}.onvif.listen").close()


def check_reloadable(old: Config, new: Config) -> None:
    loses_login = old.daemon.auth.is_required and not new.daemon.auth.is_required
    if new.is_blank and (loses_login or not old.is_blank):  # as while an editor has the file cut short
        raise StreamerError("the file is empty, or names no stream")
    for key in _FIXED_AT_START:
        # Half of it would be dangerous: a login dropped, say, while we still listen on the network.
        if attrgetter(key)(old.daemon) != attrgetter(key)(new.daemon):
            raise StreamerError(f"{key}: changing it needs a restart")


class Daemon(SupervisorHooks):
    replaceable, reloads = ROLES, True
    hang_seconds = 20.0  # far longer than any live frame takes, and shorter than systemd's watchdog

    def __init__(
        self,
        config: Config,
        reread: Callable[[], Config],
        listeners: Listeners,
        observer: DaemonObserver,
        compiler: Compiler | None,
    ) -> None:
        self._written, self._cameras = config, AddedCameras(config)
        self._cameras.clear_up()
        if self._cameras.fault:
            log.error("the added cameras are left out: %s", self._cameras.fault)
        self._units = GivenUnits(config)
        config = self._units.numbered(self._cameras.added_to(config))
        self._config, self._reread, self._listeners = config, reread, listeners
        self._observer, self._compiler = observer, compiler
        self._changes: dict[str, dict[str, Any]] = {}
        self._tallies = Tallies(MAX_STREAMS)
        self._summary: str | None = None
        self._refusal = ""
        self._ping_seconds, self._pinged = (systemd.watchdog_seconds() or math.inf) / 4, 0.0
        self.tick_seconds = min(self.tick_seconds, self._ping_seconds)
        for name in config.streams:
            tuning = Tuning(config, name)
            self._changes[name] = tuning.changes
            if tuning.changes:
                log.info("%s: using the tuning saved in %s", name, tuning.path)

    def specs(self) -> list[ProcessSpec]:
        sink = ProcessSpec("sink", self._sink, sockets=self._listeners.sockets)
        captures = [
            ProcessSpec("capture", partial(self._capture, name), name, recipe=self._recipe(name))
            for name in self._config.streams
        ]
        return [sink, *worker_specs(self._config.daemon, shares_time=True), *captures]

    def _recipe(self, name: str) -> str:
        stream = self._config.streams[name]
        curve = curve_keys(stream.curve) if is_zeromq(stream.source) else None
        files = load_files(stream)
        light = None if files.flat_field_gains is None else zlib.crc32(files.flat_field_gains.data)
        source = stream.model_dump_json(include=_SOURCE_KEYS)
        return f"{self._config.daemon.transport} {source} {curve} {light} {files.files}"

    def _sink(self, context: ChildContext) -> int:
        return LiveSink(
            context, self._config, self._changes, self._tallies, self._listeners, self._compiler
        ).run()

    def _capture(self, name: str, context: ChildContext) -> int:
        stream = self._config.streams[name]
        CaptureProcess(
            context,
            name,
            LiveFeed(name, stream),
            stream,
            self._config.daemon.transport == "shm",
            compiler=self._compiler,
        ).run()

    def on_message(self, message: Message, supervisor: Supervisor) -> None:
        if isinstance(message, Tuned) and message.stream in self._config.streams:
            self._changes[message.stream] = message.changes
        elif isinstance(message, EditCamera):
            supervisor.tell_sink(self._edit(message, supervisor))
        elif isinstance(message, StatusLine):
            if self._summary is None:
                self._observer.on_serving(self._listeners, self._config)
            self._summary = message.summary
            self._say_ready()

    def _edit(self, edit: EditCamera, supervisor: Supervisor) -> CameraEdited:
        old, new = edit.old, edit.new
        try:
            checked = self._cameras.edit(self._written, old, new, edit.given, self._check)
            if old and old != new:
                self._pass_on(old, new)
            self._adopt(checked, supervisor, touched=[new])
        except EditError as error:
            return CameraEdited(edit.number, error.status, str(error))
        except StreamerError as error:
            return CameraEdited(
                edit.number, 400 if isinstance(error, UsageError) else 507, one_line(str(error))
            )
        done = "added" if not old else "removed" if not new else "changed" if old == new else f"renamed {new}"
        log.info("%s: the camera was %s", old or new, done)
        if new and new != old:
            self._listeners.announce_streams(self._config, [new])
        return CameraEdited(edit.number, 200)

    def _pass_on(self, old: str, new: str | None) -> None:
        """What is kept under a camera's name goes to its new name, or is forgotten."""
        move_tuning(self._config, old, new)
        if new:
            self._units.rename(old, new)
        if new and old in self._changes:
            self._changes[new] = self._changes.pop(old)

    def _say_ready(self) -> None:
        if self._summary is not None:
            systemd.notify(ready=1, status=self._summary + self._refusal)

    def on_tick(self, working: bool) -> None:
        if self._compiler:
            self._compiler.reap()
        if working and time.monotonic() - self._pinged > self._ping_seconds:
            self._pinged = time.monotonic()
            systemd.notify(watchdog=1)

    def on_sighup(self, supervisor: Supervisor) -> None:
        systemd.notify(reloading=1, monotonic_usec=time.monotonic_ns() // 1000)
        try:
            written = self._reread()
            self._check(new := self._cameras.added_to(written))
            self._adopt(new, supervisor, touched=new.streams)
            self._written = written
            log.info("the config was reloaded; the streams are %s", ", ".join(self._config.streams))
            self._refusal = ""
        except Exception as error:  # noqa: BLE001  (whatever is wrong with it, the cameras must go on)
            self._observer.on_reload_refused(str(error))
            self._refusal = "; the last reload was refused"
        self._say_ready()

    def _check(self, new: Config) -> None:
        old = self._config
        check_reloadable(old, new)
        _check_onvif_ports(new, [stream.onvif.listen for stream in old.streams.values()])
        for name, stream in new.streams.items():
            if name not in old.streams or stream.source != old.streams[name].source:
                check_stream(stream)
            load_files(stream)

    def _adopt(self, checked: Config, supervisor: Supervisor, touched: Collection[str | None]) -> None:
        """Put a config in force. A stream that is not `touched`, and has not changed, is left alone."""
        old, new = self._config, self._units.numbered(checked)
        self._config = new
        self._changes = {
            name: still_valid(changes, old.chosen[name], new.chosen[name]) if name in old.streams else changes
            for name, changes in self._changes.items()
            if name in new.streams
        }
        streams = {
            name: stream.model_dump() if name in touched or stream != old.streams.get(name) else None
            for name, stream in new.streams.items()
        }
        supervisor.tell_sink(
            Reconfigure(
                new.daemon.model_dump(),
                streams,
                new.chosen,
                self._changes,
                new.added,
                new.shows_demo,
                new.made_viewer,
            )
        )
        supervisor.reassign(self.specs())

    def on_stopping(self) -> None:
        systemd.notify(stopping=1, status="stopping")
