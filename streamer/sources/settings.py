"""The settings that say where a stream's frames come from."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from streamer.environment import MAX_SIDE
from streamer.net.zeromq import Curve
from streamer.sources.hardware import check_decoder
from streamer.validation import Section

CAMERA_KEYS = ("width", "height", "fps", "format", "exposure_us", "gain_db", "trigger", "features")
"""The keys of `capture` that only some kinds of source obey."""


class Capture(Section):
    width: int | None = Field(None, ge=16, le=MAX_SIDE)
    """Asks a V4L2 camera, a GenICam camera or a demo for this width in pixels. By default a camera keeps its
    own.
    """
    height: int | None = Field(None, ge=16, le=MAX_SIDE)
    """Asks for this height in pixels. Give it together with `width`."""
    fps: float | None = Field(None, ge=0.01, le=10000)
    """Sets the frames a second of such a camera, a demo or a folder of images, where the default is 25. An
    address that gives one picture is polled at this rate, by default 2.
    """
    format: str | None = Field(None, pattern=r"^\w+$")
    """Asks a camera for a pixel format. V4L2 takes FFmpeg's names, such as `mjpeg`, `yuyv422` or `gray16le`,
    and GenICam takes names such as `Mono12` or `BayerRG8`.
    """
    exposure_us: float | None = Field(None, gt=0, le=1e8)
    """Fixes a GenICam camera's exposure time, in microseconds."""
    gain_db: float | None = Field(None, ge=-100, le=100)
    """Fixes a GenICam camera's gain, in decibels."""
    trigger: str | None = Field(None, pattern=r"^\w+$")
    """Names the input that starts each frame of a GenICam camera, such as `Line1`. By default the camera runs
    freely.
    """
    features: tuple[tuple[str, bool | int | float | str], ...] = ()
    """Sets other features of a GenICam camera in the order given, such as `[["OffsetX", 64], ["ReverseX",
    true]]`.
    """
    queue: int | None = Field(None, ge=1, le=10000)
    """Sets how many frames may wait to be worked on before the oldest is dropped. By default that is 4, and
    while a camera is inspected 200, or as many as fit into 250 MB.
    """
    timeout: float = Field(5.0, ge=0.5, le=3600)
    """Sets how many seconds a live source may be silent before it counts as lost."""
    live: bool | None = None
    """Says whether the source is a camera, which is opened again when it ends, or a file, which is played
    once. By default that is guessed.
    """
    decoder: Annotated[str, AfterValidator(check_decoder)] = Field("software", pattern=r"^\w+(:.+)?$")
    """Chooses what decodes the video: `software`, `auto`, or hardware that the installed FFmpeg has, such as
    `cuda` (NVIDIA), `qsv` (Intel) or `v4l2m2m` (Raspberry Pi 4). Add `:DEVICE` to choose among several. If it
    does not work, we say why and use the CPU.
    """
    rtsp_transport: Literal["tcp", "udp"] = "tcp"
    """Chooses how an RTSP camera is first asked to send its video. With `udp`, lost packets smear the
    picture.
    """
    guarded: bool = False
    """Keeps the source from link-local addresses, from the machine's proxy and stored logins, and from
    playlists that name anything but HTTP. It is on for the cameras that are added in the console.
    """
    tls_verify: bool = True
    """Checks the certificate of an `rtsps`, `https` or `rtmps` source."""
    ca_file: str | None = None
    """Names a PEM or DER certificate to trust in place of the system's. If it is the camera's own, the name
    in it does not matter.
    """

    @model_validator(mode="after")
    def _whole_size(self) -> Self:
        if (self.width is None) != (self.height is None):
            raise ValueError("width and height go together; give both or neither")
        return self


class SourceSettings(Section):
    source: str = Field(min_length=1, repr=False)
    """Names what to read: a camera (`0`, `/dev/video0`, `genicam:SERIAL`), a URL, a video, an image, a
    folder, a glob, `demo` or `demo:conveyor`.
    """
    username: str | None = None
    """Sets the user name for a camera's URL. It replaces one that is written in the URL."""
    password: str | None = Field(None, repr=False)
    """Sets the password for a camera's URL. It is taken as it is, so nothing needs escaping."""
    password_file: str | None = None
    """Names a file that holds that password."""
    loop: bool = False
    """Plays a file or a folder again when it ends."""
    max_fps: float | None = Field(None, ge=0.01, le=10000)
    """Skips the frames beyond this rate as soon as they are decoded. They do not count as lost."""
    audio: bool = True
    """Passes the source's sound on to RTSP clients, pushes and recordings."""
    capture: Capture = Capture()
    curve: Curve = Curve()
