"""H.264 for live use: no delay, and parameter sets with every key frame."""

import logging
import math
from fractions import Fraction
from time import thread_time
from typing import Annotated, Literal

import av
from av.video.frame import PictureType
from pydantic import Field

from streamer.media.audio import AudioTrack
from streamer.media.coded import CodedFrame, Layout, ParameterSets
from streamer.media.ffmpeg import frame_to_ffmpeg
from streamer.media.fitting import fitted, h264_format, tag_colours
from streamer.media.frame import Format, Frame
from streamer.validation import Section

log = logging.getLogger(__name__)

TICKS_PER_SECOND = 90000
CLOCK = Fraction(1, TICKS_PER_SECOND)
# By default every frame gets the same quantiser. A rate factor would give a quiet scene a fidelity that the
# camera never had. Chroma gets a finer one, since colour in the dark is faint.
_QUANTISER, _FINE_POINTS = 27, "chroma-qp-offset=-8:dct-decimate=0"
# What `ultrafast` lacks. These save a third of the bits, and leave no blocks.
_TOOLS = "cabac=1:deblock=0,0:8x8dct=1"
# In a small picture things move by fractions of a pixel, and searching for those costs little.
_SMALL, _TOOLS_IF_SMALL = 350_000, "subme=1:partitions=p8x8"
# A camera's key frame changes the whole picture, so ours costs least there. Seconds: the least and the most.
_KEY_SECONDS = 3.0, 5.0
_BURST_SECONDS, _CAPPED_SECONDS = 2.0, 60.0  # of the default cap's bits; and for which it is then enforced
_MAX_LOAD, _LOAD_LEARNING_RATE = 0.75, 0.1  # of one core; and for each frame
_BITS_PER_PIXEL = 0.1  # at 30 fps, which is about what surveillance cameras send at their best

BitRate = Annotated[int | None, Field(ge=16, le=200_000)]
Quality = Annotated[float | None, Field(ge=0, le=51)]


class H264(Section):
    encoder: str = Field("libx264", pattern=r"^\w+$")
    """Names the encoder as FFmpeg does, such as `h264_v4l2m2m` or `h264_nvenc`. If it does not open, x264 is
    used.
    """
    speed: Literal["ultrafast", "superfast", "veryfast", "faster", "fast", "medium"] = "ultrafast"
    """Chooses x264's preset. A slower one gives a better picture for the same bits."""
    bitrate_kbps: BitRate = None
    """Sets the bit rate, or with `quality` the most that it may be. By default that limit follows the size
    and the frame rate, and is about 6,000 for 1080p at 30 fps.
    """
    quality: Quality = None
    """Sets x264's CRF, where lower is better and takes more bits. With neither this nor `bitrate_kbps`, every
    frame has the quantiser 27, so that a quiet scene takes few bits.
    """
    keyframe_seconds: float | None = Field(None, ge=0.1, le=60)
    """Sets the time between key frames. By default they are 3 to 5 s apart, in step with the camera's. A
    client that joins gets one at once, and so does a new segment.
    """

    @property
    def key_seconds(self) -> tuple[float, float]:
        """The least and the most time between two key frames."""
        return (self.keyframe_seconds, self.keyframe_seconds) if self.keyframe_seconds else _KEY_SECONDS

    @property
    def is_by_quantiser(self) -> bool:
        return self.quality is None and self.bitrate_kbps is None

    def max_bits(self, width: int, height: int, rate: float) -> int:
        """The most bits a second."""
        suited = max(_BITS_PER_PIXEL * width * height * math.sqrt(rate * 30), 200_000)
        return 1000 * self.bitrate_kbps if self.bitrate_kbps else round(suited)


