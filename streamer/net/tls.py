"""Which certificates of a camera are trusted."""

import os
import re
import socket
import ssl
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from streamer.errors import cause_of

_PEM = re.compile(rb"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)
_MAX_FILE_BYTES = 1 << 22  # far more than a system's whole bundle


@dataclass(frozen=True)
class Trust:
    """The certificates in a `ca_file`. Each is trusted as an authority, and as a camera's own."""

    certificates: tuple[bytes, ...]  # as DER

    @staticmethod
    def read(path: str) -> "Trust":
        """Read a PEM or DER file, or raise `ValueError` with the reason."""
        try:
            with Path(path).open("rb") as file:
                data = file.read(_MAX_FILE_BYTES)
        except OSError as error:
            raise ValueError(f"cannot read {path}: {cause_of(error)}") from None
        try:
            blocks = [ssl.PEM_cert_to_DER_cert(block.decode()) for block in _PEM.findall(data)]
            trust = Trust(tuple(blocks or [data]))
            trust.context()
        except (ValueError, ssl.SSLError):
            raise ValueError(f"{path} holds no certificate; it must be PEM or DER") from None
        return trust

    def context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=b"".join(self.certificates))
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    @cache  # noqa: B019  (one for each file, for as long as the process lives)
    def pem_path(self) -> str:
        """A PEM file of them, in memory."""
        descriptor = os.memfd_create("streamer-trust")
        os.write(descriptor, "".join(map(ssl.DER_cert_to_PEM_cert, self.certificates)).encode())
        return f"/proc/self/fd/{descriptor}"


def name_to_verify(trust: Trust | None, host: str, port: int, timeout: float) -> str:
    """Check a server's certificate, and give the name under which FFmpeg will accept it. Raises `OSError`.

    That is `host`, unless the certificate is itself in the file. Then it is the certificate's own name.
    """
    context = trust.context() if trust else ssl.create_default_context()
    if trust:
        context.check_hostname = False
        with (
            socket.create_connection((host, port), timeout) as plain,
            context.wrap_socket(plain, server_hostname=host) as secure,
        ):
            if secure.getpeercert(binary_form=True) in trust.certificates:
                details: Any = secure.getpeercert()
                names = [
                    name for kind, name in details.get("subjectAltName", ()) if kind in ("DNS", "IP Address")
                ]
                names += [value for part in details["subject"] for key, value in part if key == "commonName"]
                return str(next(iter(names), host)).replace("*", "any")
        context.check_hostname = True
    with (
        socket.create_connection((host, port), timeout) as plain,
        context.wrap_socket(plain, server_hostname=host),
    ):
        return host


def explain_tls(error: ssl.SSLError) -> str:
    """Why a secure connection failed, with the way out."""
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = (getattr(error, "verify_message", None) or str(error)).rstrip(".")
        return f"its certificate is not trusted ({cause}); to trust that very one, set capture.ca_file"
    return f"the secure connection failed ({str(error.reason or error).lower().replace('_', ' ')})"
