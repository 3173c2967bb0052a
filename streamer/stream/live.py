"""A live stream, which servers and outputs read from."""

import time
from collections import Counter
from typing import Protocol

from streamer.media.h264 import H264
from streamer.stream.camera_faults import FaultDetector
from streamer.stream.counters import FrameCounters
from streamer.stream.latest_frame import LatestFrame, State
from streamer.stream.overload import OverloadLog
from streamer.stream.published import PublishedFrame
from streamer.stream.shared_encoder import SharedEncoder


class FrameReader(Protocol):
    """Something that takes a stream's frames before they are encoded."""

    @property
    def is_wanted(self) -> bool:
        """Whether it has a use for the next frame. If no reader has, the frame is not copied."""

    def offer(self, item: PublishedFrame) -> None: ...


class LiveStream:
    """One stream's published frames.

    They can be read in three ways: the newest from `latest`, as H.264 from `encoder`, or each one by joining
    `readers`.
    """

    def __init__(self, name: str, counters: FrameCounters, h264: H264, jpeg_quality: int) -> None:
        self.name, self.counters = name, counters
        self.latest = LatestFrame(name, jpeg_quality)
        self.encoder = SharedEncoder(self.latest, h264)
        self.readers: list[FrameReader] = []
        self.camera = FaultDetector()
        self.cuts = 0
        self._overload = OverloadLog(name, counters, self.encoder.status)
        # Servers keep these up, each under its protocol's name.
        self.viewers: Counter[str] = Counter()
        self.skipped: Counter[str] = Counter()  # frames that slow viewers missed

    def publish(self, published: PublishedFrame) -> None:
        self.latest.publish(published, time.monotonic() - published.decoded_at)
        self.encoder.offer(published)
        self._overload.update(published.decoded_at)
        self.camera.update(published.original, published.decoded_at)
        self.cuts += published.measurements["cut"]
        if wanting := [reader for reader in self.readers if reader.is_wanted]:
            copy = published.copy()
            for reader in wanting:
                reader.offer(copy)

    def lose_signal(self, state: State, problem: str | None) -> None:
        self.latest.set_state(state, problem)
        self.encoder.interrupt()
        self.camera = FaultDetector()
