"""Prometheus metrics. There is one registry, in the sink, and it reads the board when it is scraped."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, disable_created_metrics, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamer.daemon.streams import Station
from streamer.events.reporter import Reporter
from streamer.servers.status import ROLES, Board

_LATENCY_BUCKETS = (0.002, 0.005, 0.01, 0.02, 0.033, 0.05, 0.1, 0.2, 0.5, 1, 2, 5)


@dataclass(frozen=True)
class Reading:
    """A metric of each stream: a counter if its name ends in `_total`.

    With a `label`, `read` gives a mapping.
    """

    name: str
    meaning: str
    read: Callable[[Station], Any]
    label: str | None = None


def _of_outputs(read: Callable[[Any], float]) -> Callable[[Station], dict[str, float]]:
    return lambda station: {health.label: read(health) for health in station.healths}


def _measured(name: str) -> Callable[[Station], Any]:
    return lambda s: (
        s.channel.latest.measurements.get(name) if s.channel.latest and s.channel.state == "live" else None
    )


def _inspected(read: Callable[[Reporter], Mapping[str, int]]) -> Callable[[Station], Mapping[str, int]]:
    return lambda station: read(station.reporter) if station.inspects else {}


def _thresholds(station: Station) -> dict[str, float]:
    return {str(index): level for index, level in enumerate(_measured("thresholds")(station) or ())}


READINGS = (
    Reading("frames_captured_total", "Frames that the source gave.", lambda s: s.tally.captured),
    Reading(
        "frames_published_total", "Frames enhanced and handed to the outputs.", lambda s: s.tally.published
    ),
    Reading(
        "frames_dropped_total", "Frames captured but never published.", lambda s: s.tally.dropped, "reason"
    ),
    Reading(
        "frames_in_flight", "Frames captured, and not yet published or dropped.", lambda s: s.tally.in_flight
    ),
    Reading("source_up", "1 while the source gives frames.", lambda s: s.channel.state == "live"),
    Reading("viewers", "Clients that are watching.", lambda s: s.channel.viewers, "protocol"),
    Reading(
        "viewer_frames_skipped_total",
        "Frames that slow viewers missed.",
        lambda s: s.channel.skipped,
        "protocol",
    ),
    Reading(
        "output_up", "1 unless the output is failing.", _of_outputs(lambda h: h.problem is None), "output"
    ),
    Reading(
        "output_frames_total", "Frames that the output delivered.", _of_outputs(lambda h: h.frames), "output"
    ),
    Reading(
        "output_frames_dropped_total",
        "Frames that the output lost.",
        _of_outputs(lambda h: h.dropped),
        "output",
    ),
    Reading("step_seconds_total", "CPU time spent on each step.", lambda s: s.tally.seconds, "step"),
    Reading("picture_level", "The input's mean level, 0 to 255.", _measured("level")),
    Reading("picture_noise", "The input's noise, in levels.", _measured("noise")),
    Reading("picture_gain", "How much the tone steps amplify.", _measured("gain")),
    Reading("picture_sharpness", "How crisp the input's edges are, 0 to 1.", lambda s: s.watch.sharpness),
    Reading("mask_foreground_ratio", "The share of the mask that is not 0.", _measured("foreground")),
    Reading("threshold", "Segmentation's thresholds, in levels.", _thresholds, "index"),
    Reading("objects", "Objects in view.", _measured("objects")),
    Reading("parts_total", "Parts judged.", _inspected(lambda r: r.verdicts), "verdict"),
    Reading("part_faults_total", "Why parts failed.", _inspected(lambda r: r.faults), "reason"),
    Reading(
        "gaps_total", "Times that parts may have gone by unjudged.", _inspected(lambda r: r.gaps), "reason"
    ),
    Reading("scene_cuts_total", "Sudden changes of the whole scene.", lambda s: s.cuts),
    Reading(
        "camera_fault", "1 while the camera seems to have this fault.", lambda s: s.watch.faults, "fault"
    ),
)


class Metrics(Collector):
    def __init__(self, board: Board) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._board = board
        self._registry = CollectorRegistry()
        self._registry.register(self)
        self.latency = Histogram(
            "streamer_frame_latency_seconds",
            "Time from a frame's decoding to its publishing.",
            ["stream"],
            buckets=_LATENCY_BUCKETS,
            registry=self._registry,
        )

    def exposition(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        for reading in READINGS:
            kind = CounterMetricFamily if reading.name.endswith("_total") else GaugeMetricFamily
            family = kind(f"streamer_{reading.name}", reading.meaning, labels=["stream", reading.label or ""])
            for name, station in self._board.stations.items():
                value = reading.read(station)
                for key, number in value.items() if isinstance(value, Mapping) else [(None, value)]:
                    if number is not None:
                        family.add_metric([name] if key is None else [name, key], number)
            yield family
        meaning = "Processes started again after they died or hung."
        restarts = CounterMetricFamily("streamer_process_restarts_total", meaning, labels=["role"])
        for role in ROLES:
            restarts.add_metric([role], self._board.restarts.get(role, 0))
        yield restarts
