"""The listening sockets.

The supervisor owns them, so clients wait, and are not refused, while a sink restarts.
"""

import asyncio
import contextlib
import logging
import socket
import ssl
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from streamer.config.daemon import Config, DaemonSettings
from streamer.errors import StreamerError
from streamer.net.addresses import host_and_port, joined_address
from streamer.net.interfaces import own_interfaces

log = logging.getLogger(__name__)

GREETING_SECONDS = 10.0  # for a connection's TLS handshake and its first request or login
_TLS_GOODBYE_SECONDS = 0.5


@dataclass(frozen=True)
class Listeners:
    http: socket.socket
    rtsp: socket.socket | None
    modbus: socket.socket | None = None

    @property
    def sockets(self) -> tuple[socket.socket, ...]:
        return tuple(each for each in (self.http, self.rtsp, self.modbus) if each)

    def announce(self, config: Config) -> None:
        secure = bool(config.daemon.tls.certificate_file)
        for address in _addresses(self.modbus) if self.modbus else ():
            log.info("a PLC can read Modbus TCP at %s", address)
        self.announce_streams(config, list(config.streams))
        for address in _addresses(self.http):
            log.info("open %s://%s/", "https" if secure else "http", address)

    def announce_streams(self, config: Config, names: list[str]) -> None:
        scheme = "rtsps" if config.daemon.tls.certificate_file and config.daemon.rtsp.tls else "rtsp"
        path = quote(names[0]) if len(names) == 1 else f"NAME, where NAME is one of {', '.join(names)}"
        for address in _addresses(self.rtsp) if self.rtsp else ():
            log.info("play %s://%s/%s", scheme, address, path)


@contextlib.contextmanager
def listening(settings: DaemonSettings) -> Iterator[Listeners]:
    with contextlib.ExitStack() as stack:
        http, rtsp = stack.enter_context(listen(settings.http.listen, "--listen or http.listen")), None
        try:
            if settings.rtsp.enabled:
                rtsp = stack.enter_context(listen(settings.rtsp.listen, "--rtsp-listen or rtsp.listen"))
        except StreamerError as error:
            if "listen" in settings.rtsp.model_fields_set:
                raise
            log.warning("there is no RTSP: %s", error)  # go2rtc and MediaMTX use this port too
        for_plc = settings.modbus.listen
        yield Listeners(
            http, rtsp, stack.enter_context(listen(for_plc, "modbus.listen")) if for_plc else None
        )


def tls_arguments(tls: ssl.SSLContext | None) -> dict[str, Any]:
    """The arguments of an asyncio server, which by default waits a minute for a silent client."""
    limits = {"ssl_handshake_timeout": GREETING_SECONDS, "ssl_shutdown_timeout": _TLS_GOODBYE_SECONDS}
    return {"ssl": tls, **limits} if tls else {}


def listen(address: str, setting: str) -> socket.socket:
    host, port = host_and_port(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=512, dualstack_ipv6=host == "::")
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0].lower()
        raise StreamerError(f"cannot listen on {address}: {reason}; choose another with {setting}") from None


def _addresses(server: socket.socket) -> list[str]:
    """Where a socket can be reached. For one on every address, those are this machine's on its networks."""
    host, port = server.getsockname()[:2]
    if host not in ("0.0.0.0", "::"):
        return [joined_address(host, port)]
    return [
        f"{each}:{port}"
        for each in [str(each.ip) for each in own_interfaces() if not each.is_loopback] or ["127.0.0.1"]
    ]


def hang_up(transport: asyncio.WriteTransport, politely: bool = False) -> None:
    """Drop a connection and all that is unsent. `politely` closes it properly, if nothing is."""
    # Python raises this for a TLS connection that was closed after its peer had gone.
    with contextlib.suppress(AttributeError):
        if politely and not transport.get_write_buffer_size():
            transport.close()
        else:
            transport.abort()
