"""The settings of the daemon as a whole."""

import ipaddress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from streamer.config.stream import StreamSettings
from streamer.net.addresses import Address
from streamer.validation import Section

CONFIG_VERSION = 1
MAX_STREAMS = 64


class Http(Section):
    listen: Address = "127.0.0.1:8080"
    """Sets the HOST:PORT of the console and the API. Port 0 takes any port that is free."""
    jpeg_quality: int = Field(85, ge=1, le=100)
    """Sets the quality of MJPEG, of snapshots and of JPEG over ZeroMQ."""
    max_clients: int = Field(100, ge=1, le=10000)
    """Limits how many MJPEG viewers are served at once. There is room for 64 other connections besides."""
    edit_streams: bool | None = None
    """Lets whoever may tune add, change and remove cameras in the console. By default it is on only when
    there is no config file.
    """
    allowed_hosts: tuple[str, ...] = ()
    """Lists further names by which browsers may reach us. Addresses, `localhost` and this machine's name
    always work, and `*` allows any name.
    """
    allowed_origins: tuple[str, ...] = ()
    """Lists the web sites that may show our pictures, such as `https://dashboard.example`. They can change
    nothing.
    """


class Rtsp(Section):
    enabled: bool = True
    """Serves each stream as H.264, at rtsp://HOST:PORT/NAME."""
    listen: Address = "127.0.0.1:8554"
    """Sets the HOST:PORT of the RTSP server. If the default port is taken, we warn and go on without RTSP. If
    a port that you chose is taken, that is an error.
    """
    max_clients: int = Field(100, ge=1, le=10000)
    """Limits how many RTSP connections are open at once."""
    session_seconds: int = Field(60, ge=1, le=3600)
    """Tells clients how often they must send a keep-alive or a report. Since many send it late, a client is
    dropped only after 1.25 times this long.
    """
    tls: bool = True
    """Serves `rtsps` when there is a certificate. Turn it off for a recorder that knows only `rtsp`."""


class Onvif(Section):
    enabled: bool = False
    """Lets recorders add us as an ONVIF camera, at the HTTP port, and answers their searches. Each stream has
    a main and a sub profile.
    """


def _is_a_network(text: str) -> str:
    try:
        ipaddress.ip_network(text.strip())
    except ValueError:
        raise ValueError("must be an IP address or a network, with no name and no port") from None
    return text.strip()


class Modbus(Section):
    listen: Address | None = None
    """Serves the verdicts to a PLC by Modbus TCP at this HOST:PORT. Modbus has no login, so anyone who can
    reach it may read them.
    """
    writers: tuple[Annotated[str, AfterValidator(_is_a_network)], ...] = ()
    """Lists the addresses that may choose a recipe and trigger a shot, such as `"192.168.10.2"` or
    `"192.168.10.0/28"`. By default nobody may write.
    """
    max_clients: int = Field(16, ge=1, le=1000)
    """Limits how many Modbus connections are open at once."""


class Login(Section):
    username: str | None = Field(None, pattern=r'^[^:"\\\x00-\x1f]+$')
    """Sets the user name of this login. Without one, the login does not exist."""
    password: str | None = Field(None, min_length=1, repr=False)
    """Sets its password. It is taken as it is, so nothing needs escaping."""
    password_file: str | None = None
    """Names a file that holds the password."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if bool(self.username) != bool(self.password or self.password_file):
            raise ValueError("a login needs both a username and a password or password_file")
        return self


class Auth(Login):
    allow_open: bool = False
    """Allows listening on the network without a login, so that anyone who can reach us may watch and tune."""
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
    """Names a PEM certificate or chain. It turns HTTP into HTTPS, and RTSP into RTSPS."""
    key_file: str | None = None
    """Names the certificate's PEM key, which must have no passphrase."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if bool(self.certificate_file) != bool(self.key_file):
            raise ValueError("certificate_file and key_file go together; give both or neither")
        return self


class DaemonSettings(Section):
    version: int = CONFIG_VERSION
    """Gives the version of this file's format."""
    workers: int | None = Field(None, ge=1, le=256)
    """Sets how many processes render frames for all streams. By default there is one for each CPU, up to 8.
    """
    transport: Literal["shm", "zmq"] = "shm"
    """Chooses how pixels travel between our processes: in shared memory, or inside ZeroMQ messages."""
    state_dir: str | None = None
    """Names the folder in which tuning and added cameras are kept. By default it is systemd's state folder,
    or else one under ~/.local/state/streamer.
    """
    log_format: Literal["text", "json"] = "text"
    """Chooses the form of the log. With `json`, each line is an object with `time`, `level`, `pid` and
    `message`.
    """
    log_level: Literal["info", "debug"] = "info"
    """Chooses how much is logged. `debug` adds FFmpeg's own messages, with secrets hidden there too."""
    http: Http = Http()
    rtsp: Rtsp = Rtsp()
    onvif: Onvif = Onvif()
    modbus: Modbus = Modbus()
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
    is_blank: bool = field(default=False, compare=False)  # its file is empty, or names no stream
    shows_demo: bool = field(default=False, compare=False)  # for want of any other stream
    # The keys that a camera gets when it is added; None where none can be.
    template: dict[str, Any] | None = field(default=None, compare=False)
    added: tuple[str, ...] = field(default=(), compare=False)  # the streams that were added so
    # Whether `auth.read_only` is the one that we made up, which the console may show.
    made_viewer: bool = field(default=False, compare=False)
