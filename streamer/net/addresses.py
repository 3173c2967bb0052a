"""URLs and listening addresses, and what all kinds of source and target have in common."""

import ipaddress
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated
from urllib.parse import quote, unquote

from pydantic import AfterValidator

from streamer.logs import HIDDEN, redact

_HOST = re.compile(r"(\[[0-9a-fA-F:.%\w]+\]|[\w.-]+)(:\d{1,5})?")


@dataclass(frozen=True, kw_only=True)
class AddressKind:
    """What can be told about one kind of source or target from its address, before it is opened."""

    matches: Callable[[str], object]
    check: Callable[[str], object] = str  # raises `ValueError` for an address that cannot work
    shown: Callable[[str], str] = str  # the address without its secrets
    password: Callable[[str], str] = lambda address: ""  # that which stands within the address
    is_local: bool = False  # it is a device of this machine, or others know it by this machine's address


def scheme_of(address: str) -> str:
    """A URL's scheme in lower case, or "" for what is no URL."""
    match = re.match(r"([a-zA-Z][a-zA-Z0-9+.-]*)://", address)
    return match[1].lower() if match else ""


@dataclass(frozen=True)
class Url:
    """A URL with its login taken apart, and decoded."""

    scheme: str
    location: str  # host, port, path and query
    username: str = ""
    password: str = ""

    @staticmethod
    def parse(text: str) -> "Url":
        """Take a URL apart. Its password may be percent-encoded or raw, since people paste `@` as it is."""
        scheme, rest = text.split("://", 1)
        login, _, host = re.split(r"[/?#]", rest, maxsplit=1)[0].rpartition("@")
        by_the_book = _HOST.fullmatch(host) and (not login or re.search(r"[.:]|^localhost$", host))
        if not by_the_book:
            login = rest.rpartition("@")[0]
        username, _, password = login.partition(":")
        location = rest[len(login) :].removeprefix("@")
        if not _HOST.fullmatch(re.split(r"[/?#]", location, maxsplit=1)[0]):
            raise ValueError(f"must be {scheme}://[USER:PASSWORD@]HOST[:PORT]/PATH")
        return Url(scheme.lower(), location, _decoded(username), _decoded(password))

    def server(self, default_port: int) -> tuple[str, int]:
        """The host and the port."""
        server = re.split(r"[/?#]", self.location, maxsplit=1)[0]
        return host_and_port(server if re.search(r":\d+$", server) else f"{server}:{default_port}")

    def without_stream_key(self) -> "Url":
        """All that follows RTMP's application is the stream key. Alone, the application may be the key."""
        parts = self.location.partition("?")[0].rstrip("/").split("/")
        hidden = "/".join([*parts[: 2 if len(parts) > 2 else 1], HIDDEN])
        return replace(self, location=hidden) if self.scheme.startswith("rtmp") else self

    def with_login(self) -> str:
        if not (self.username or self.password):
            return f"{self.scheme}://{self.location}"
        return (
            f"{self.scheme}://{quote(self.username, safe='')}:{quote(self.password, safe='')}@{self.location}"
        )

    def __str__(self) -> str:
        login = f"{quote(self.username, safe='')}:{HIDDEN}@" if self.username or self.password else ""
        # Cameras take passwords under every name, so only what is plainly harmless is shown of a query.
        location = re.sub(
            r"([?&](?!(?:action|resolution|src|mode|latency|profile|view|channel|subtype)=)[^=&]*=)(?![0-9]{0,2}(?:&|$))[^&]*",
            rf"\1{HIDDEN}",
            self.location,
        )
        if re.match(r"[^/]*:[^@]*@", location):  # perhaps a password that reads as a port and a path
            location = f"{location.partition(':')[0]}:{HIDDEN}@{location.rpartition('@')[2]}"
        return redact(f"{self.scheme}://{login}{location}")


def is_mistyped_url(text: str) -> bool:
    """Whether it seems meant as a URL and is none, as with quotes round it or `rtsp://` left out."""
    has_login = re.match(r"(?i)([^/]*|.*(rtsp|rtmp|http|mqtt|onvif)s?/.*):.*@[\w\[]", text, re.DOTALL)
    return not scheme_of(text) and bool(
        "://" in text or has_login or re.match(r"(?i)(rtsp|rtmp|http|onvif)s?(:|//)", text)
    )


def trimmed(text: str) -> str:
    """A URL without the spaces that were pasted along with it. Anything else is left as it is."""
    bare = text.strip(" \t\r\n\u00a0\u200b\ufeff")
    return bare if scheme_of(bare) else text


def shown_url(address: str) -> str:
    return str(Url.parse(address).without_stream_key())


def password_in_url(address: str) -> str:
    return Url.parse(address).password


def check_fields(path: str) -> None:
    """Raises `ValueError` for a `{field}` in a target's path that we would not fill in."""
    if re.search(r"\{(?!stream\})\w+\}", path):
        raise ValueError("has an unknown {field}; there is only {stream}, and for a recording {view}")


def check_targets(targets: tuple[str, ...], kind_of: Callable[[str], AddressKind]) -> tuple[str, ...]:
    targets = tuple(map(trimmed, targets))
    for number, target in enumerate(targets, start=1):
        try:
            kind_of(target).check(target)
        except ValueError as error:
            raise ValueError(f"target {number} {error}") from None
    return targets


def _decoded(text: str) -> str:
    if re.search(r"%(?![0-9a-fA-F]{2})|[@#/? ]", text):  # no encoder would have left these
        return text
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        return text


def host_and_port(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([^\]]+)\]|([^:\s/]+)):([0-9]{1,5})", address)
    if not match or int(match[3]) > 65535:
        raise ValueError("must be HOST:PORT with a port up to 65535, such as 127.0.0.1:8080")
    return match[1] or match[2], int(match[3])


def joined_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _an_address(address: str) -> str:
    host_and_port(address)
    return address


Address = Annotated[str, AfterValidator(_an_address)]
