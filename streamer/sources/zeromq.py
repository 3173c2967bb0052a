"""Frames from an imagezmq sender."""

import json
import time
from collections.abc import Iterator

import numpy as np
import zmq

from streamer.errors import SourceError
from streamer.media.arrays import as_integers, checked_image, frame_from_image
from streamer.media.frame import Frame
from streamer.net.zeromq import ZeroMqAddress, ZeroMqSocket, is_zeromq
from streamer.sources.images import decode_image
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source, SourceInfo, SourceKind, check_size


class ZeroMqSource(Source):
    def __init__(self, settings: SourceSettings, threaded: bool) -> None:
        source, curve = settings.source, settings.curve
        self._name, self._timeout = source, settings.capture.timeout
        self._address = ZeroMqAddress.parse(source)
        try:
            self._link = ZeroMqSocket(zmq.REP if self._address.replies else zmq.SUB, self._address, curve)
        except zmq.ZMQError as error:
            raise SourceError(f"cannot open {source}: {zmq.strerror(error.errno or 0).lower()}") from None
        if not self._address.replies:
            self._link.socket.subscribe(b"")
        # A subscriber connects again after a silence, since its connection may have died unclosed.
        self.info = SourceInfo("imagezmq", live=True, self_paced=True, survives_outages=self._address.replies)

    def frames(self) -> Iterator[tuple[Frame, float]]:
        socket = self._link.socket
        while socket.poll(round(1000 * self._timeout)):
            parts = socket.recv_multipart()
            if self._address.replies:
                socket.send(b"OK")
            try:
                yield self._frame(parts), time.monotonic()
            except (ValueError, TypeError, LookupError, RecursionError) as error:
                raise SourceError(f"{self._name} sent what is not an imagezmq frame: {error}") from None
        raise SourceError(f"cannot read {self._name}: no frame in time")

    def _frame(self, parts: list[bytes]) -> Frame:
        header, pixels = parts
        described = json.loads(header)
        if "shape" not in described:
            return decode_image(pixels, self._name)
        image = checked_image(np.frombuffer(pixels, str(described["dtype"])).reshape(described["shape"]))
        check_size(image.shape[1], image.shape[0], self._name)
        return frame_from_image(as_integers(image))

    def close(self) -> None:
        self._link.close()


KIND = SourceKind(matches=is_zeromq, check=ZeroMqAddress.parse, open=ZeroMqSource, is_local=True)
