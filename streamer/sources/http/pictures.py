"""A camera that sends whole pictures: as an MJPEG stream, or one for each request."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

import av

from streamer.environment import MAX_PIXELS
from streamer.logs import warn_once
from streamer.media.frame import Frame
from streamer.sources.backlog import Backlog
from streamer.sources.errors import NoPictureError
from streamer.sources.http.client import Body, HttpClient
from streamer.sources.http.splitting import JPEG_START, MAX_PICTURE_BYTES, PNG_START, PictureSplitter
from streamer.sources.images import decode_image
from streamer.sources.presentation import Stamped, presented
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source, SourceInfo

DEFAULT_POLLING_RATE = 2.0  # pictures a second, which even a small camera's web server keeps up with
_NAP_SECONDS = 0.25
_OTHER_STILLS = ("image/bmp", "image/webp", "image/tiff", "image/avif", "image/x-portable")


def holds_pictures(content_type: str, start: bytes) -> bool:
    """Whether a response is for `HttpPictures`, by its type and its first bytes."""
    if content_type.startswith(("multipart/", *_OTHER_STILLS)):
        return True
    return start.lstrip(b"\r\n").startswith((JPEG_START, PNG_START, b"--"))


class HttpPictures(Source):
    """The pictures of one response. If it ends after the first, it is asked for again and again."""

    def __init__(self, client: HttpClient, body: Body, settings: SourceSettings) -> None:
        self._client, self._body, self._capture = client, body, settings.capture
        self._decoders = {name: av.CodecContext.create(name, "r") for name in ("mjpeg", "png")}
        for decoder in self._decoders.values():
            decoder.thread_count, decoder.options = 1, {"max_pixels": str(MAX_PIXELS)}
        self._rate = self._capture.fps or DEFAULT_POLLING_RATE
        is_polled = body.content_type.startswith("image/") and body.length is not None
        codec = "png" if body.peek(1).startswith(PNG_START) else "mjpeg"
        self.info = SourceInfo(
            codec, self._rate if is_polled else None, live=self._capture.live is not False, self_paced=True
        )
        self.resources.callback(lambda: self._body.close())

    def frames(self) -> Iterator[tuple[Frame, float | None]]:
        due = time.monotonic()
        while True:
            count = 0
            for stamped in self._frames_of_body():
                count += 1
                if count == 2 and self._capture.fps:
                    warn_once(
                        f"{self._client.name}: capture.fps does not apply to an MJPEG stream; set max_fps"
                    )
                yield stamped
            if count == 0:
                raise NoPictureError(f"cannot read {self._client.name}: what it sends cannot be decoded")
            if count > 1 or not self.info.live:
                return
            due = max(due + 1 / self._rate, time.monotonic())
            while (left := due - time.monotonic()) > 0:
                time.sleep(min(left, _NAP_SECONDS))
                self.last_data_at = time.monotonic()  # this silence is ours
            self._body.close()
            self._body = self._client.get(self._client.address)

    def _frames_of_body(self) -> Iterator[tuple[Frame, float | None]]:
        if not self._body.content_type.startswith(_OTHER_STILLS):
            yield from presented(self._decoded(), None)
        else:
            yield decode_image(self._body.peek(MAX_PICTURE_BYTES), self._client.name), time.monotonic()

    def _decoded(self) -> Iterator[Stamped]:
        splitter, backlog, waited = PictureSplitter(), Backlog(), 0.0
        deadline, has_ended = time.monotonic() + self._capture.timeout, False
        while not has_ended:
            asked = time.monotonic()
            data = self._body.read()
            self.last_data_at = now = time.monotonic()
            waited, has_ended = waited + now - asked, not data
            for picture in splitter.feed(data) if data else splitter.rest():
                skips, waited = backlog.skips(time.monotonic(), waited, key=True), 0.0
                self.skipped += skips
                decoded = [] if skips else self._decode(picture)
                yield from ((each, now) for each in decoded)
                deadline = time.monotonic() + self._capture.timeout if skips or decoded else deadline
            if now > deadline:
                raise NoPictureError(f"cannot read {self._client.name}: what it sends cannot be decoded")

    def _decode(self, picture: bytes) -> list[av.VideoFrame]:
        decoder: Any = self._decoders["png" if picture.startswith(PNG_START) else "mjpeg"]
        packet: av.Packet[Any] = av.Packet(len(picture))  # with the padding that decoders read into
        packet.update(picture)
        packet.is_keyframe = True  # or a PNG is added to the one before it
        with contextlib.suppress(av.FFmpegError):
            return list(decoder.decode(packet))
        return []
