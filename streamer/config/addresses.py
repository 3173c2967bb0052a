"""What the text of a source or a listening address means."""

import re
from dataclasses import dataclass
from typing import Literal
from urllib.parse import quote, unquote

from streamer.logs import HIDDEN, redact

SourceKind = Literal["demo", "camera", "network", "path"]
NETWORK_SCHEMES = ("rtsp", "rtsps", "http", "https")

_SCHEME = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]*)://")
_HOST = re.compile(r"(\[[0-9a-fA-F:.%\w]+\]|[\w.-]+)(:\d{1,5})?")


def source_kind(source: str) -> SourceKind:
    if source == "demo":
        return "demo"
    if re.fullmatch(r"[0-9]{1,3}|/dev/video\d+|/dev/v4l/.+", source):
        return "camera"
    return "network" if _SCHEME.match(source) else "path"


@dataclass(frozen=True)
class Url:
    """A URL with its login taken apart, and decoded."""

    scheme: str
    location: str  # host, port, path and query
    username: str = ""
    password: str = ""

    @staticmethod
    def parse(text: str) -> "Url":
        """The password may be percent-encoded, or raw: people paste `@`, `#` and `/` as they are."""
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

    def with_login(self) -> str:
        if not (self.username or self.password):
            return f"{self.scheme}://{self.location}"
        return (
            f"{self.scheme}://{quote(self.username, safe='')}:{quote(self.password, safe='')}@{self.location}"
        )

    def __str__(self) -> str:
        login = f"{quote(self.username, safe='')}:{HIDDEN}@" if self.username or self.password else ""
        return redact(f"{self.scheme}://{login}{self.location}")


def _decoded(text: str) -> str:
    if re.search(r"%(?![0-9a-fA-F]{2})|[@#/? ]", text):  # no encoder would have left these
        return text
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        return text


def shown_source(source: str) -> str:
    return str(Url.parse(source)) if source_kind(source) == "network" else source


def host_and_port(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([^\]]+)\]|([^:\s/]+)):([0-9]{1,5})", address)
    if not match or int(match[3]) > 65535:
        raise ValueError("must be HOST:PORT with a port up to 65535, such as 127.0.0.1:8080")
    return match[1] or match[2], int(match[3])
