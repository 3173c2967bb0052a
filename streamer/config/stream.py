"""A stream's settings: its source and outputs. Those of its picture are in `enhancement.settings`."""

from collections.abc import Callable
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from streamer.enhancement.chain import PictureSettings
from streamer.environment import LONGEST_SIDE
from streamer.net.addresses import (
    DEMOS,
    NETWORK_SCHEMES,
    Url,
    ZeroMqAddress,
    report_kind,
    source_kind,
    target_kind,
)
from streamer.validation import Section


class Capture(Section):
    width: int | None = Field(None, ge=16, le=LONGEST_SIDE)
    """For a V4L2 or GenICam camera, or a demo: the size to ask for. By default a camera keeps its own."""
    height: int | None = Field(None, ge=16, le=LONGEST_SIDE)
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


class H264(Section):
    encoder: str = Field("libx264", pattern=r"^\w+$")
    """As FFmpeg names it, such as `h264_v4l2m2m` or `h264_nvenc`.

    One that will not open falls back to x264.
    """
    speed: Literal["ultrafast", "superfast", "veryfast", "faster", "fast", "medium"] = "ultrafast"
    """x264's preset. A slower one gives a better picture for the same bits."""
    bitrate_kbps: int | None = Field(None, ge=16, le=200_000)
    """By default it follows size and rate: about 6,000 for 1080p at 30 fps."""
    keyframe_seconds: float = Field(2.0, ge=0.1, le=60)
    """Between key frames. A client that joins gets one at once."""


class Record(Section):
    segment_seconds: float = Field(60.0, ge=1, le=86400)
    """For a file target with `strftime` fields: a new file begins at the first key frame after this long."""
    max_megabytes: float | None = Field(None, gt=0)
    """The oldest segments of each target are removed to stay under this. By default none is."""
    max_age_hours: float | None = Field(None, gt=0)
    """Older segments are removed. By default none is."""


class Report(Section):
    targets: tuple[str, ...] = Field((), max_length=16, repr=False)
    """Where `run` reports: files (JSON Lines, or `.csv`), `mqtt(s)://`, `zmq+tcp://` or `zmq+ipc://`."""
    frames: bool = True
    """Files get a line for each frame, besides those for parts and gaps."""
    queue: int = Field(10000, ge=1, le=1_000_000)
    """Events that are held for a target which is away. If more come, it gets a gap in their place."""
    failures_dir: str | None = None
    """A folder for a picture and a record of each part that fails."""
    failures_megabytes: float = Field(500.0, gt=0)
    """This stream's oldest are removed to stay under this."""
    password: str | None = Field(None, repr=False)
    """For MQTT, in place of one within the URL."""
    password_file: str | None = None
    """A file that holds the password."""
    ca_file: str | None = None
    """For `mqtts`: a certificate to trust in place of the system's."""

    @field_validator("targets")
    @classmethod
    def _all_understood(cls, targets: tuple[str, ...]) -> tuple[str, ...]:
        return _understood_targets(targets, report_kind)


def _understood_targets(targets: tuple[str, ...], kind_of: Callable[[str], str]) -> tuple[str, ...]:
    for number, target in enumerate(targets, start=1):
        try:
            kind_of(target)
        except ValueError as error:
            raise ValueError(f"target {number} {error}") from None
    return targets


class Curve(Section):
    key_file: str | None = None
    """Our own secret key, from `streamer keygen`. It turns CURVE on for ZeroMQ sources and outputs."""
    peer_files: tuple[str, ...] = ()
    """The other side's public keys.

    Where we bind, only these may connect; where we connect, the first is used.
    """

    @model_validator(mode="after")
    def _has_own_key(self) -> Self:
        if self.peer_files and not self.key_file:
            raise ValueError("peer_files needs key_file too; make one with `streamer keygen`")
        return self


class Cluster(Section):
    cpus: float | None = Field(None, ge=0.01, le=256)
    """For `cluster run`: the CPUs that it counts as. By default estimated from its size, rate and methods."""
    node: str | None = Field(None, min_length=1)
    """The address or name of the node that it must stay on.

    By default a stream with a device or a ZeroMQ address stays where `cluster run` runs, and others move.
    """


class StreamSettings(PictureSettings):
    source: str = Field(min_length=1, repr=False)
    """A camera (`0`, `/dev/video0`, `genicam:SERIAL`), an RTSP, HTTP or ZeroMQ URL, a video, image, folder
    or glob, `demo` or `demo:conveyor`.
    """
    username: str | None = None
    """For a URL, in place of a login within it."""
    password: str | None = Field(None, repr=False)
    """Taken as it is: nothing needs escaping."""
    password_file: str | None = None
    """A file that holds the password."""
    loop: bool = False
    """Play a file or a folder again at its end."""
    outputs: tuple[str, ...] = Field((), max_length=16, repr=False)
    """Files, `rtsp://`, `rtmp://`, `zmq+tcp://`, `zmq+ipc://` or `/dev/videoN`.

    `{stream}` stands for the name.
    """
    audio: bool = True
    """Pass the source's sound on to RTSP clients, pushes and recordings."""
    flat_field_file: str | None = None
    """A picture of the empty scene, by which the light is evened out."""
    capture: Capture = Capture()
    h264: H264 = H264()
    record: Record = Record()
    report: Report = Report()
    curve: Curve = Curve()
    cluster: Cluster = Cluster()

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
        if isinstance(source, str) and source_kind(source) == "demo" and source not in DEMOS:
            raise ValueError(f"is no demo; there are {' and '.join(DEMOS)}")
        if isinstance(source, str) and source_kind(source) == "zeromq":
            ZeroMqAddress.parse(source)
        return source

    @field_validator("outputs")
    @classmethod
    def _all_understood(cls, targets: tuple[str, ...]) -> tuple[str, ...]:
        return _understood_targets(targets, target_kind)
