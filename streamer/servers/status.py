"""How the whole daemon stands: what the servers and the metrics read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from streamer import __version__
from streamer.config.daemon import DaemonSettings
from streamer.daemon.streams import Station

ROLES = ("capture", "worker", "sink")


@dataclass
class Board:
    settings: DaemonSettings
    announce_tuning: Callable[[Station], None]
    stations: dict[str, Station] = field(default_factory=dict)
    processes: list[dict[str, Any]] = field(default_factory=list)
    restarts: dict[str, int] = field(default_factory=dict)
    rtsp_port: int | None = None
    working: bool = True

    @property
    def ready(self) -> bool:
        return any(station.tally.published for station in self.stations.values())

    def summary(self) -> str:
        lost = [name for name, station in self.stations.items() if station.channel.state == "no signal"]
        live = sum(station.channel.state == "live" for station in self.stations.values())
        return f"{live} of {len(self.stations)} streams live" + (
            f"; no signal from {', '.join(lost)}" if lost else ""
        )

    def status(self) -> dict[str, Any]:
        scheme = "rtsps" if self.settings.tls.certificate_file and self.settings.rtsp.tls else "rtsp"
        return {
            "version": __version__,
            "rtsp": self.rtsp_port and {"scheme": scheme, "port": self.rtsp_port},
            "streams": {name: _stream_status(station) for name, station in self.stations.items()},
            "processes": self.processes,
        }


def _stream_status(station: Station) -> dict[str, Any]:
    channel, tally, latest = station.channel, station.tally, station.channel.latest
    return {
        "state": channel.state,
        "error": channel.problem,
        "source": station.source,
        "width": latest and latest.picture.format.width,
        "height": latest and latest.picture.format.height,
        "fps": round(channel.rate, 2),
        "latency_seconds": channel.latency,
        "viewers": dict(channel.viewers),
        "captured": tally.captured,
        "published": tally.published,
        "dropped": dict(tally.dropped),
        "in_flight": tally.in_flight,
        "outputs": {
            health.label: {"error": health.problem, "frames": health.frames, "dropped": health.dropped}
            for health in station.healths
        },
        "faults": [fault for fault, present in station.watch.faults.items() if present],
        "inspection": station.reporter.status() if station.inspects else None,
        "measurements": latest.measurements if latest and channel.state == "live" else {},
    }
