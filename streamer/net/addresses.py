"""What the text of a source or a listening address means."""

import ipaddress
import re
from dataclasses import dataclass, replace
from typing import Literal
from urllib.parse import quote, unquote

from streamer.logs import HIDDEN, redact

SourceKind = Literal["demo", "camera", "network", "zeromq", "genicam", "path"]
ReportKind = Literal["file", "zeromq", "mqtt"]
TargetKind = Literal["file", "push", "zeromq", "device"]
RECORDING_ENDINGS = (".mp4", ".mkv", ".ts")
DEMOS = ("demo", "demo:conveyor")
NETWORK_SCHEMES = ("rtsp", "rtsps", "http", "https")

_ZEROMQ_OPTIONS = {
    "mode": ("pubsub", "reqrep"),
    "format": ("raw", "jpeg"),
    "view": ("enhanced", "original", "mask", "overlay"),
}
_SCHEME = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]*)://")
_HOST = re.compile(r"(\[[0-9a-fA-F:.%\w]+\]|[\w.-]+)(:\d{1,5})?")


def source_kind(source: str) -> SourceKind:
    if source.partition(":")[0] == "demo" and "." not in source:
        return "demo"
    if source.startswith("genicam:"):
        return "genicam"
    if re.fullmatch(r"[0-9]{1,3}|/dev/video\d+|/dev/v4l/.+", source):
        return "camera"
    if source.startswith("zmq+"):
        return "zeromq"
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
        # Cameras take passwords under every name, so only what is plainly harmless is shown of a query.
        location = re.sub(
            r"([?&](?!(?:action|resolution|src)=)[^=&]*=)(?![0-9]{0,2}(?:&|$))[^&]*",
            rf"\1{HIDDEN}",
            self.location,
        )
        if re.match(r"[^/]*:[^@]*@", location):  # perhaps a password that reads as a port and a path
            location = f"{location.partition(':')[0]}:{HIDDEN}@{location.rpartition('@')[2]}"
        return redact(f"{self.scheme}://{login}{location}")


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


def joined_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class ZeroMqAddress:
    """In imagezmq's patterns the publisher binds; or, with `replies`, the hub that receives does."""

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


def target_kind(target: str) -> TargetKind:
    """Raises `ValueError` for one that cannot work."""
    if target.startswith("zmq+"):
        ZeroMqAddress.parse(target)
        return "zeromq"
    if _SCHEME.match(target):
        if Url.parse(target).scheme not in ("rtsp", "rtmp"):
            raise ValueError("must be a file, rtsp://, rtmp://, zmq+tcp://, zmq+ipc:// or /dev/videoN")
        return "push"
    if target.startswith(("/dev/video", "/dev/v4l/")):
        return "device"
    _check_fields(target)
    if not target.lower().endswith(RECORDING_ENDINGS):
        raise ValueError(f"is a file, so it must end in one of {' '.join(RECORDING_ENDINGS)}")
    return "file"


def report_kind(target: str) -> ReportKind:
    """Raises `ValueError` for one that cannot work."""
    if target.startswith("zmq+"):
        ZeroMqAddress.parse(target)
        return "zeromq"
    if _SCHEME.match(target):
        url = Url.parse(target)
        if url.scheme not in ("mqtt", "mqtts"):
            raise ValueError("must be a file, mqtt://, mqtts://, zmq+tcp:// or zmq+ipc://")
        if re.search(r"[#+?\x00-\x1f]", url.location):
            raise ValueError("must not have #, + or ? in its topic")
        mqtt_server(url)
        return "mqtt"
    if target in ("", "-") or "\0" in target:
        raise ValueError("must name a file")
    _check_fields(target)
    return "file"


def mqtt_server(url: Url) -> tuple[str, int]:
    server, usual_port = url.location.partition("/")[0], 8883 if url.scheme == "mqtts" else 1883
    return host_and_port(server if re.search(r":\d+$", server) else f"{server}:{usual_port}")


def shown_report(target: str) -> str:
    return str(Url.parse(target)) if report_kind(target) == "mqtt" else target


def _check_fields(path: str) -> None:
    if re.search(r"\{(?!stream\})\w+\}", path):
        raise ValueError("has an unknown {field}; there is only {stream}")


def shown_target(target: str) -> str:
    if target_kind(target) != "push":
        return target
    url = Url.parse(target)
    if url.scheme == "rtmp":  # all that follows the application is the stream key; alone, it may be the key
        parts = url.location.partition("?")[0].rstrip("/").split("/")
        url = replace(url, location="/".join([*parts[: 2 if len(parts) > 2 else 1], HIDDEN]))
    return str(url)
