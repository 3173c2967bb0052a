"""Messages over ZeroMQ. Each process binds one inbox, and connects to those of the others."""

import contextlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, cast

import msgspec
import numpy as np
import zmq

from streamer.pipeline.ipc.messages import Message

_AT_ONCE, _READABLE = int(zmq.NOBLOCK), int(zmq.POLLIN)  # arithmetic on enums costs more than a message
_VERSION = b"\x01"
_MAX_MESSAGE = 1 << 30  # the largest frame, as 16-bit colour, before and after preparing


def _array_to_parts(array: Any) -> Any:
    if isinstance(array, np.generic):
        return array.item()
    return array.dtype.str, array.shape, array.tobytes()


def _array_from_parts(annotation: type, parts: Any) -> Any:
    dtype, shape, data = parts
    return np.frombuffer(data, dtype).reshape(shape)


_encoder = msgspec.msgpack.Encoder(enc_hook=_array_to_parts)
_decoder: msgspec.msgpack.Decoder[Message] = msgspec.msgpack.Decoder(Message, dec_hook=_array_from_parts)


def encode(message: Message) -> bytes:
    return _VERSION + _encoder.encode(message)


def decode(data: bytes | memoryview) -> Message:
    if data[:1] != _VERSION:
        raise ValueError(f"a message is of version {bytes(data[:1])!r}, not {_VERSION!r}")
    return _decoder.decode(data[1:])


class Sockets:
    """One process's sockets. `folder` is private to the daemon, and `number` is the process's own."""

    def __init__(self, folder: Path, number: int) -> None:
        self._folder = folder
        self._context = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self._context.setsockopt(zmq.MAXMSGSIZE, _MAX_MESSAGE)
        self._context.setsockopt(zmq.RECONNECT_IVL, 20)
        self._peers: dict[int, zmq.Socket[bytes]] = {}
        self.inbox = self._context.socket(zmq.PULL)
        self.inbox.bind(self._address(number))

    def _address(self, number: int) -> str:
        return f"ipc://{inbox_path(self._folder, number)}"

    def send(self, number: int, message: Message, pixels: Sequence[Any] = ()) -> None:
        """Send without waiting. Few frames are in flight, so a full one is a dead peer's."""
        if number not in self._peers:
            self._peers[number] = self._context.socket(zmq.PUSH)
            self._peers[number].connect(self._address(number))
        with contextlib.suppress(zmq.Again):
            if pixels:
                self._peers[number].send_multipart([encode(message), *pixels], _AT_ONCE, copy=False)
            else:
                self._peers[number].send(encode(message), _AT_ONCE)

    def keep_only(self, numbers: Iterable[int]) -> None:
        """Disconnect from all other processes, dropping what was queued for them."""
        for number in self._peers.keys() - set(numbers):
            self._peers.pop(number).close()

    def has_waiting(self) -> bool:
        """Whether a message has arrived. The inbox's descriptor tells of more only after this has said no."""
        return bool(cast(int, self.inbox.get(zmq.EVENTS)) & _READABLE)

    def receive(self) -> tuple[Message, list[memoryview]]:
        """The next message and its pixel parts. Raises `zmq.Again` once the inbox's `rcvtimeo` has passed."""
        parts = [self.inbox.recv(copy=False)]
        while parts[-1].more:
            parts.append(self.inbox.recv(copy=False))
        return decode(parts[0].buffer), [part.buffer for part in parts[1:]]


def inbox_path(folder: Path, number: int) -> Path:
    return folder / str(number)
