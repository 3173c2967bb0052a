"""Prometheus metrics. The one registry is in the sink, and reads the daemon's status when it is scraped."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, disable_created_metrics, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamer.events.reporter import Reporter
from streamer.servers.status import ROLES, DaemonStatus, ServedStream, by_protocol

_LATENCY_BUCKETS = (0.002, 0.005, 0.01, 0.02, 0.033, 0.05, 0.1, 0.2, 0.5, 1, 2, 5)


@dataclass(frozen=True)
class StreamMetric:
    """A metric of each stream: a counter if its name ends in `_total`.

    With a `label`, `read` gives a mapping.
    """

    name: str
    meaning: str
    read: Callable[[ServedStream], Any]
    label: str | None = None


def _of_outputs(read: Callable[[Any], float]) -> Callable[[ServedStream], dict[str, float]]:
    return lambda stream: {output.label: read(output) for output in stream.output_statuses}


def _measured(name: str) -> Callable[[ServedStream], Any]:
    return lambda stream: stream.measurements.get(name)


def _inspected(read: Callable[[Reporter], Mapping[str, int]]) -> Callable[[ServedStream], Mapping[str, int]]:
    return lambda stream: read(stream.reporter) if stream.inspects else {}


def _thresholds(stream: ServedStream) -> dict[str, float]:
    return {str(index): level for index, level in enumerate(_measured("thresholds")(stream) or ())}


STREAM_METRICS = (
    StreamMetric("frames_captured_total", "Frames that the source gave.", lambda s: s.live.counters.captured),
    StreamMetric(
        "frames_published_total",
        "Frames handed to the outputs, or that none wanted.",
        lambda s: s.live.counters.published,
    ),
    StreamMetric(
        "frames_unrendered_total",
        "Those of the published frames whose picture nobody wanted.",
        lambda s: s.live.counters.unrendered,
    ),
    StreamMetric(
        "frames_dropped_total",
        "Frames captured but never published.",
        lambda s: s.live.counters.dropped,
        "reason",
    ),
    StreamMetric(
        "frames_in_flight",
        "Frames captured, and not yet published or dropped.",
        lambda s: s.live.counters.in_flight,
    ),
    StreamMetric("source_up", "1 while the source gives frames.", lambda s: s.live.latest.state == "live"),
    StreamMetric("viewers", "Clients that are watching.", lambda s: by_protocol(s.live.viewers), "protocol"),
    StreamMetric(
        "viewer_frames_skipped_total",
        "Frames that slow viewers missed.",
        lambda s: by_protocol(s.live.skipped),
        "protocol",
    ),
    StreamMetric(
        "output_up", "1 unless the output is failing.", _of_outputs(lambda o: o.problem is None), "output"
    ),
    StreamMetric(
        "output_disk_full",
        "1 while the output waits for room on its disk.",
        _of_outputs(lambda o: o.is_disk_full),
        "output",
    ),
    StreamMetric(
        "output_frames_total", "Frames that the output delivered.", _of_outputs(lambda o: o.frames), "output"
    ),
    StreamMetric(
        "output_frames_dropped_total",
        "Frames that the output lost.",
        _of_outputs(lambda o: o.dropped),
        "output",
    ),
    StreamMetric(
        "step_seconds_total", "CPU time spent on each step.", lambda s: s.live.counters.seconds, "step"
    ),
    StreamMetric("picture_level", "The input's mean level, 0 to 255.", _measured("level")),
    StreamMetric("picture_noise", "The input's noise, in levels.", _measured("noise")),
    StreamMetric("picture_gain", "How much the tone steps amplify.", _measured("gain")),
    StreamMetric(
        "picture_sharpness", "How crisp the input's edges are, 0 to 1.", lambda s: s.live.camera.sharpness
    ),
    StreamMetric("mask_foreground_ratio", "The share of the mask that is not 0.", _measured("foreground")),
    StreamMetric("threshold", "Segmentation's thresholds, in levels.", _thresholds, "index"),
    StreamMetric("objects", "Objects in view.", _measured("objects")),
    StreamMetric("parts_total", "Parts judged.", _inspected(lambda r: r.verdicts), "verdict"),
    StreamMetric("part_faults_total", "Why parts failed.", _inspected(lambda r: r.faults), "reason"),
    StreamMetric(
        "gaps_total", "Times that parts may have gone by unjudged.", _inspected(lambda r: r.gaps), "reason"
    ),
    StreamMetric("scene_cuts_total", "Sudden changes of the whole scene.", lambda s: s.live.cuts),
    StreamMetric(
        "camera_fault",
        "1 while the camera seems to have this fault.",
        lambda s: s.live.camera.faults,
        "fault",
    ),
)


class Metrics(Collector):
    def __init__(self, daemon: DaemonStatus) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._daemon = daemon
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
        for metric in STREAM_METRICS:
            kind = CounterMetricFamily if metric.name.endswith("_total") else GaugeMetricFamily
            family = kind(f"streamer_{metric.name}", metric.meaning, labels=["stream", metric.label or ""])
            for name, stream in self._daemon.streams.items():
                value = metric.read(stream)
                for key, number in value.items() if isinstance(value, Mapping) else [(None, value)]:
                    if number is not None:
                        family.add_metric([name] if key is None else [name, key], number)
            yield family
        meaning = "Processes started again after they died or hung."
        restarts = CounterMetricFamily("streamer_process_restarts_total", meaning, labels=["role"])
        for role in ROLES:
            restarts.add_metric([role], self._daemon.restarts.get(role, 0))
        yield restarts
