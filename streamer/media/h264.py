"""H.264 for live use: no delay, and parameter sets with every key frame."""

import logging
import math
from fractions import Fraction
from time import thread_time
from typing import Literal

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
_DEFAULT_QUALITY = 27.0  # see docs/performance.md
_MAX_LOAD, _LOAD_LEARNING_RATE = 0.75, 0.1  # of one core; and for each frame
_BITS_PER_PIXEL = 0.1  # at 30 fps, which is about what surveillance cameras send at their best


class H264(Section):
    encoder: str = Field("libx264", pattern=r"^\w+$")
    """Names the encoder as FFmpeg does, such as `h264_v4l2m2m` or `h264_nvenc`. If it does not open, x264 is
    used.
    """
    speed: Literal["ultrafast", "superfast", "veryfast", "faster", "fast", "medium"] = "ultrafast"
    """Chooses x264's preset. A slower one gives a better picture for the same bits."""
    bitrate_kbps: int | None = Field(None, ge=16, le=200_000)
    """Sets the bit rate, or with `quality` the most that it may be. By default that limit follows the size
    and the frame rate, and is about 6,000 for 1080p at 30 fps.
    """
    quality: float | None = Field(None, ge=0, le=51)
    """Sets x264's CRF, where lower is better and takes more bits. It is 27 by default, unless you set only
    `bitrate_kbps`.
    """
    keyframe_seconds: float = Field(2.0, ge=0.1, le=60)
    """Sets the time between key frames. A client that joins gets one at once."""

    def max_bits(self, width: int, height: int, rate: float) -> int:
        """The most bits a second."""
        suited = max(_BITS_PER_PIXEL * width * height * math.sqrt(rate * 30), 200_000)
        return 1000 * self.bitrate_kbps if self.bitrate_kbps else round(suited)


class H264Encoder:
    """An encoder for live video.

    It opens anew when the picture's format or its rate changes.
    """

    def __init__(self, stream: str, settings: H264) -> None:
        self._stream, self._settings = stream, settings
        self._name = settings.encoder
        self._opened: tuple[av.VideoCodecContext, Format, float] | None = None
        self._last_key = float("-inf")
        self._load, self._threads = (
            0.0,
            1,
        )  # the share of a frame's time that it takes; 0 threads is all cores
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
        if self._opened is None or self._opened[1:] != (format, rate):
            self._opened, key = (self._open(format, rate), format, rate), True
        started, picture = thread_time(), frame_to_ffmpeg(fitted(frame, format))
        picture.pts, picture.time_base = round(time * TICKS_PER_SECOND), CLOCK
        if key or time - self._last_key > self._settings.keyframe_seconds - 0.5 / rate:
            picture.pict_type, self._last_key = PictureType.I, time
        packets = self._opened[0].encode(picture)
        self._load += _LOAD_LEARNING_RATE * ((thread_time() - started) * rate - self._load)
        if self._threads == 1 and self._load > _MAX_LOAD:  # more threads cost more CPU, but keep up
            self._threads, self._opened = 0, None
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

    def _open(self, format: Format, rate: float) -> av.VideoCodecContext:
        encoder = av.CodecContext.create(self._name, "w")
        if not isinstance(encoder, av.VideoCodecContext) or encoder.codec.canonical_name != "h264":
            raise ValueError(self._name)
        layouts = [layout.name for layout in encoder.codec.video_formats or ()]
        encoder.pix_fmt = "nv12" if "nv12" in layouts and "yuv420p" not in layouts else "yuv420p"
        encoder.width, encoder.height = format.width, format.height
        encoder.time_base, encoder.framerate = CLOCK, Fraction(max(rate, 1)).limit_denominator(1001)
        encoder.bit_rate = bits = self._settings.max_bits(format.width, format.height, rate)
        # Key frames are asked for by time; this only backs that up on hardware that does not listen.
        encoder.gop_size, encoder.max_b_frames = max(round(2 * rate * self._settings.keyframe_seconds), 1), 0
        encoder.options = {"maxrate": str(bits), "bufsize": str(bits), "forced-idr": "1"}
        if self._name == "libx264":
            encoder.options |= {"preset": self._settings.speed, "tune": "zerolatency", "sc_threshold": "0"}
            quality = self._settings.quality
            if quality is not None or not self._settings.bitrate_kbps:
                # At 0, x264 is lossless, in a profile that few players have.
                encoder.options |= {"crf": str(_DEFAULT_QUALITY if quality is None else max(quality, 1))}
                encoder.bit_rate = 0
        encoder.thread_count = self._threads
        tag_colours(encoder, format)
        encoder.open()
        return encoder