class H264Encoder:
    """An encoder for live video.

    It opens anew when the picture's format or its rate changes, and when its bits must be capped.
    """

    def __init__(self, stream: str, settings: H264) -> None:
        self._stream, self._settings = stream, settings
        self._name = settings.encoder
        self._opened: tuple[av.VideoCodecContext, Format, float, bool] | None = None
        self._last_key = float("-inf")
        self._load, self._threads = 0.0, 1  # the share of a frame's time that it takes; 0 is all cores
        self._excess, self._capped_until = 0.0, -math.inf  # the bits that it has lately sent beyond the cap
        self._parameter_sets = ParameterSets("h264")

    def encode(
        self, frame: Frame, time: float, rate: float, key: bool, audio: AudioTrack | None
    ) -> list[CodedFrame]:
        try:
            return self._encode(frame, time, rate, key, audio)
        except (av.FFmpegError, ValueError) as error:
            self._opened = None
            if self._name == "libx264":
                raise
            reason = (
                error.strerror if isinstance(error, av.FFmpegError) else "FFmpeg has no such H.264 encoder"
            )
            log.warning("%s: %s does not work (%s), so x264 is used", self._stream, self._name, reason)
            self._name = "libx264"
            return self._encode(frame, time, rate, key, audio)

    def _encode(
        self, frame: Frame, time: float, rate: float, key: bool, audio: AudioTrack | None
    ) -> list[CodedFrame]:
        format = h264_format(frame.format)
        mode = format, rate, time < self._capped_until
        if self._opened is None or self._opened[1:] != mode:
            self._opened, key = (self._open(*mode), *mode), True
        started, picture = thread_time(), frame_to_ffmpeg(fitted(frame, format))
        picture.pts, picture.time_base = round(time * TICKS_PER_SECOND), CLOCK
        soonest, latest = self._settings.key_seconds
        if key or time - self._last_key > (soonest if frame.is_key else latest) - 0.5 / rate:
            picture.pict_type, self._last_key = PictureType.I, time
        packets = self._opened[0].encode(picture)
        self._load += _LOAD_LEARNING_RATE * ((thread_time() - started) * rate - self._load)
        if self._threads == 1 and self._load > _MAX_LOAD:  # more threads cost more CPU, but keep up
            self._threads, self._opened = 0, None
        self._watch_bits(8 * sum(packet.size for packet in packets), format, rate, time)
        layout = Layout(format.width, format.height, audio)
        return [
            CodedFrame(
                self._parameter_sets.completed(bytes(packet), packet.is_keyframe),
                (packet.pts or 0) / TICKS_PER_SECOND,
                packet.is_keyframe,
                layout,
            )
            for packet in packets
        ]

    def _watch_bits(self, bits: int, format: Format, rate: float, time: float) -> None:
        """x264's own cap takes a quarter of its time, so by default it is used only once it is needed."""
        cap = self._settings.max_bits(format.width, format.height, rate)
        self._excess = max(self._excess + bits - cap / rate, 0)
        if self._excess > _BURST_SECONDS * cap and self._name == "libx264" and self._settings.is_by_quantiser:
            self._excess, self._capped_until = 0.0, time + _CAPPED_SECONDS

    def _open(self, format: Format, rate: float, is_capped: bool) -> av.VideoCodecContext:
        encoder = av.CodecContext.create(self._name, "w")
        if not isinstance(encoder, av.VideoCodecContext) or encoder.codec.canonical_name != "h264":
            raise ValueError(self._name)
        layouts = [layout.name for layout in encoder.codec.video_formats or ()]
        encoder.pix_fmt = "nv12" if "nv12" in layouts and "yuv420p" not in layouts else "yuv420p"
        encoder.width, encoder.height = format.width, format.height
        encoder.time_base, encoder.framerate = CLOCK, Fraction(max(rate, 1)).limit_denominator(1001)
        encoder.bit_rate = bits = self._settings.max_bits(format.width, format.height, rate)
        # Key frames are asked for by time; this only backs that up on hardware that does not listen.
        encoder.gop_size, encoder.max_b_frames = max(round(2 * rate * self._settings.key_seconds[1]), 1), 0
        encoder.options = {"maxrate": str(bits), "bufsize": str(bits), "forced-idr": "1"}
        if self._name == "libx264":
            encoder.options = _x264_options(self._settings, format, bits, is_capped)
            encoder.bit_rate = 0 if encoder.options.keys() & {"crf", "qp"} else bits
        encoder.thread_count = self._threads
        tag_colours(encoder, format)
        encoder.open()
        return encoder


def _x264_options(settings: H264, format: Format, cap: int, is_capped: bool) -> dict[str, str]:
    options = {"preset": settings.speed, "tune": "zerolatency", "sc_threshold": "0", "forced-idr": "1"}
    parameters = []
    if settings.speed == "ultrafast":
        parameters = [_TOOLS, _TOOLS_IF_SMALL] if format.width * format.height < _SMALL else [_TOOLS]
    if settings.is_by_quantiser:
        parameters.append(_FINE_POINTS)
        options |= {"crf": str(_QUANTISER), "qcomp": "1"} if is_capped else {"qp": str(_QUANTISER)}
    elif settings.quality is not None:  # at 0, x264 is lossless, in a profile that few players have
        options["crf"] = str(max(settings.quality, 1))
    if "qp" not in options:
        # Within one second's bits, a small stream's key frames would turn to blocks.
        options |= {
            "maxrate": str(cap),
            "bufsize": str(round(cap * (1 if settings.bitrate_kbps else _BURST_SECONDS))),
        }
    return options | {"x264-params": ":".join(parameters)}
