"""Receiving SRT through the system's libsrt, which PyAV's wheels leave out."""

import ctypes
import socket
import struct
import sys
import time
from collections.abc import Mapping
from functools import cache

_LIBRARIES = ("libsrt.so.1.5", "libsrt-gnutls.so.1.5", "libsrt.so.1.4", "libsrt-gnutls.so.1.4", "libsrt.so.1")
# From srt.h.
_RCVSYN, _RCVTIMEO, _LATENCY, _PASSPHRASE, _CONNTIMEO, _STREAMID, _IPV6ONLY = 2, 14, 23, 26, 36, 46, 54
_BAD_SECRET, _UNSECURE, _TIMED_OUT = 10, 11, 16  # reasons for a rejection
_MESSAGE_BYTES = 1500
_POLL_SECONDS = 0.05
_MICROSECONDS_FROM = 10_000  # FFmpeg's latency is in microseconds, and everybody else's in milliseconds


@cache
def libsrt() -> ctypes.CDLL | None:
    for name in _LIBRARIES:
        try:
            library = ctypes.CDLL(name)
        except OSError:
            continue
        library.srt_getlasterror_str.restype = library.srt_rejectreason_str.restype = ctypes.c_char_p
        library.srt_setloglevel(0)
        return library
    return None


class SrtReceiver:
    """A connection, as a file for FFmpeg. Raises `OSError`; for a wrong passphrase, `PermissionError`."""

    def __init__(
        self, library: ctypes.CDLL, host: str, port: int, options: Mapping[str, str], timeout: float
    ) -> None:
        family, address = _socket_address(host, port)
        self._srt, self._buffer = library, ctypes.create_string_buffer(_MESSAGE_BYTES)
        self._unread, self._has_ended = b"", False
        library.srt_startup()
        self._socket: int = library.srt_create_socket()
        try:
            self._configure(options, timeout)
            if options.get("mode") == "listener":
                self._accept(family, address, timeout)
            else:
                self._connect(address)
        except OSError:
            self.close()
            raise

    def _configure(self, options: Mapping[str, str], timeout: float) -> None:
        self._set(_CONNTIMEO, round(1000 * timeout))
        self._set(_RCVTIMEO, round(1000 * timeout))
        if latency := int(options.get("latency", 0)):
            self._set(_LATENCY, latency // 1000 if latency >= _MICROSECONDS_FROM else latency)
        for option, key in ((_PASSPHRASE, "passphrase"), (_STREAMID, "streamid")):
            if key in options:
                self._set(option, options[key].encode())

    def _connect(self, address: bytes) -> None:
        if self._srt.srt_connect(self._socket, address, len(address)) < 0:
            reason = self._srt.srt_getrejectreason(self._socket)
            kind = {_BAD_SECRET: PermissionError, _UNSECURE: PermissionError, _TIMED_OUT: TimeoutError}
            raise kind.get(reason, OSError)(self._srt.srt_rejectreason_str(reason).decode())

    def _accept(self, family: int, address: bytes, timeout: float) -> None:
        if family == socket.AF_INET6:
            self._set(_IPV6ONLY, 0)
        self._set(_RCVSYN, 0)
        self._checked(self._srt.srt_bind(self._socket, address, len(address)))
        self._checked(self._srt.srt_listen(self._socket, 1))
        deadline = time.monotonic() + timeout
        while (accepted := self._srt.srt_accept(self._socket, None, None)) < 0:
            if time.monotonic() > deadline:
                raise TimeoutError
            time.sleep(_POLL_SECONDS)
        self.close()
        self._socket = accepted
        self._set(_RCVSYN, 1)

    def _set(self, option: int, value: int | bytes) -> None:
        data = value if isinstance(value, bytes) else value.to_bytes(4, sys.byteorder)
        self._checked(self._srt.srt_setsockflag(self._socket, option, data, len(data)))

    def _checked(self, result: int) -> None:
        if result < 0:
            raise OSError(self._srt.srt_getlasterror_str().decode())

    def read(self, size: int) -> bytes:
        """The next message, or nothing once the sender has gone or fallen silent."""
        if not self._unread and not self._has_ended:
            count = self._srt.srt_recvmsg(self._socket, self._buffer, _MESSAGE_BYTES)
            self._unread, self._has_ended = self._buffer.raw[: max(count, 0)], count <= 0
        data, self._unread = self._unread[:size], self._unread[size:]
        return data

    def close(self) -> None:
        self._srt.srt_close(self._socket)


def _socket_address(host: str, port: int) -> tuple[int, bytes]:
    """The address family, and the address as C has it."""
    family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
    with socket.socket(family, socket.SOCK_DGRAM) as trial:
        trial.connect(address)  # which sends nothing, and shows `connect_filter` what libsrt would not
    start = struct.pack("=H", family) + struct.pack("!H", port)
    packed = socket.inet_pton(family, str(address[0]).partition("%")[0])
    if family == socket.AF_INET:
        return family, start + packed + bytes(8)
    return family, start + bytes(4) + packed + struct.pack("=I", address[-1])
