"""The settings of the daemon and of its streams. Those of the picture are in `enhancement.settings`."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from streamer.config.addresses import NETWORK_SCHEMES, Url, host_and_port, source_kind
from streamer.enhancement.settings import LONGEST_SIDE, PictureSettings
from streamer.enhancement.validation import Section

CONFIG_VERSION = 1
MOST_STREAMS = 64


class Capture(Section):
    width: int | None = Field(None, ge=16, le=LONGEST_SIDE)
    """For a V4L2 camera or the demo: the size to ask for. By default a camera keeps the one it has."""
    height: int | None = Field(None, ge=16, le=LONGEST_SIDE)
    """Goes with `width`."""
    fps: float | None = Field(None, ge=0.01, le=10000)
    """For a V4L2 camera, the demo or a folder of images: frames a second. The last two default to 25."""
    format: str | None = Field(None, pattern=r"^\w+$")
    """For a V4L2 camera: as FFmpeg names it, such as `mjpeg`, `yuyv422`, `gray` or `gray16le`."""
    timeout: float = Field(5.0, ge=0.5, le=3600)
    """Seconds of silence after which a live source counts as lost."""
    rtsp_transport: Literal["tcp", "udp"] = "tcp"
    """Lost UDP packets smear the picture."""
    tls_verify: bool = True
    """For `rtsps` and `https`: check the camera's certificate."""
    ca_file: str | None = None
    """A certificate to trust in place of the system's, such as the camera's own."""

    @model_validator(mode="after")
    def _whole_size(self) -> Self:
        if (self.width is None) != (self.height is None):
            raise ValueError("width and height go together; give both or neither")
        return self


class StreamSettings(PictureSettings):
    source: str = Field(min_length=1, repr=False)
    """A camera (`0`, `/dev/video0`), an RTSP or HTTP URL, a video, an image, a folder or glob, or `demo`."""
    username: str | None = None
    """For a URL, in place of a login within it."""
    password: str | None = Field(None, repr=False)
    """Taken as it is: nothing needs escaping."""
    password_file: str | None = None
    """A file that holds the password."""
    loop: bool = False
    """Play a file or a folder again at its end."""
    capture: Capture = Capture()

    @field_validator("source", mode="before")
    @classmethod
    def _understood(cls, source: object) -> object:
        if type(source) is int:  # a camera's number
            return str(source)
        if isinstance(source, str) and "\0" in source:
            raise ValueError("must not hold a NUL character")
        if isinstance(source, str) and source_kind(source) == "network":
            if (scheme := source.partition("://")[0].lower()) not in NETWORK_SCHEMES:
                raise ValueError(f"{scheme}:// is not known; use one of {', '.join(NETWORK_SCHEMES)}")
            Url.parse(source)
        return source


class Http(Section):
    listen: str = "127.0.0.1:8080"
    """HOST:PORT. Port 0 takes any that is free."""
    jpeg_quality: int = Field(85, ge=1, le=100)
    """Of MJPEG and snapshots."""

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, address: str) -> str:
        host_and_port(address)
        return address


class DaemonSettings(Section):
    version: int = CONFIG_VERSION
    """Of this file's format."""
    workers: int | None = Field(None, ge=1, le=256)
    """Rendering processes, shared by all streams. By default one for each CPU that we may use, up to 8."""
    transport: Literal["shm", "zmq"] = "shm"
    """Where pixels travel: in shared memory, or within the ZeroMQ messages."""
    http: Http = Http()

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
