"""Finding the pictures in a stream of bytes by their own markers.

Cameras get boundaries, lengths and headers wrong in every way, so none of those is read.
"""

import re

JPEG_START, PNG_START = b"\xff\xd8\xff", b"\x89PNG\r\n\x1a\n"
MAX_PICTURE_BYTES = 64 << 20
_START = re.compile(re.escape(JPEG_START) + b"|" + re.escape(PNG_START))
# Within a JPEG's coded data, 0xFF is followed by 0, by a restart's number or by more of itself.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")
_END_OF_IMAGE, _START_OF_IMAGE, _FIRST_SEGMENT = 0xD9, 0xD8, 0xC0
_PNG_END = b"IEND\xaeB`\x82"


class PictureSplitter:
    """Takes bytes in any pieces, and gives each JPEG or PNG as soon as it is whole."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._scanned = 0  # how far the picture at the buffer's start has been read; 0 if there is none

    def feed(self, data: bytes) -> list[bytes]:
        self._buffer += data
        pictures = []
        while self._find_start() and (
            end := self._png_end() if self._buffer[0] == 0x89 else self._jpeg_end()
        ):
            pictures.append(bytes(self._buffer[:end]))
            del self._buffer[:end]
            self._scanned = 0
        if len(self._buffer) > MAX_PICTURE_BYTES:
            self._buffer, self._scanned = bytearray(), 0
        return pictures

    def rest(self) -> list[bytes]:
        """At the end of the stream: a last picture that lacks its end marker."""
        return [bytes(self._buffer)] if self._scanned else []

    def _find_start(self) -> bool:
        if not self._scanned:
            start = _START.search(self._buffer)
            self._scanned = 2 if start else 0
            del self._buffer[: start.start() if start else -len(PNG_START)]
        return bool(self._scanned)

    def _png_end(self) -> int | None:
        found = self._buffer.find(_PNG_END, self._scanned)
        self._scanned = max(len(self._buffer) - len(_PNG_END), self._scanned)
        return found + len(_PNG_END) if found >= 0 else None

    def _jpeg_end(self) -> int | None:
        """Segments are skipped by their length, since one may hold a thumbnail with markers of its own."""
        buffer = self._buffer
        while marker := _MARKER.search(buffer, self._scanned):
            at, kind = marker.start(), buffer[marker.start() + 1]
            if kind in (_END_OF_IMAGE, _START_OF_IMAGE):  # the next picture ends one that was cut short
                return at + 2 if kind == _END_OF_IMAGE else at
            if at + 4 > len(buffer):
                self._scanned = at
                return None
            self._scanned = (
                at + 2 + (int.from_bytes(buffer[at + 2 : at + 4]) if kind >= _FIRST_SEGMENT else 0)
            )
        self._scanned = max(self._scanned, len(buffer) - 1)
        return None
