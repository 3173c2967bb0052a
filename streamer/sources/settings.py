"""The settings that say where a stream's frames come from."""

from typing import Literal, Self

from pydantic import Field, model_validator

from streamer.environment import MAX_SIDE
from streamer.net.zeromq import Curve
from streamer.validation import Section


class Capture(Section):
    width: int | None = Field(None, ge=16, le=MAX_SIDE)
    """For a V4L2 or GenICam camera, or a demo: the size to ask for. By default a camera keeps its own."""
    height: int | None = Field(None, ge=16, le=MAX_SIDE)
    """Goes with `width`."""
    fps: float | None = Field(None, ge=0.01, le=10000)
    """For such a camera, a demo or a folder of images: frames a second. The last two default to 25."""
    format: str | None = Field(None, pattern=r"^\w+$")
    """For V4L2, as FFmpeg names it: `mjpeg`, `yuyv422`, `gray16le`. For GenICam: `Mono12`, `BayerRG8`."""
    exposure_us: float | None = Field(None, gt=0, le=1e8)
    """For a GenICam camera: a fixed exposure time, in microseconds."""
    gain_db: float | None = Field(None, ge=-100, le=100)
    """For a GenICam camera: a fixed gain."""
    trigger: str | None = Field(None, pattern=r"^\w+$")
    """For a GenICam camera: the input that starts each frame, such as `Line1`. By default it runs freely."""
    features: tuple[tuple[str, bool | int | float | str], ...] = ()
    """For a GenICam camera: other features, set in order, such as `[["OffsetX", 64], ["ReverseX", true]]`."""
    queue: int = Field(4, ge=1, le=10000)
    """Frames that may wait to be worked on, before the oldest is dropped. Raise it on an inspection line."""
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


class SourceSettings(Section):
    source: str = Field(min_length=1, repr=False)
    """The camera, stream or file to read. See the table of sources in the page on commands."""
    username: str | None = None
    """The user name for a camera's URL. It replaces one that is written in the URL."""
    password: str | None = Field(None, repr=False)
    """The password for a camera's URL. It is taken as it is, so nothing needs escaping."""
    password_file: str | None = None
    """A file that holds that password."""
    loop: bool = False
    """Whether a file or a folder is played again when it ends."""
    audio: bool = True
    """Whether the source's sound is passed on to RTSP clients, pushes and recordings."""
    capture: Capture = Capture()
    curve: Curve = Curve()
