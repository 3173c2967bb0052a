"""One stream on the RTSP server, for as long as any client wants it."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from typing import Protocol
from urllib.parse import quote

import av

from streamer.media.audio import AudioPacket, AudioTrack
from streamer.media.coded import CodedFrame
from streamer.media.gop import GopCache
from streamer.servers.rtsp.tracks import RtpAudioTrack, RtpTrack, RtpVideoTrack
from streamer.stream.live import LiveStream
from streamer.stream.rendition import RenditionName

log = logging.getLogger(__name__)


class Subscriber(Protocol):
    def deliver(self, track: RtpTrack, packets: list[bytes], key: bool) -> None: ...

    def close(self) -> None: ...


class Mount:
    def __init__(self, stream: LiveStream, view: RenditionName, on_idle: Callable[[], object]) -> None:
        self.stream, self.view, self.rendition = stream, view, stream.renditions[view]
        self.path = quote(stream.name) + ("" if view == "enhanced" else f"/{view}")
        # What a client that starts playing gets first, where it cannot be given a key frame of its own.
        self.recent: GopCache[tuple[RtpTrack, list[bytes], bool]] = GopCache()
        self.recent_since = 0.0
        self._epoch: float | None = None
        self.described = asyncio.Event()  # set at the first key frame, which brings the parameter sets
        self._video: RtpVideoTrack | None = None
        self._audio: RtpAudioTrack | None = None
        self._unplayable: AudioTrack | None = None
        self._clients: list[Subscriber] = []
        self._on_idle = on_idle
        # A newcomer to the camera's own packets gets the recent ones, so their sound is kept from the start.
        self.rendition.subscribe(self._on_packet, with_sound=view == "original")

    @property
    def tracks(self) -> list[RtpTrack]:
        return [track for track in (self._video, self._audio) if track]

    @property
    def epoch(self) -> float:
        """The Unix time at which the rendition's time was 0."""
        self._epoch = self._epoch or time.time() - self.rendition.now()
        return self._epoch

    def sdp(self) -> str:
        session = f"v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns={self.stream.name}\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n"
        media = (
            f"{track.description}a=control:trackID={number}\r\n" for number, track in enumerate(self.tracks)
        )
        return f"{session}a=control:*\r\na=range:npt=0-\r\n{''.join(media)}"

    def join(self, client: Subscriber) -> None:
        self._clients.append(client)

    def set_up(self, track: RtpTrack) -> None:
        """Note that a client takes a track. Many recorders take no sound, so it is fetched only now.

        Once begun it goes on, or the next client would first get what the encoder and the muxer still hold.
        """
        if track is self._audio:
            self.rendition.add_sound(self._on_packet)

    def leave(self, client: Subscriber) -> None:
        self._clients.remove(client)
        if not self._clients:
            self.rendition.unsubscribe(self._on_packet)
            self._on_idle()
            for track in self.tracks:
                track.close()

    def close(self) -> None:
        for client in list(self._clients):
            client.close()

    def _on_packet(self, item: CodedFrame | AudioPacket) -> None:
        if isinstance(item, AudioPacket):
            if self._audio and self._audio.source == item.track:
                with contextlib.suppress(av.FFmpegError):  # a damaged packet
                    self._deliver(self._audio, self._audio.packets(item.data, item.time), key=False)
            return
        if item.key:
            if self._video is None:
                self._video = RtpVideoTrack(item)
            old, new, self.recent_since = self._video.layout, item.layout, item.time + item.delay
            has_other_video = (old.codec, old.is_untouched) != (new.codec, new.is_untouched)
            if has_other_video or (self._audio and self._audio.source != new.audio):
                self.close()  # only by coming again can they learn of the other codec
                return
            if self._audio is None and item.layout.audio not in (None, self._unplayable):
                self._add_audio(item.layout.audio)
                if self._audio and self.described.is_set():
                    self.close()  # they were told that there is no sound
                    return
        if self._video:
            self._deliver(self._video, self._video.packets(item), item.key)
            self.described.set()

    def _add_audio(self, audio: AudioTrack | None) -> None:
        try:
            self._audio = RtpAudioTrack(audio) if audio else None
        except (av.FFmpegError, ValueError) as error:
            log.warning("%s: its sound cannot be served over RTSP: %s", self.stream.name, error)
            self._unplayable = audio

    def _deliver(self, track: RtpTrack, packets: list[bytes], key: bool) -> None:
        if self._video and self._video.layout.is_untouched:
            self.recent.add((track, packets, key), sum(map(len, packets)), key)
        for client in list(self._clients):
            client.deliver(track, packets, key)
