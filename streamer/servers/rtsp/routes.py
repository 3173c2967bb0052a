"""How one track's packets reach one client: within its TCP connection, or by UDP."""

import asyncio
import contextlib
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from streamer.servers.rtsp.protocol import RefusalError

_RTP_HEADER = 12


class Route(ABC):
    transport_header: str
    packets = octets = 0

    def send_media(self, packets: list[bytes]) -> None:
        self.packets += len(packets)
        self.octets += sum(map(len, packets)) - _RTP_HEADER * len(packets)
        self._send(0, packets)

    def send_report(self, report: bytes) -> None:
        self._send(1, [report])

    @abstractmethod
    def _send(self, which: int, packets: list[bytes]) -> None: ...

    def close(self) -> None:  # noqa: B027  (an interleaved route owns nothing)
        pass


class Interleaved(Route):
    def __init__(self, transport: asyncio.WriteTransport, channels: tuple[int, int]) -> None:
        self._transport, self._marks = transport, [b"$" + channel.to_bytes() for channel in channels]
        self.transport_header = f"RTP/AVP/TCP;unicast;interleaved={channels[0]}-{channels[1]}"

    def _send(self, which: int, packets: list[bytes]) -> None:
        mark = self._marks[which]
        if not self._transport.is_closing():
            self._transport.write(b"".join([mark + len(each).to_bytes(2) + each for each in packets]))


class Udp(Route):
    """A pair of UDP sockets. `on_report` is called for the client's reports, which count as keep-alives."""

    def __init__(
        self, transport: asyncio.BaseTransport, ports: tuple[int, int], on_report: Callable[[], None]
    ) -> None:
        self._client, self._keep_alive = transport.get_extra_info("peername"), on_report
        self._targets = [(self._client[0], port, *self._client[2:]) for port in ports]
        self._sockets = _socket_pair(
            transport.get_extra_info("socket").family, transport.get_extra_info("sockname")
        )
        for which, each in enumerate(self._sockets):
            asyncio.get_running_loop().add_reader(each, self._receive, which)
        first = self._sockets[0].getsockname()[1]
        self.transport_header = (
            f"RTP/AVP;unicast;client_port={ports[0]}-{ports[1]};server_port={first}-{first + 1}"
        )

    def _receive(self, which: int) -> None:
        with contextlib.suppress(OSError):
            if self._sockets[which].recvfrom(2048)[1][0] == self._client[0]:
                self._keep_alive()

    def _send(self, which: int, packets: list[bytes]) -> None:
        with contextlib.suppress(OSError):  # UDP may lose them anyway
            for packet in packets:
                self._sockets[which].sendto(packet, self._targets[which])

    def close(self) -> None:
        for each in self._sockets:
            asyncio.get_running_loop().remove_reader(each)
            each.close()


def _socket_pair(family: int, local: tuple[Any, ...]) -> list[socket.socket]:
    """An even port for the media, and the next for reports."""
    for _ in range(64):
        with contextlib.suppress(OSError), contextlib.ExitStack() as unless_kept:
            first, second = (
                unless_kept.enter_context(socket.socket(family, socket.SOCK_DGRAM)) for _ in range(2)
            )
            first.bind((local[0], 0, *local[2:]))
            second.bind((local[0], first.getsockname()[1] ^ 1, *local[2:]))
            for each in (first, second):
                each.setblocking(False)
                each.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
            unless_kept.pop_all()
            return sorted((first, second), key=lambda each: each.getsockname()[1])
    raise RefusalError(503, "no UDP ports are free")
