"""Telling what an HTTP address gives, and whether it is a camera or a file."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from streamer.media.frame import Frame
from streamer.sources.containers import BRIEF_PROBING, PATIENT_PROBING, awaits_video, open_container
from streamer.sources.errors import WrongPathError
from streamer.sources.http.client import Body, HttpClient
from streamer.sources.http.pictures import HttpPictures, holds_pictures
from streamer.sources.http.playlists import open_playlist
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source
from streamer.sources.video import Video

_SNIFFED_BYTES = 16
_STATE_FALSE_DURATIONS = ("flv", "asf")


def open_http(settings: SourceSettings, threaded: bool) -> Source:
    with contextlib.ExitStack() as unless_opened:
        client = unless_opened.enter_context(contextlib.closing(HttpClient(settings)))
        body = unless_opened.enter_context(contextlib.closing(client.get(client.address)))
        start = body.peek(_SNIFFED_BYTES)
        source: Source
        if holds_pictures(body.content_type, start):
            source = HttpPictures(client, body, settings)
        elif start.lstrip(b"\xef\xbb\xbf").startswith(b"#EXTM3U"):
            source = open_playlist(client, body, settings, threaded)
        elif start.lstrip().lower().startswith((b"<!", b"<html", b"<head", b"<script")):
            raise WrongPathError(
                f"cannot open {client.name}: it is a web page; give the address of the video itself"
            )
        else:
            source = _open_body(client, body, settings, threaded)
        source.resources.push(unless_opened.pop_all())
        return source


class _HttpVideo(Video):
    body: Body

    def _is_whole(self) -> bool:
        return (
            not self.body.is_cut_off if self.body.length else not self._ends_early() and not self._runs_over()
        )

    def frames(self) -> Iterator[tuple[Frame, float | None]]:
        """The frames. What seemed a file turns out to be a camera if it does not end where it said."""
        may_be_live = self._settings.capture.live is None
        try:
            for each in super().frames():
                if may_be_live and not self.info.live and self.body.length is None and self._runs_over():
                    self.info = replace(self.info, live=True, self_paced=True)
                yield each
        finally:
            if may_be_live and not self._is_whole():
                self.info = replace(self.info, live=True)


def _open_body(client: HttpClient, body: Body, settings: SourceSettings, threaded: bool) -> Source:
    # Without ranges, going back means reading all again. Only MP4 is worth that, since its index may be last.
    body.may_seek = body.takes_ranges or (
        body.length is not None and body.peek(_SNIFFED_BYTES)[4:8] == b"ftyp"
    )
    options = {
        **({} if body.may_seek else BRIEF_PROBING),
        "protocol_whitelist": "none" if settings.capture.guarded else "udp,rtp",
    }
    container = open_container(body, client.name, None, options, None, settings.capture.decoder)
    if body.length is None and awaits_video(container, client.name):
        container.close()
        body.close()
        body = client.get(client.address)
        container = open_container(
            body, client.name, None, options | PATIENT_PROBING, None, settings.capture.decoder
        )
    has_duration = bool(container.duration) and container.format.name not in _STATE_FALSE_DURATIONS
    video = _HttpVideo.taking_over(
        container, client.name, settings, threaded, live=not (body.length or has_duration)
    )
    video.body = body
    video.resources.callback(body.close)
    return video
