"""ZeroMQ addresses, CURVE keys and sockets, as imagezmq's patterns need them."""

import re
import socket as plain_sockets
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import zmq.auth
from pydantic import model_validator
from zmq.auth.thread import ThreadAuthenticator

from streamer.environment import MAX_PIXELS
from streamer.errors import SettingsError
from streamer.net.addresses import host_and_port, is_loopback
from streamer.validation import Section

_MAX_MESSAGE = 3 * MAX_PIXELS
_QUEUED_FRAMES = 2
_KEEPALIVE_SECONDS = 5
_ZEROMQ_OPTIONS = {
    "mode": ("pubsub", "reqrep"),
    "format": ("raw", "jpeg"),
    "view": ("enhanced", "original", "mask", "overlay"),
}


@dataclass(frozen=True)
class ZeroMqAddress:
    """A `zmq+` address with its options. The sender binds, or with `replies` the receiver does."""

    endpoint: str
    replies: bool = False
    jpeg: bool = False
    view: str = "enhanced"

    @staticmethod
    def parse(text: str) -> "ZeroMqAddress":
        endpoint, _, query = text.removeprefix("zmq+").partition("?")
        if endpoint.startswith("tcp://"):
            host_and_port(endpoint.removeprefix("tcp://"))
        elif not re.fullmatch(r"ipc://.+", endpoint) or len(endpoint.encode()) > len("ipc://") + 107:
            raise ValueError("must be zmq+tcp://HOST:PORT, or zmq+ipc://PATH with a path of up to 107 bytes")
        options = dict(part.partition("=")[::2] for part in query.split("&") if part)
        if any(value not in _ZEROMQ_OPTIONS.get(key, ()) for key, value in options.items()):
            known = ", ".join(f"{key}={'|'.join(values)}" for key, values in _ZEROMQ_OPTIONS.items())
            raise ValueError(f"has an unknown option after the ?; there are {known}")
        chosen = {key: options.get(key, values[0]) for key, values in _ZEROMQ_OPTIONS.items()}
        return ZeroMqAddress(endpoint, chosen["mode"] == "reqrep", chosen["format"] == "jpeg", chosen["view"])

    @property
    def is_local(self) -> bool:
        return self.endpoint.startswith("ipc") or is_loopback(
            host_and_port(self.endpoint[len("tcp://") :])[0]
        )


def is_zeromq(address: str) -> bool:
    return address.startswith("zmq+")


class Curve(Section):
    key_file: str | None = None
    """Names our own secret key, made by `streamer keygen`. It turns on CURVE encryption for this stream's
    ZeroMQ sockets.
    """
    peer_files: tuple[str, ...] = ()
    """Lists the public keys of the other side. Where we bind, only their owners may connect. Where we
    connect, the first key is the server's.
    """

    @model_validator(mode="after")
    def _has_own_key(self) -> Self:
        if self.peer_files and not self.key_file:
            raise ValueError("peer_files needs key_file too; make one with `streamer keygen`")
        return self


def curve_keys(curve: Curve) -> tuple[bytes, bytes, list[bytes]] | None:
    """Our public and secret key, and the peers' public ones."""
    if curve.key_file is None:
        return None
    public, secret = _key_pair(curve.key_file, "key_file")
    if secret is None:
        raise SettingsError(f"curve.key_file: {curve.key_file} has no secret key; use the .key_secret file")
    return public, secret, [_key_pair(path, "peer_files")[0] for path in curve.peer_files]


def _key_pair(path: str, key: str) -> tuple[bytes, bytes | None]:
    try:
        pair = zmq.auth.load_certificate(path)
    except (OSError, ValueError):
        pair = None
    if pair is None or any(part is not None and len(part) != 40 for part in pair):
        raise SettingsError(f"curve.{key}: cannot read a ZeroMQ key from {path}")
    return pair


class ZeroMqSocket:
    """One socket, bound or connected, in a context of its own. Raises `zmq.ZMQError`."""

    def __init__(self, kind: int, address: ZeroMqAddress, curve: Curve) -> None:
        self._context = zmq.Context()
        self._authenticator: ThreadAuthenticator | None = None
        self.socket = self._context.socket(kind)
        self.socket.linger, self.socket.hwm, self.socket.ipv6 = 0, _QUEUED_FRAMES, "[" in address.endpoint
        self.socket.maxmsgsize = _MAX_MESSAGE if kind in (zmq.SUB, zmq.REP) else 4096
        # So that a peer which has vanished without closing is noticed within half a minute.
        self.socket.tcp_keepalive, self.socket.tcp_keepalive_idle = 1, _KEEPALIVE_SECONDS
        self.socket.tcp_keepalive_intvl, self.socket.tcp_keepalive_cnt = _KEEPALIVE_SECONDS, 3
        binds = kind in (zmq.XPUB, zmq.REP)
        try:
            self._secure(curve, binds)
            if binds:
                _check_unused(address.endpoint)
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
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", self)

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether a peer with this key may connect. The authenticator calls it."""
        return key in self._peers

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy()


def _check_unused(endpoint: str) -> None:
    """Refuse an ipc path that is in use, since ZeroMQ would silently replace whatever is there."""
    path = Path(endpoint.removeprefix("ipc://"))
    if not endpoint.startswith("ipc://") or not path.exists():
        return
    with plain_sockets.socket(plain_sockets.AF_UNIX) as probe:
        if not path.is_socket() or probe.connect_ex(str(path)) == 0:
            raise zmq.ZMQError(zmq.EADDRINUSE)
