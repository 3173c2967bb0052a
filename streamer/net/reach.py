"""Which hosts a client may have us connect to."""

import contextlib
import re
import socket
import threading
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

from streamer.errors import SourceError, cause_of
from streamer.logs import warn_once
from streamer.net.connect_filter import filter_connections

_DNS_PORT = 53
_this_thread = threading.local()


class LinkLocalError(SourceError):
    def __init__(self) -> None:
        super().__init__("a link-local address is refused here; give the camera an ordinary one")


def is_link_local(host: str) -> bool:
    """Whether any address of this host is link-local, as a cloud's metadata service is."""
    with contextlib.suppress(OSError, UnicodeError):  # connecting will fail too
        found = socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM)
        return any(_is_link_local(ip_address(address)) for *_, (address, *_) in found)
    return False


def check_reach(host: str) -> None:
    if is_link_local(host):
        raise LinkLocalError


def guard_this_thread() -> None:
    """Keep it from link-local addresses for good, wherever a redirect or a name's next answer may lead."""
    if not hasattr(_this_thread, "is_guarded"):
        _this_thread.is_guarded = True
        try:
            filter_connections(_may_be_reached)
        except OSError as error:
            warn_once(
                f"this system gives us no seccomp listener ({cause_of(error)}), "
                "so an added camera is kept from link-local addresses only by its name"
            )


def _is_link_local(address: IPv4Address | IPv6Address) -> bool:
    return (getattr(address, "ipv4_mapped", None) or address).is_link_local


def _may_be_reached(address: IPv4Address | IPv6Address, port: int) -> bool:
    return not _is_link_local(address) or (port == _DNS_PORT and str(address) in _name_servers())


def _name_servers() -> list[str]:
    """Those of clouds and of many routers are link-local."""
    with contextlib.suppress(OSError):
        return re.findall(r"(?m)^nameserver\s+([\w.:]+)", Path("/etc/resolv.conf").read_text("latin-1"))
    return []
