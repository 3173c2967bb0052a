"""Events over ZeroMQ: one message of JSON for each."""

import zmq

from streamer.errors import OutputError
from streamer.events.lines import json_line
from streamer.events.queue import Destination, TargetKind
from streamer.events.settings import Report
from streamer.inspection.gaps import Event
from streamer.net.zeromq import Curve, ZeroMqAddress, ZeroMqSocket, is_zeromq
from streamer.stream.output_status import OutputStatus

_SEND_MILLISECONDS, _REPLY_MILLISECONDS = 100, 3000


class ZeroMqReport(Destination):
    """Publishes events, and holds them back while there is no subscriber or one is slow."""

    def __init__(self, status: OutputStatus, target: str, settings: Report, curve: Curve) -> None:
        self._address, self._curve = ZeroMqAddress.parse(target), curve
        self._link: ZeroMqSocket | None = None
        self._subscriptions: set[bytes] = set()

    def deliver(self, events: list[Event]) -> int:
        socket = self._socket()
        if self._address.replies:
            return self._request(socket, events[0]) if events else 0
        while socket.poll(0 if self._subscriptions or not events else _SEND_MILLISECONDS):
            news = socket.recv()
            (self._subscriptions.add if news[:1] == b"\1" else self._subscriptions.discard)(news[1:])
        for count, event in enumerate(events if self._subscriptions else ()):
            try:
                socket.send(json_line(event))
            except zmq.Again:
                return count
        return len(events) if self._subscriptions else 0

    def _request(self, socket: "zmq.Socket[bytes]", event: Event) -> int:
        socket.send(json_line(event))
        if not socket.poll(_REPLY_MILLISECONDS):
            raise OutputError("the receiver does not answer")
        socket.recv_multipart()
        return 1

    def _socket(self) -> "zmq.Socket[bytes]":
        if self._link is None:
            self._link = ZeroMqSocket(
                zmq.REQ if self._address.replies else zmq.XPUB, self._address, self._curve
            )
            self._link.socket.sndtimeo = _SEND_MILLISECONDS
            if not self._address.replies:
                self._link.socket.setsockopt(zmq.XPUB_NODROP, 1)
                self._link.socket.linger = 5 * _SEND_MILLISECONDS
        return self._link.socket

    def disconnect(self) -> None:
        link, self._link, self._subscriptions = self._link, None, set()
        if link:
            link.close()


KIND = TargetKind(
    matches=is_zeromq,
    check=ZeroMqAddress.parse,
    create=ZeroMqReport,
    depends_on=lambda settings, curve: curve,
    is_local=True,
)
