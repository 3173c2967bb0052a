"""The camera's own picture: its packets if they are H.264 or H.265, and otherwise one encode of it."""

from collections.abc import Callable, Sequence

from msgspec.structs import replace

from streamer.media.audio import AudioPacket
from streamer.stream.frame_rate import FrameRate
from streamer.stream.latest_frame import LatestFrame
from streamer.stream.rendition import Coded, Rendition
from streamer.stream.shared_encoder import SharedEncoder


class OriginalRendition(Rendition):
    """We cannot ask a camera for a key frame, so a new subscriber first gets all since the last one."""

    def __init__(
        self, latest: LatestFrame, rate: FrameRate, on_subscribers_changed: Callable[[], None]
    ) -> None:
        super().__init__(latest.name, self._follow)
        self.encoder = SharedEncoder(latest, rate, "original", "h264 original", on_subscribers_changed)
        self._has_packets, self._is_masked = True, False

    def now(self) -> float:
        return self.encoder.now() if self._is_encoded else super().now()

    @property
    def _is_encoded(self) -> bool:
        return self._is_masked or not self._has_packets

    def note_source(self, has_packets: bool) -> None:
        self._has_packets = has_packets
        self._follow()

    def note_masks(self, is_masked: bool) -> None:
        """The camera's own packets would show what lies under them."""
        self._is_masked = is_masked
        self._follow()

    def _follow(self) -> None:
        wanted = self._is_encoded and bool(self.subscribers)
        if wanted != bool(self.encoder.subscribers):
            (self.encoder.subscribe if wanted else self.encoder.unsubscribe)(self._send)
        if self._is_encoded:
            self.interrupt()

    def ask_for_key_frame(self) -> None:
        self.encoder.ask_for_key_frame()

    def offer(self, items: Sequence[Coded]) -> None:
        for item in () if self._is_encoded else items:
            is_audio = isinstance(item, AudioPacket)
            moment = self._clock.place_audio(item.time) if is_audio else self._clock.place(item.time)
            if moment is not None:
                placed = replace(item, time=moment)
                self.recent.add(placed, len(item.data), key=not isinstance(item, AudioPacket) and item.key)
                self._send(placed)
