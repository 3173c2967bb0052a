"""A live stream, which servers and outputs read from."""

import asyncio
import time
from collections import Counter
from typing import Protocol

from streamer.media.audio import AudioPacket
from streamer.stream.camera_faults import FaultDetector
from streamer.stream.counters import FrameCounters
from streamer.stream.demand import Demand
from streamer.stream.frame_rate import FrameRate
from streamer.stream.latest_frame import LatestFrame, State
from streamer.stream.original import OriginalRendition
from streamer.stream.overload import OverloadLog
from streamer.stream.published import PublishedFrame
from streamer.stream.rendition import Rendition, RenditionName
from streamer.stream.settings import RenditionSettings
from streamer.stream.shared_encoder import SharedEncoder

BRIEF_OUTAGE = 8.0  # seconds, in which a camera reconnects or its capture is replaced


class FrameReader(Protocol):
    """Something that takes a stream's frames before they are encoded."""

    @property
    def is_wanted(self) -> bool:
        """Whether it has a use for the next frame. If no reader has, the frame is not copied."""

    def offer(self, item: PublishedFrame) -> None: ...


class LiveStream:
    """One stream's published frames.

    They can be read in three ways: the newest from `latest`, coded from `renditions`, or each one by joining
    `readers`.
    """

    def __init__(self, name: str, counters: FrameCounters, jpeg_quality: int) -> None:
        self.name, self.counters, self.settings = name, counters, RenditionSettings()
        self.demand = Demand(self._wants_every_frame)
        self.latest = LatestFrame(name, jpeg_quality, self.demand)
        self._rate = FrameRate()
        self._main = SharedEncoder(self.latest, self._rate, "enhanced", "h264", self.demand.update)
        self._sub = SharedEncoder(self.latest, self._rate, "enhanced", "h264 sub", self.demand.update)
        self.original = OriginalRendition(self.latest, self._rate, self.demand.update)
        self.renditions: dict[RenditionName, Rendition] = {
            "enhanced": self._main,
            "sub": self._sub,
            "original": self.original,
        }
        self.encoders = self._main, self._sub, self.original.encoder
        self.readers: list[FrameReader] = []
        self.is_measured = False  # whether each frame counts, though nobody may watch
        self.camera = FaultDetector(name)
        self.cuts = 0
        self._masks: tuple[object, ...] = ()
        self._overload = OverloadLog(name, counters, [encoder.status for encoder in self.encoders])
        # Servers keep these up, each under its protocol's name.
        self.viewers: Counter[str] = Counter()
        self.skipped: Counter[str] = Counter()  # frames that slow viewers missed

    def configure(self, settings: RenditionSettings) -> None:
        self.settings = settings
        self._main.configure(settings.h264)
        self.original.encoder.configure(settings.h264)
        self._sub.configure(settings.sub.coding(settings.h264), settings.sub.width, settings.sub.fps)
        for encoder in self.encoders:
            encoder.shows_outages = self.shows_outages

    def keep_private(self, masks: tuple[object, ...]) -> None:
        """From now on, give out nothing that was made without these privacy masks."""
        if masks != self._masks:
            self._masks = masks
            self.original.note_masks(bool(masks))
            self.latest.black_out()
            self.camera = FaultDetector(self.name)

    def fit_to_show(self, published: PublishedFrame) -> PublishedFrame:
        """A frame that was under way before its capture knew of the masks becomes all black."""
        return published.all_black() if self._masks and published.masks != hash(self._masks) else published

    @property
    def shows_outages(self) -> bool:
        return self.settings.outage != "disconnect"

    @property
    def is_off_air(self) -> bool:
        """Whether clients are to be turned away, because the camera is lost."""
        return self.latest.state == "no signal" and not self.shows_outages

    @property
    def is_lost_to_recorders(self) -> bool:
        """Whether recorders are, since a recorder takes any picture for a healthy stream."""
        is_long = (
            self.latest.state == "no signal" and time.monotonic() - self.latest.state_since >= BRIEF_OUTAGE
        )
        return self.is_off_air or (is_long and self.settings.outage == "auto")

    def rendition_for(self, view: RenditionName) -> Rendition:
        """What a new client gets. A lost camera has no picture of its own."""
        return self.renditions["enhanced" if (view, self.latest.state) == ("original", "no signal") else view]

    def _wants_every_frame(self) -> bool:
        is_encoded = any(encoder.subscribers for encoder in self.encoders)
        return is_encoded or self.is_measured or any(reader.is_wanted for reader in self.readers)

    def publish(self, published: PublishedFrame) -> None:
        self.latest.publish(published, time.monotonic() - published.decoded_at)
        self._overload.update(published.decoded_at)
        self.camera.update(published.original, published.decoded_at)
        self.cuts += published.measurements["cut"]
        for reader in self.readers:
            if reader.is_wanted and (copy := self.latest.copy()):
                reader.offer(copy)
        self.demand.update()
        self._rate.update(published)
        for encoder in self.encoders:
            encoder.offer(published)

    def note_unrendered(self, count: int, answered: int) -> None:
        """Note frames that nobody wanted, and the number of the last demand that the capture has met."""
        self.latest.count_frames(count)
        self._rate.note_unrendered(count)
        self.demand.note_answer(answered)
        self.demand.update()

    def offer_audio(self, audio: AudioPacket) -> None:
        for encoder in self.encoders:
            encoder.offer_audio(audio)

    def lose_signal(self, state: State, problem: str | None, remedy: str | None) -> None:
        self.latest.set_state(state, problem, remedy)
        self._rate.interrupt()
        for rendition in (*self.encoders, self.original):
            rendition.interrupt()
        self.camera.interrupt()

    async def close(self) -> None:
        await asyncio.gather(*(encoder.close() for encoder in self.encoders))
