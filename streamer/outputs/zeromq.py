"""Frames for imagezmq: JSON, then the BGR bytes or a JPEG."""

import json
from typing import Any, cast

import zmq

from streamer.config.stream import Curve
from streamer.errors import OutputError
from streamer.media.arrays import image_from_frame
from streamer.media.convert import convert
from streamer.media.jpeg import encode_jpeg
from streamer.net.addresses import ZeroMqAddress
from streamer.outputs.output import Output
from streamer.sources.zeromq import Link
from streamer.stream.output_status import Health
from streamer.stream.published import Published
from streamer.stream.views import View, view_of

_REPLY_MILLISECONDS = 3000


class ZeroMqOutput(Output[Published]):
    def __init__(self, health: Health, target: str, curve: Curve, jpeg_quality: int) -> None:
        super().__init__(health, room=2)
        self._address, self._curve, self._quality = ZeroMqAddress.parse(target), curve, jpeg_quality
        self._link: Link | None = None
        self.is_wanted = self._address.replies

    def _socket(self) -> "zmq.Socket[bytes]":
        if self._link is None:
            self._link = Link(zmq.REQ if self._address.replies else zmq.XPUB, self._address, self._curve)
            self.is_wanted = self._address.replies
            if not self._address.replies:
                self.health.trouble.clear()
        return self._link.socket

    def _idle(self) -> None:
        """XPUB tells of the first subscriber's coming and the last one's going."""
        socket = self._socket()
        while not self._address.replies and socket.poll(0):
            self.is_wanted = {b"\1": True, b"\0": False}.get(socket.recv(), self.is_wanted)

    def _write(self, item: Published) -> bool:
        self._idle()
        frame = view_of(item, cast(View, self._address.view))
        header: dict[str, Any] = {
            "msg": self.health.stream,
            "index": item.index,
            "time": item.time,
            "version": 1,
        }
        pixels: Any
        if self._address.jpeg:
            pixels = encode_jpeg(frame, self._quality)
        else:
            pixels = image_from_frame(convert(frame, depth=8))
            header |= {"dtype": "uint8", "shape": pixels.shape}
        socket = self._socket()
        socket.send_multipart([json.dumps(header).encode(), pixels], copy=False)
        if self._address.replies:
            if not socket.poll(_REPLY_MILLISECONDS):
                raise OutputError("the hub does not answer")
            socket.recv_multipart()
        return True

    def _hang_up(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()
