"""Which hosts a client may have us connect to."""

import contextlib
import ipaddress
import socket

from streamer.errors import SourceError


def is_link_local(host: str) -> bool:
    """Whether any address of this host is link-local, as a cloud's metadata service is."""
    with contextlib.suppress(OSError, UnicodeError):  # connecting will fail too
        for *_, (found, *_) in socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM):
            address = ipaddress.ip_address(str(found).partition("%")[0])
            if (getattr(address, "ipv4_mapped", None) or address).is_link_local:
                return True
    return False


def check_reach(host: str) -> None:
    if is_link_local(host):
        raise SourceError("a link-local address is refused here; give the camera an ordinary one")
