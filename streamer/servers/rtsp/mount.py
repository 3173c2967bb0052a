"""One stream on the RTSP server, for as long as any client wants it."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from typing import Protocol

import av

from streamer.daemon.streams import Station
from streamer.media.audio import Sound, SoundTrack
from streamer.media.h264 import CodedFrame
from streamer.servers.rtsp.tracks import AudioTrack, Track, VideoTrack

log = logging.getLogger(__name__)


class Client(Protocol):
    def deliver(self, track: Track, packets: list[bytes], key: bool) -> None: ...

    def close(self) -> None: ...


class Mount:
    def __init__(self, station: Station, when_unwanted: Callable[[], object]) -> None:
        self.station = station
        self.epoch = time.time() - station.broadcast.now()
        self.described = asyncio.Event()  # set at the first key frame, which brings the parameter sets
        self._video: VideoTrack | None = None
        self._audio: AudioTrack | None = None
        self._unplayable: SoundTrack | None = None
        self._clients: list[Client] = []
        self._when_unwanted = when_unwanted
        station.broadcast.listen(self._hear)

    @property
    def tracks(self) -> list[Track]:
        return [track for track in (self._video, self._audio) if track]

    def sdp(self) -> str:
        session = f"v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns={self.station.name}\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n"
        media = (
            f"{track.description}a=control:trackID={number}\r\n" for number, track in enumerate(self.tracks)
        )
        return f"{session}a=control:*\r\na=range:npt=0-\r\n{''.join(media)}"

    def join(self, client: Client) -> None:
        self._clients.append(client)

    def leave(self, client: Client) -> None:
        self._clients.remove(client)
        if not self._clients:
            self.station.broadcast.leave(self._hear)
            self._when_unwanted()
            for track in self.tracks:
                track.close()

    def close(self) -> None:
        for client in list(self._clients):
            client.close()

    def _hear(self, item: CodedFrame | Sound) -> None:
        if isinstance(item, Sound):
            if self._audio and self._audio.source == item.track:
                with contextlib.suppress(av.FFmpegError):  # a damaged packet
                    self._deliver(self._audio, self._audio.packets(item.data, item.time), key=False)
            return
        if item.key:
            self._video = self._video or VideoTrack(item)
            if self._audio and self._audio.source != item.layout.sound:
                self.close()  # only by coming again can they learn of the other codec
                return
            if self._audio is None and item.layout.sound not in (None, self._unplayable):
                self._add_audio(item.layout.sound)
        if self._video:
            self._deliver(self._video, self._video.packets(item), item.key)
            self.described.set()

    def _add_audio(self, sound: SoundTrack | None) -> None:
        try:
            self._audio = AudioTrack(sound) if sound else None
        except (av.FFmpegError, ValueError) as error:
            log.warning("%s: its sound cannot be served over RTSP: %s", self.station.name, error)
            self._unplayable = sound

    def _deliver(self, track: Track, packets: list[bytes], key: bool) -> None:
        for client in list(self._clients):
            client.deliver(track, packets, key)
