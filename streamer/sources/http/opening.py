"""Telling what an HTTP address gives, and whether it is a camera or a file."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import urlsplit

from av.container import InputContainer

from streamer.errors import SourceError
from streamer.media.frame import Frame
from streamer.net.addresses import scheme_of
from streamer.sources.containers import BRIEF_PROBING, open_container
from streamer.sources.errors import WrongPathError
from streamer.sources.http.client import Body, HttpClient
from streamer.sources.http.pictures import HttpPictures, holds_pictures
from streamer.sources.network import url_of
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
            body.close()
            container = _open_playlist(client, body.address, settings)
            source = Video.taking_over(
                container, client.name, settings, threaded, live=container.duration is None
            )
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
    has_duration = bool(container.duration) and container.format.name not in _STATE_FALSE_DURATIONS
    video = _HttpVideo.taking_over(
        container, client.name, settings, threaded, live=not (body.length or has_duration)
    )
    video.body = body
    return video


def _open_playlist(client: HttpClient, address: str, settings: SourceSettings) -> InputContainer:
    """FFmpeg fetches an HLS playlist's segments itself, unless one of them has a certificate to check."""
    capture, url = settings.capture, url_of(settings)
    options = {**BRIEF_PROBING, "rw_timeout": str(round(capture.timeout * 1e6))}
    if not (capture.tls_verify or capture.guarded):
        return open_container(
            url.with_login(),
            client.name,
            "hls",
            {**options, "tls_verify": "0"},
            capture.timeout,
            capture.decoder,
        )
    if url.scheme == urlsplit(address).scheme == "http" and not capture.guarded:
        try:
            plain = {**options, "protocol_whitelist": "http,httpproxy,tcp,crypto"}
            return open_container(
                url.with_login(), client.name, "hls", plain, capture.timeout, capture.decoder
            )
        except SourceError as error:
            if not any("whitelist" in message for message in error.ffmpeg_log):
                raise

    def fetch(part: str, flags: int, how: dict[str, str]) -> Body:
        if scheme_of(part) not in ("http", "https") and capture.guarded:
            raise SourceError(f"cannot open {client.name}: its playlist names what is not plain HTTP")
        if scheme_of(part) not in ("http", "https"):
            reason = "its segments are encrypted or lie elsewhere, and we cannot check their certificates"
            raise SourceError(f"cannot open {client.name}: {reason}; set capture.tls_verify = false")
        return client.get(part, int(how.get("offset", 0)), int(how.get("end_offset", 0)))

    options |= {"http_persistent": "0", "http_multiple": "0", "protocol_whitelist": "none"}
    return open_container(address, client.name, "hls", options, capture.timeout, capture.decoder, fetch)
