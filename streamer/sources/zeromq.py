"""Frames from an imagezmq sender, and the sockets that its patterns need."""

import json
import socket as plain_sockets
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zmq
from zmq.auth.thread import ThreadAuthenticator

from streamer.config.serving import curve_keys
from streamer.config.stream import Curve
from streamer.environment import MOST_PIXELS
from streamer.errors import SourceError
from streamer.media.arrays import as_integers, checked_image, frame_from_image
from streamer.media.frame import Frame
from streamer.net.addresses import ZeroMqAddress
from streamer.sources.images import decode_images
from streamer.sources.source import Facts, Source, check_size

_LARGEST_MESSAGE = 3 * MOST_PIXELS
_QUEUED_FRAMES = 2


class Link:
    """One socket, bound or connected, in a context of its own. Raises `zmq.ZMQError`."""

    def __init__(self, kind: int, address: ZeroMqAddress, curve: Curve) -> None:
        self._context = zmq.Context()
        self._doorman: ThreadAuthenticator | None = None
        self.socket = self._context.socket(kind)
        self.socket.linger, self.socket.hwm, self.socket.ipv6 = 0, _QUEUED_FRAMES, "[" in address.endpoint
        self.socket.maxmsgsize = _LARGEST_MESSAGE if kind in (zmq.SUB, zmq.REP) else 4096
        binds = kind in (zmq.XPUB, zmq.REP)
        try:
            self._secure(curve, binds)
            if binds:
                _refuse_to_steal(address.endpoint)
                self.socket.bind(address.endpoint.replace("//localhost:", "//127.0.0.1:"))
            else:
                self.socket.connect(address.endpoint)
        except BaseException:
            self.close()
            raise

    def _secure(self, curve: Curve, binds: bool) -> None:
        if (keys := curve_keys(curve)) is None:
            return
        self.socket.curve_publickey, self.socket.curve_secretkey, self._peers = keys
        if not binds:
            self.socket.curve_serverkey = self._peers[0]
            return
        self.socket.curve_server = True
        if self._peers:
            self._doorman = ThreadAuthenticator(self._context)
            self._doorman.start()
            self._doorman.configure_curve_callback("*", self)

    def callback(self, domain: str, key: bytes) -> bool:
        """Asked by the authenticator."""
        return key in self._peers

    def close(self) -> None:
        if self._doorman:
            self._doorman.stop()
        self._context.destroy()


def _refuse_to_steal(endpoint: str) -> None:
    """ZeroMQ would silently replace another program's ipc socket, or any file of that name."""
    path = Path(endpoint.removeprefix("ipc://"))
    if not endpoint.startswith("ipc://") or not path.exists():
        return
    with plain_sockets.socket(plain_sockets.AF_UNIX) as probe:
        if not path.is_socket() or probe.connect_ex(str(path)) == 0:
            raise zmq.ZMQError(zmq.EADDRINUSE)


class ZeroMqSource(Source):
    def __init__(self, source: str, curve: Curve, timeout: float) -> None:
        self._name, self._timeout = source, timeout
        self._address = ZeroMqAddress.parse(source)
        try:
            self._link = Link(zmq.REP if self._address.replies else zmq.SUB, self._address, curve)
        except zmq.ZMQError as error:
            raise SourceError(f"cannot open {source}: {zmq.strerror(error.errno or 0).lower()}") from None
        if not self._address.replies:
            self._link.socket.subscribe(b"")
        self.facts = Facts("imagezmq", live=True, self_paced=True, patient=True)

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
            return decode_images(pixels, self._name)[0]
        image = checked_image(np.frombuffer(pixels, str(described["dtype"])).reshape(described["shape"]))
        check_size(image.shape[1], image.shape[0], self._name)
        return frame_from_image(as_integers(image))

    def close(self) -> None:
        self._link.close()
