"""Frames for imagezmq: JSON, then the BGR bytes or a JPEG."""

import contextlib
import json
from typing import Any, cast

import zmq

from streamer.errors import OutputError, SettingsError
from streamer.media.arrays import image_from_frame
from streamer.media.convert import convert
from streamer.media.jpeg import encode_jpeg
from streamer.net.zeromq import ZeroMqAddress, ZeroMqSocket, curve_keys, is_zeromq
from streamer.outputs.output import FrameOutput, OutputKind
from streamer.outputs.settings import OutputSettings
from streamer.stream.live import LiveStream
from streamer.stream.output_status import OutputStatus
from streamer.stream.published import PublishedFrame
from streamer.stream.views import View, view_of

_REPLY_MILLISECONDS = 3000


class ZeroMqOutput(FrameOutput):
    def __init__(
        self, status: OutputStatus, stream: LiveStream, target: str, settings: OutputSettings
    ) -> None:
        super().__init__(status, stream)
        self._address, self._curve = ZeroMqAddress.parse(target), settings.curve
        self._link: ZeroMqSocket | None = None
        self.is_wanted = self._address.replies

    def _socket(self) -> "zmq.Socket[bytes]":
        if self._link is None:
            self._link = ZeroMqSocket(
                zmq.REQ if self._address.replies else zmq.XPUB, self._address, self._curve
            )
            self.is_wanted = self._address.replies
            if not self._address.replies:
                self.status.fault_log.clear()
        return self._link.socket

    def _idle(self) -> None:
        """Note whether anybody subscribes. XPUB reports the first one's coming and the last one's going."""
        socket = self._socket()
        while not self._address.replies and socket.poll(0):
            self.is_wanted = {b"\1": True, b"\0": False}.get(socket.recv(), self.is_wanted)

    def _write(self, item: PublishedFrame) -> bool:
        self._idle()
        frame = view_of(item, cast(View, self._address.view))
        header: dict[str, Any] = {
            "msg": self.status.stream,
            "index": item.index,
            "time": item.time,
            "version": 1,
        }
        pixels: Any
        if self._address.jpeg:
            pixels = encode_jpeg(frame, self._stream.latest.jpeg_quality)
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

    def _disconnect(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()


def _keys(stream: LiveStream, settings: OutputSettings) -> object:
    with contextlib.suppress(SettingsError):  # the output will report a key that has gone
        return curve_keys(settings.curve)
    return settings.curve


KIND = OutputKind(
    matches=is_zeromq, check=ZeroMqAddress.parse, create=ZeroMqOutput, depends_on=_keys, is_local=True
)
