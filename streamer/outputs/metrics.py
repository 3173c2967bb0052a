"""Prometheus metrics. There is one registry, in the sink, and it reads the board when it is scraped."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, disable_created_metrics, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamer.outputs.board import ROLES, Board

_LATENCY_BUCKETS = (0.002, 0.005, 0.01, 0.02, 0.033, 0.05, 0.1, 0.2, 0.5, 1, 2, 5)


class Metrics(Collector):
    def __init__(self, board: Board) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._board = board
        self._registry = CollectorRegistry()
        self._registry.register(self)
        self._latency = Histogram(
            "streamer_frame_latency_seconds",
            "Time from a frame's decoding to its publishing.",
            ["stream"],
            buckets=_LATENCY_BUCKETS,
            registry=self._registry,
        )
        for name in board.channels:
            self._latency.labels(name)

    def observe_latency(self, stream: str, seconds: float) -> None:
        self._latency.labels(stream).observe(seconds)

    def exposition(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        captured = _counter("frames_captured", "Frames that the source gave.", "stream")
        published = _counter("frames_published", "Frames enhanced and handed to the outputs.", "stream")
        dropped = _counter("frames_dropped", "Frames captured but never published.", "stream", "reason")
        in_flight = _gauge("frames_in_flight", "Frames captured, and not yet published or dropped.", "stream")
        up = _gauge("source_up", "1 while the source gives frames.", "stream")
        viewers = _gauge("viewers", "Clients that are watching.", "stream")
        restarts = _counter("process_restarts", "Processes started again after they died or hung.", "role")
        for name, channel in self._board.channels.items():
            tally = self._board.tallies[name]
            captured.add_metric([name], tally.captured)
            published.add_metric([name], tally.published)
            for reason, count in tally.dropped.items():
                dropped.add_metric([name, reason], count)
            in_flight.add_metric([name], tally.in_flight)
            up.add_metric([name], channel.state == "live")
            viewers.add_metric([name], channel.viewers)
        for role in ROLES:
            restarts.add_metric([role], self._board.restarts.get(role, 0))
        yield from (captured, published, dropped, in_flight, up, viewers, restarts)


def _counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"streamer_{name}_total", meaning, labels=labels)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"streamer_{name}", meaning, labels=labels)
