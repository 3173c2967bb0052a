"""What the servers can see of the daemon."""

import asyncio
import json
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from streamer import __version__
from streamer.config.daemon import Config, DaemonSettings
from streamer.config.tuning import Tuning
from streamer.events.reporter import Reporter
from streamer.events.teaching import Teaching
from streamer.outputs.output_set import OutputSet
from streamer.servers.http.logins import Logins
from streamer.stream.live import LiveStream
from streamer.stream.output_status import OutputStatus

log = logging.getLogger(__name__)

ROLES = ("capture", "worker", "sink")
PROTOCOLS = ("mjpeg", "rtsp")
_MISSED_FRAMES, _MIN_SILENCE = 3, 0.5  # frames and seconds: after both, we no longer claim to see


@dataclass
class ServedStream:
    """A live stream, with all that belongs to it."""

    live: LiveStream
    outputs: OutputSet
    reporter: Reporter
    tuning: Tuning
    source: str  # without its secrets
    is_triggered: bool = False  # its camera may be silent for as long as it likes
    teaching: Teaching = field(default_factory=Teaching)

    def __post_init__(self) -> None:
        self._logged = self._tolerances

    @property
    def _tolerances(self) -> dict[str, object]:
        settings = self.tuning.settings
        return {"recipe": settings.recipe} | {
            f"inspect.{key}": each for key, each in settings.inspect.tolerances.items()
        }

    def note_tolerances(self) -> None:
        """Those that have changed since the last call, whoever has changed them."""
        before, self._logged = self._logged, self._tolerances
        if before["recipe"] != self._logged["recipe"]:
            self.teaching.change_product()
        for key, value in self._logged.items():
            if value != before[key]:
                shown = (
                    "not set" if each is None else json.dumps(each, ensure_ascii=False)
                    for each in (value, before[key])
                )
                log.info("%s: %s is now %s, and was %s", self.live.name, key, *shown)

    @property
    def inspects(self) -> bool:
        return self.tuning.settings.inspect.is_on

    @property
    def can_see(self) -> bool:
        """Whether a part that went by now would be judged."""
        live = self.live
        if not (self.inspects and self.reporter.saw_last_frame and live.latest.state == "live"):
            return False
        if self.is_triggered:
            return True
        allowed = max(_MISSED_FRAMES * self.reporter.frame_interval, _MIN_SILENCE)
        return time.monotonic() - self.reporter.last_frame_at < allowed

    @property
    def is_measured(self) -> bool:
        """Whether a mask or a report is made of each frame."""
        return self.tuning.settings.segment.method != "none" or self.reporter.takes_frames

    @property
    def output_statuses(self) -> list[OutputStatus]:
        outputs = (output.status for output in self.outputs)
        main, *others = (encoder.status for encoder in self.live.encoders)
        used = (status for status in others if status.frames or status.dropped)
        return [main, *used, *outputs, *(output.status for output in self.reporter.outputs)]

    @property
    def measurements(self) -> dict[str, Any]:
        latest = self.live.latest
        return latest.published.measurements if latest.published and latest.state == "live" else {}

    def _inspection_status(self) -> dict[str, Any]:
        recipes = {"recipe": self.tuning.settings.recipe, "recipes": dict(self.reporter.recipes)}
        return {
            **self.reporter.status(),
            "ready": self.can_see,
            **recipes,
            "teaching": self.teaching.status(),
        }

    def status(self) -> dict[str, Any]:
        latest, counters = self.live.latest, self.live.counters
        return {
            "state": latest.state,
            "error": latest.problem,
            "remedy": latest.remedy,
            "source": self.source,
            "width": latest.published and latest.published.size[0],
            "height": latest.published and latest.published.size[1],
            "fps": round(latest.rate, 2),
            "latency_seconds": latest.latency,
            "viewers": by_protocol(self.live.viewers),
            "captured": counters.captured,
            "published": counters.published,
            "unrendered": counters.unrendered,
            "dropped": dict(counters.dropped),
            "in_flight": counters.in_flight,
            "outputs": {
                output.label: {"error": output.problem, "frames": output.frames, "dropped": output.dropped}
                for output in self.output_statuses
            },
            "faults": [fault for fault, present in self.live.camera.faults.items() if present],
            "inspection": self._inspection_status() if self.inspects else None,
            "measurements": self.measurements,
        }


@dataclass
class DaemonStatus:
    """The streams, the processes and the settings in force."""

    on_tuned: Callable[[ServedStream], None]
    edit_camera: Callable[[str | None, str | None, dict[str, Any]], Awaitable[tuple[int, str]]]
    streams: Mapping[str, ServedStream]
    config: Config
    processes: list[dict[str, Any]] = field(default_factory=list)
    restarts: dict[str, int] = field(default_factory=dict)
    rtsp_host: str = ""
    rtsp_port: int | None = None
    working: bool = True
    is_compiling: Callable[[], bool] = lambda: False  # a kernel that is called now may stall the process
    logins: Logins = field(default_factory=Logins)
    _committing: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def settings(self) -> DaemonSettings:
        return self.config.daemon

    @property
    def edits_streams(self) -> bool:
        return bool(self.settings.http.edit_streams) and self.config.template is not None

    @property
    def ready(self) -> bool:
        return any(stream.live.counters.published for stream in self.streams.values())

    @property
    def rtsp_scheme(self) -> str:
        return "rtsps" if self.settings.tls.certificate_file and self.settings.rtsp.tls else "rtsp"

    async def commit(self, stream: ServedStream, patch: Mapping[str, Any]) -> None:
        """Make a change that lasts through a restart. On `SettingsError` or `OutputError` nothing changes."""
        async with self._committing:
            await asyncio.to_thread(stream.tuning.store, patch)
            stream.tuning.adopt(patch)
            self.on_tuned(stream)

    def summary(self) -> str:
        states = {name: stream.live.latest.state for name, stream in self.streams.items()}
        lost = ", ".join(name for name, state in states.items() if state == "no signal")
        live = sum(state == "live" for state in states.values())
        return f"{live} of {len(states)} streams live" + (lost and f"; no signal from {lost}")

    def status(self) -> dict[str, Any]:
        return {
            "version": __version__,
            "rtsp": self.rtsp_port
            and {"scheme": self.rtsp_scheme, "host": self.rtsp_host, "port": self.rtsp_port},
            "needs_login": self.settings.auth.is_required,
            "edit_streams": self.edits_streams,
            "shows_demo": self.config.shows_demo,
            "streams": {
                name: {**stream.status(), "added": name in self.config.added}
                for name, stream in self.streams.items()
            },
            "processes": self.processes,
        }


def by_protocol(counts: Counter[str]) -> dict[str, int]:
    return {protocol: counts[protocol] for protocol in PROTOCOLS}
