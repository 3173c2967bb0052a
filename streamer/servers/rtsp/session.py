"""One client's playing of one rendition of a stream."""

import asyncio
import contextlib
import math
import secrets
import time
from urllib.parse import quote

import av

from streamer.logs import warn_once
from streamer.media.audio import AudioPacket, AudioTrack
from streamer.media.coded import CodedFrame
from streamer.servers.listeners import hang_up
from streamer.servers.rtsp.routes import Route, Udp
from streamer.servers.rtsp.tracks import RtpAudioTrack, RtpTrack, RtpVideoTrack
from streamer.stream.live import LiveStream
from streamer.stream.rendition import Coded, RenditionName

_REPORT_SECONDS = 3.0
_MAX_UNSENT = 1 << 20  # bytes; past this a client skips to a later key frame
_MAX_UDP_BURST = 150_000  # bytes, which a receiver's default buffer holds
_MAX_STALL = 10.0  # seconds for which a client may take nothing


class Session:
    def __init__(self, stream: LiveStream, view: RenditionName, transport: asyncio.WriteTransport) -> None:
        self.id = secrets.token_hex(8)
        self.stream, self.view, self._rendition = stream, view, stream.rendition_for(view)
        self.path = quote(stream.name) + ("" if view == "enhanced" else f"/{view}")
        self.described = asyncio.Event()  # set at the first key frame, which brings the parameter sets
        self.routes: dict[RtpTrack, Route] = {}
        self.is_over = False
        self._video: RtpVideoTrack | None = None
        self._audio: RtpAudioTrack | None = None
        self._transport = transport
        self._playing, self._awaiting_key = False, True
        self._backlog = 0  # bytes that were sent at once, as it started
        self._sent_until = self._reported = -math.inf
        self._epoch: float | None = None  # the Unix time at which the rendition's time was 0
        self._stalled_since: float | None = None
        if key := self._rendition.recent.last_key:  # the next may be further off than a client waits
            self._on_packet(key)
        self._rendition.subscribe(self._on_packet)

    @property
    def is_outdated(self) -> bool:
        """Whether the client must go: to learn of an outage, or to get the camera's picture after it."""
        stands_in = self._rendition is not self.stream.renditions[self.view]
        return self.stream.is_lost_to_recorders or (stands_in and self.stream.latest.state == "live")

    @property
    def tracks(self) -> list[RtpTrack]:
        return [track for track in (self._video, self._audio) if track]

    def sdp(self) -> str:
        session = f"v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns={self.stream.name}\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n"
        media = (
            f"{track.description}a=control:trackID={number}\r\n" for number, track in enumerate(self.tracks)
        )
        return f"{session}a=control:*\r\na=range:npt=0-\r\n{''.join(media)}"

    def set_playing(self, playing: bool) -> None:
        self.stream.viewers["rtsp"] += playing - self._playing
        if playing and not self._playing:
            self._awaiting_key = True
            self._rendition.ask_for_key_frame()
        self._playing = playing

    def starts_at(self) -> float:
        """The rendition's time from which it will play."""
        first = next(iter(self._missed()), None)
        return first.time + first.delay if isinstance(first, CodedFrame) else self._rendition.now()

    def catch_up(self) -> None:
        if missed := self._missed():
            self._backlog = self._rendition.recent.size
            for item in missed:
                self._on_packet(item)

    def _missed(self) -> list[Coded]:
        """All since the camera's last key frame, if that is news. Over UDP, a large burst would be lost."""
        recent, over_udp = self._rendition.recent, any(isinstance(each, Udp) for each in self.routes.values())
        is_news = bool(recent.items) and recent.items[0].time > self._sent_until
        return recent.items if is_news and not (over_udp and recent.size > _MAX_UDP_BURST) else []

    def _on_packet(self, item: Coded) -> None:
        is_key = isinstance(item, CodedFrame) and item.key
        if isinstance(item, CodedFrame) and is_key:
            self._describe(item)
        if not self._playing:
            return
        if self._transport.get_write_buffer_size() > _MAX_UNSENT + self._backlog:
            self._awaiting_key, self._stalled_since = True, self._stalled_since or time.monotonic()
        elif is_key:
            self._awaiting_key, self._stalled_since = False, None
        if self._stalled_since:
            self.stream.skipped["rtsp"] += isinstance(item, CodedFrame)
            if (
                time.monotonic() - self._stalled_since > _MAX_STALL
                and self._transport.get_write_buffer_size()
            ):
                hang_up(self._transport)
            return
        if time.monotonic() - self._reported > _REPORT_SECONDS:
            self._report()  # also while it awaits a key frame, so that the client does not give up
        if not self._awaiting_key:
            self._send(item)

    def _describe(self, key: CodedFrame) -> None:
        if self._video is None:
            self._video, self._audio = RtpVideoTrack(key), self._audio_track(key.layout.audio)
            self.described.set()
            return
        old, new = self._video.layout, key.layout
        has_other_video = (old.codec, old.is_untouched) != (new.codec, new.is_untouched)
        if has_other_video or (old.audio != new.audio and (self._audio or new.audio)):
            self.close()  # only by coming again can the client learn of it

    def _audio_track(self, audio: AudioTrack | None) -> RtpAudioTrack | None:
        try:
            return RtpAudioTrack(audio) if audio else None
        except (av.FFmpegError, ValueError) as error:
            warn_once(f"{self.stream.name}: its sound cannot be served over RTSP: {error}")
            return None

    def _send(self, item: Coded) -> None:
        if isinstance(item, CodedFrame) and self._video and self._video in self.routes:
            self.routes[self._video].send_media(self._video.packets(item))
        audio = self._audio
        if isinstance(item, AudioPacket) and audio and audio in self.routes and audio.source == item.track:
            with contextlib.suppress(av.FFmpegError):  # a damaged packet
                self.routes[audio].send_media(audio.packets(item.data, item.time))
        self._sent_until = max(self._sent_until, item.time)

    def _report(self, bye: bool = False) -> None:
        self._reported, moment = time.monotonic(), self._rendition.now()
        self._epoch = self._epoch or time.time() - moment
        for track, route in self.routes.items():
            route.send_report(track.report(moment, self._epoch, route.packets, route.octets, bye))

    def close(self) -> None:
        """Say goodbye and disconnect, because the stream is gone."""
        if self._playing:
            self._report(bye=True)
        self.end()
        self._transport.close()

    def end(self) -> None:
        if not self.is_over:
            self.is_over = True
            self.set_playing(False)
            self._rendition.unsubscribe(self._on_packet)
            for route in self.routes.values():
                route.close()
            for track in self.tracks:
                track.close()
