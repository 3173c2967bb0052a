"""One client's playing of one stream."""

import asyncio
import secrets
import time

from streamer.servers.listeners import hang_up
from streamer.servers.rtsp.mount import Mount
from streamer.servers.rtsp.routes import Route, Udp
from streamer.servers.rtsp.tracks import RtpTrack, RtpVideoTrack

_REPORT_SECONDS = 3.0
_MAX_UNSENT = 1 << 20  # bytes; past this a client skips to a later key frame
_MAX_UDP_BURST = 150_000  # bytes, which a receiver's default buffer holds
_MAX_STALL = 10.0  # seconds for which a client may take nothing


class Session:
    def __init__(self, mount: Mount, transport: asyncio.WriteTransport) -> None:
        self.id = secrets.token_hex(8)
        self.mount = mount
        self.routes: dict[RtpTrack, Route] = {}
        self.is_over = False
        self._transport = transport
        self._viewers = mount.stream.viewers
        self._playing = False
        self._awaiting_key = True
        self._backlog = 0  # bytes that were sent at once, as it started
        self._reported = float("-inf")
        self._stalled_since: float | None = None
        mount.join(self)

    def set_playing(self, playing: bool) -> None:
        self._viewers["rtsp"] += playing - self._playing
        if playing and not self._playing:
            self._awaiting_key = True
            self.mount.rendition.ask_for_key_frame()
        self._playing = playing

    def catch_up(self) -> None:
        """Send all since the camera's last key frame. Over UDP, too much at once would be lost."""
        recent, over_udp = self.mount.recent, any(isinstance(route, Udp) for route in self.routes.values())
        if self._playing and self._awaiting_key and not (over_udp and recent.size > _MAX_UDP_BURST):
            self._backlog = recent.size
            for each in recent.items:
                self.deliver(*each)

    def deliver(self, track: RtpTrack, packets: list[bytes], key: bool) -> None:
        if not self._playing:
            return
        if self._transport.get_write_buffer_size() > _MAX_UNSENT + self._backlog:
            self._awaiting_key, self._stalled_since = True, self._stalled_since or time.monotonic()
        elif key:
            self._awaiting_key, self._stalled_since = False, None
        if self._stalled_since:
            self.mount.stream.skipped["rtsp"] += isinstance(track, RtpVideoTrack)
            if (
                time.monotonic() - self._stalled_since > _MAX_STALL
                and self._transport.get_write_buffer_size()
            ):
                hang_up(self._transport)
        if self._awaiting_key:
            return
        if time.monotonic() - self._reported > _REPORT_SECONDS:
            self._report()
        if track in self.routes:
            self.routes[track].send_media(packets)

    def _report(self, bye: bool = False) -> None:
        self._reported, moment = time.monotonic(), self.mount.rendition.now()
        for track, route in self.routes.items():
            route.send_report(track.report(moment, self.mount.epoch, route.packets, route.octets, bye))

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
            for route in self.routes.values():
                route.close()
            self.mount.leave(self)
