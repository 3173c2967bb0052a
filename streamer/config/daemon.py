"""The settings of the daemon as a whole."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from streamer.config.stream import StreamSettings
from streamer.net.addresses import host_and_port
from streamer.validation import Section

CONFIG_VERSION = 1
MAX_STREAMS = 64


def _an_address(address: str) -> str:
    host_and_port(address)
    return address


Address = Annotated[str, AfterValidator(_an_address)]


class Http(Section):
    listen: Address = "127.0.0.1:8080"
    """HOST:PORT. Port 0 takes any that is free."""
    jpeg_quality: int = Field(85, ge=1, le=100)
    """Of MJPEG, snapshots and JPEG over ZeroMQ."""
    max_clients: int = Field(100, ge=1, le=10000)
    """MJPEG viewers at one time. There is room for 64 other connections besides."""
    allowed_hosts: tuple[str, ...] = ()
    """Names by which we may be reached, besides addresses, `localhost` and this machine's name.

    `*` is any.
    """
    allowed_origins: tuple[str, ...] = ()
    """Web sites that may show our pictures, such as `https://dashboard.example`. They can change nothing."""


class Rtsp(Section):
    enabled: bool = True
    """Serve each stream as H.264, at rtsp://HOST:PORT/NAME."""
    listen: Address = "127.0.0.1:8554"
    """HOST:PORT. If the default is taken that is a warning; if one that you chose is, an error."""
    max_clients: int = Field(100, ge=1, le=10000)
    """Connections at one time."""
    session_seconds: int = Field(60, ge=1, le=3600)
    """A client that sends neither a keep-alive nor a report for this long is dropped."""
    tls: bool = True
    """With a certificate, serve `rtsps`. Turn it off for a recorder that knows only `rtsp`."""


class Login(Section):
    username: str | None = Field(None, pattern=r'^[^:"\\\x00-\x1f]+$')
    """With none, there is no such login."""
    password: str | None = Field(None, min_length=1, repr=False)
    """Taken as it is."""
    password_file: str | None = None
    """A file that holds the password."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if bool(self.username) != bool(self.password or self.password_file):
            raise ValueError("a login needs both a username and a password or password_file")
        return self


class Auth(Login):
    allow_open: bool = False
    """Listen beyond loopback with no login, so that anyone who can reach us may watch and tune."""
    read_only: Login = Login()

    @model_validator(mode="after")
    def _has_an_owner(self) -> Self:
        if self.read_only.username and self.read_only.username == self.username:
            raise ValueError("the read-only login needs a username of its own")
        return self

    @property
    def is_required(self) -> bool:
        return bool(self.username or self.read_only.username)


class Tls(Section):
    certificate_file: str | None = None
    """A PEM certificate or chain. It turns HTTP into HTTPS, and RTSP into RTSPS."""
    key_file: str | None = None
    """Its PEM key, with no passphrase."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if bool(self.certificate_file) != bool(self.key_file):
            raise ValueError("certificate_file and key_file go together; give both or neither")
        return self


class DaemonSettings(Section):
    version: int = CONFIG_VERSION
    """Of this file's format."""
    workers: int | None = Field(None, ge=1, le=256)
    """Rendering processes, shared by all streams. By default one for each CPU that we may use, up to 8."""
    transport: Literal["shm", "zmq"] = "shm"
    """Where pixels travel: in shared memory, or within the ZeroMQ messages."""
    state_dir: str | None = None
    """Where tuning is saved. By default systemd's state folder, or else one under ~/.local/state/streamer."""
    log_format: Literal["text", "json"] = "text"
    """`json` is one object a line, with `time`, `level`, `pid` and `message`."""
    http: Http = Http()
    rtsp: Rtsp = Rtsp()
    auth: Auth = Auth()
    tls: Tls = Tls()

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version != CONFIG_VERSION:
            raise ValueError(f"must be {CONFIG_VERSION}; a later format needs a later release of streamer")
        return version


@dataclass(frozen=True)
class Config:
    daemon: DaemonSettings
    streams: dict[str, StreamSettings]
    # The picture keys that the user wrote for each stream, as against those that its preset brought.
    chosen: dict[str, dict[str, Any]] = field(compare=False)
    state_folder: Path = field(compare=False)
