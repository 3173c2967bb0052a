"""Sound and the camera's own packets, between the thread that reads a source and the one that sends them."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable

from msgspec.structs import replace

from streamer.media.audio import AudioPacket, AudioTrack
from streamer.media.coded import CodedFrame
from streamer.pipeline.ipc.messages import Packets
from streamer.sources.source import SourceInfo
from streamer.sources.timeline import Timeline

_MAX_WAITING = 4096  # packets
_GATHERING_SECONDS = 0.08  # a message costs far more than a packet, so they wait for each other


class PacketQueue:
    """Gathers them for the sink. `wake` is called when there is enough for a message."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake, self._lock = wake, threading.Lock()
        self._audio: deque[AudioPacket] = deque(maxlen=_MAX_WAITING)
        self._original: deque[CodedFrame | AudioPacket] = deque(maxlen=_MAX_WAITING)
        self._timeline, self._is_self_paced = Timeline(), False
        self._track: AudioTrack | None = None
        self._has_original: bool | None = None
        self._due = math.inf

    def start_over(self) -> None:
        """Tell a new sink what the old one knew."""
        with self._lock:
            self._audio.extend([AudioPacket(self._track)] if self._track else [])
            self._due = 0.0

    def begin(self, info: SourceInfo, has_original: bool) -> None:
        with self._lock:
            self._timeline.begin(info.rate, info.live)
            self._is_self_paced, self._has_original, self._track = info.self_paced, has_original, None
            self._send_within(0.0)

    def put_audio(self, packet: AudioPacket, frame_time: float | None) -> None:
        """`frame_time` is its time among the decoded frames, if it has one yet."""
        with self._lock:
            self._track = packet.track
            if not packet.data or frame_time is not None:
                self._audio.append(replace(packet, time=frame_time or 0.0))
                self._send_within(_GATHERING_SECONDS if packet.data else 0.0)
            if packet.data and self._has_original:
                moment = self._timeline.place_audio(packet.time, packet.seconds, time.monotonic())
                if moment is not None:
                    self._keep(replace(packet, time=moment))

    def put_frame(self, frame: CodedFrame) -> None:
        with self._lock:
            stamp, arrived = None if math.isnan(frame.time) else frame.time, time.monotonic()
            moment = self._timeline.place(stamp, arrived if self._is_self_paced else None)
            layout = replace(frame.layout, audio=self._track) if self._track else frame.layout
            self._keep(CodedFrame(frame.data, moment, frame.key, layout, frame.delay))

    def _keep(self, item: CodedFrame | AudioPacket) -> None:
        self._original.append(item)
        self._send_within(_GATHERING_SECONDS)

    def _send_within(self, seconds: float) -> None:
        now = time.monotonic()
        self._due = min(self._due, now + seconds)
        if now >= self._due:
            self._wake()

    def stop_gathering(self) -> None:
        """Have the next `take` give whatever waits."""
        with self._lock:
            if self._audio or self._original:
                self._due = 0.0

    def take(self, stream: str, capture: int) -> Packets | None:
        if time.monotonic() < self._due:
            return None
        with self._lock:
            original = [
                (each, None) if isinstance(each, CodedFrame) else (None, each) for each in self._original
            ]
            packets = Packets(stream, capture, list(self._audio), self._has_original, original)
            self._audio.clear()
            self._original.clear()
            self._due = math.inf
        return packets
