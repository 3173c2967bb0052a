"""How the whole daemon stands, for the status route and the metrics."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from streamer import __version__
from streamer.outputs.channel import Channel

DROP_REASONS = ("overload", "restart", "error")
ROLES = ("capture", "worker", "sink")


@dataclass
class Tally:
    """Every frame captured is published, dropped for a reason, or still in flight."""

    captured: int = 0
    published: int = 0
    dropped: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(DROP_REASONS, 0)))

    @property
    def in_flight(self) -> int:
        return self.captured - self.published - self.dropped.total()


@dataclass
class Board:
    channels: dict[str, Channel]
    tallies: dict[str, Tally]
    processes: list[dict[str, Any]] = field(default_factory=list)
    restarts: dict[str, int] = field(default_factory=dict)

    @property
    def ready(self) -> bool:
        return any(tally.published for tally in self.tallies.values())

    def status(self) -> dict[str, Any]:
        streams = {name: self._stream_status(channel) for name, channel in self.channels.items()}
        return {"version": __version__, "streams": streams, "processes": self.processes}

    def _stream_status(self, channel: Channel) -> dict[str, Any]:
        tally, latest = self.tallies[channel.name], channel.latest
        return {
            "state": channel.state,
            "error": channel.problem,
            "source": channel.source,
            "width": latest and latest.picture.format.width,
            "height": latest and latest.picture.format.height,
            "fps": round(channel.rate, 2),
            "latency_seconds": channel.latency,
            "viewers": channel.viewers,
            "captured": tally.captured,
            "published": tally.published,
            "dropped": dict(tally.dropped),
            "in_flight": tally.in_flight,
            "measurements": latest.measurements if latest and channel.state == "live" else {},
        }
