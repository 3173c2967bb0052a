"""HLS: choosing among a playlist's sizes, and noticing that nobody writes it any more."""

import contextlib
import io
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import urljoin, urlsplit

from av.container import InputContainer

from streamer.errors import SourceError
from streamer.media.frame import Frame
from streamer.net.addresses import scheme_of
from streamer.sources.containers import BRIEF_PROBING, open_container
from streamer.sources.errors import HungUpError
from streamer.sources.http.client import Body, HttpClient
from streamer.sources.network import url_of
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source
from streamer.sources.video import Video

_MAX_BYTES = 16 << 20  # of a playlist: weeks of segments
_PLAIN_PROTOCOLS = "http,httpproxy,tcp,crypto"
_VARIANT = re.compile(r"(?m)^(#EXT-X-STREAM-INF:.*)\n(?:#(?!EXT-X-STREAM-INF).*\n| *\n)*([^#\s].*)")
_last_said: dict[str, str] = {}  # by each playlist that has been live, when it was lost


def open_playlist(client: HttpClient, body: Body, settings: SourceSettings, threaded: bool) -> Source:
    text, segments_at, narrowed = _text_of(body), body.address, None
    if variants := _VARIANT.findall(text):
        tag, path = max(variants, key=lambda variant: _size_of(variant[0]))
        segments_at = urljoin(body.address, path.strip())
        if len(variants) > 1:  # FFmpeg would fetch them all
            narrowed = "\n".join(["#EXTM3U", *_sound_of(tag, text), tag, path, ""])
    # Until its writer is back, a playlist offers its last seconds again and again, and they are not live.
    if (said := _last_said.get(client.address)) and said == _text_of(client.get(segments_at)):
        raise HungUpError(f"cannot open {client.name}: its playlist has stopped growing")
    container = _opened(client, body.address, narrowed, settings)
    video = _HlsVideo.taking_over(container, client.name, settings, threaded, live=container.duration is None)
    video.client, video.segments_at = client, segments_at
    if container.duration is None:
        _last_said[client.address] = ""
    return video


class _HlsVideo(Video):
    client: HttpClient
    segments_at: str

    def frames(self) -> Iterator[tuple[Frame, float | None]]:
        try:
            yield from super().frames()
        except SourceError:
            self._note_loss()
            raise
        self._note_loss()

    def _note_loss(self) -> None:
        if self.client.address in _last_said:
            with contextlib.suppress(SourceError):
                _last_said[self.client.address] = _text_of(self.client.get(self.segments_at))


def _text_of(body: Body) -> str:
    with contextlib.closing(body):
        return body.peek(_MAX_BYTES).decode("utf-8-sig", "replace").replace("\r", "")


def _attributes(tag: str) -> dict[str, str]:
    return dict(re.findall(r'[:,] *([A-Z0-9-]+)=("[^"]*"|[^,]*)', tag))


def _size_of(tag: str) -> list[int]:
    """A variant's pixels, and then its bit rate. Either is 0 if it is not stated."""
    stated = (
        re.findall(r"[0-9]{1,12}", _attributes(tag).get(key, "")) for key in ("RESOLUTION", "BANDWIDTH")
    )
    return [math.prod(map(int, numbers[:2] or ["0"])) for numbers in stated]


def _sound_of(variant: str, master: str) -> list[str]:
    """The tag of the sound that goes with it, if that has a playlist of its own."""
    group = {("TYPE", "AUDIO"), ("GROUP-ID", _attributes(variant).get("AUDIO"))}
    tags = [tag for tag in re.findall(r"(?m)^#EXT-X-MEDIA:.*", master) if group <= _attributes(tag).items()]
    return sorted(tags, key=lambda tag: _attributes(tag).get("DEFAULT") != "YES")[:1]


def _opened(
    client: HttpClient, address: str, narrowed: str | None, settings: SourceSettings
) -> InputContainer:
    """FFmpeg fetches the segments itself, unless one of them has a certificate to check."""
    capture, url, place = settings.capture, url_of(settings), urlsplit(address)

    def open_with(options: dict[str, str], fetch: object = None) -> InputContainer:
        what: Any = address if fetch else url.with_login()
        if narrowed and (fetch or not client.has_cookies):  # FFmpeg keeps only the cookies that it was sent
            has_login = not fetch and place.netloc.lower() == urlsplit(client.address).netloc.lower()
            what = io.BytesIO(narrowed.encode())  # what it names is found from its own name
            found_at = replace(url, scheme=place.scheme, location=address.partition("://")[2])
            what.name = found_at.with_login() if has_login else address
        options = {**BRIEF_PROBING, "rw_timeout": str(round(capture.timeout * 1e6)), **options}
        return open_container(what, client.name, "hls", options, capture.timeout, capture.decoder, fetch)

    if not (capture.tls_verify or capture.guarded):
        return open_with({"protocol_whitelist": f"{_PLAIN_PROTOCOLS},https,tls,data", "tls_verify": "0"})
    if url.scheme == place.scheme == "http" and not capture.guarded:
        try:
            return open_with({"protocol_whitelist": _PLAIN_PROTOCOLS})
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

    return open_with({"http_persistent": "0", "http_multiple": "0", "protocol_whitelist": "none"}, fetch)
