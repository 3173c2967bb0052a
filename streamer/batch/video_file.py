"""Writing a video file that keeps its input's timing and sound."""

from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from streamer.batch.audio import AudioCopy
from streamer.media.ffmpeg import UNSPECIFIED, assumed_matrix, frame_to_ffmpeg, pixel_format
from streamer.media.fitting import fitted, h264_format, tag_colours
from streamer.media.frame import Format, Frame
from streamer.sources.containers import main_video_stream, open_file
from streamer.sources.footage import Footage
from streamer.sources.source import DEFAULT_RATE

_H264 = ("libx264", {"crf": "18", "preset": "veryfast"})
VIDEO_ENDINGS = {
    ".mp4": ("mp4", *_H264),
    ".mov": ("mov", *_H264),
    ".mkv": ("matroska", "ffv1", {"level": "3"}),
    ".y4m": ("yuv4mpegpipe", "rawvideo", {}),
}
_X264_THREADS = 4  # its output depends on their number, so that is not left to the machine


class VideoFile:
    """A video file that is being written.

    The first frame sets the size and layout; later ones are fitted to it.

    `like` is the footage that the frames came from, if they came from one. Its sound is kept with `sound`.
    """

    def __init__(
        self, path: Path, ending: str, rate: float | None, like: Footage | None, sound: bool
    ) -> None:
        self._path, self._like, self._sound = path, like, sound
        self._container_format, self._codec, self._options = VIDEO_ENDINGS[ending]
        self._rate = Fraction(rate or DEFAULT_RATE).limit_denominator(1001)
        self._open: list[av.container.Container] = []
        self._audio: AudioCopy | None = None
        self._format: Format | None = None
        self._last_pts: int | None = None

    def write(self, frame: Frame, time: float) -> None:
        if self._format is None:
            self._format = self._begin(frame.format)
        picture = frame_to_ffmpeg(fitted(frame, self._format))
        pts = round(time / self._time_base)
        picture.pts = self._last_pts = pts if self._last_pts is None else max(pts, self._last_pts + 1)
        picture.time_base = self._time_base
        self._mux(self._stream.encode(picture))
        if self._audio:
            self._audio.copy_until(time)

    def _mux(self, packets: list["av.Packet[Any]"]) -> None:
        for packet in packets:
            # Only the last frame's length is read from here; with none, players cut that frame off.
            packet.duration = packet.duration or max(round(1 / (self._rate * packet.time_base)), 1)
            self._container.mux(packet)

    def _begin(self, first: Format) -> Format:
        options = {"fflags": "+bitexact", "strict": "unofficial", "movflags": "+faststart"}
        self._container = av.open(
            f"file:{self._path}", "w", self._container_format, container_options=options
        )
        self._open.append(self._container)
        format = self._stored_format(first)
        stream: Any = self._container.add_stream(self._codec, self._rate, dict(self._options))
        self._stream: av.VideoStream = stream
        encoder = self._stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = format.width, format.height, pixel_format(format)
        if encoder.pix_fmt == "gbrp":  # FFV1 takes 8-bit RGB only packed
            encoder.pix_fmt = "bgr0"
        encoder.thread_type, encoder.thread_count = "AUTO", _X264_THREADS
        tag_colours(encoder, format)
        self._time_base = 1 / self._rate
        if self._like is not None:
            self._follow(self._like, format)
        encoder.time_base = self._stream.time_base = self._time_base
        return format

    def _stored_format(self, first: Format) -> Format:
        if self._codec == "libx264":
            return h264_format(first)
        if self._codec == "rawvideo" and first.matrix == "rgb":
            return Format(
                first.width,
                first.height,
                first.depth,
                "444",
                False,
                assumed_matrix(first.width, first.height),
            )
        return first

    def _follow(self, like: Footage, format: Format) -> None:
        if like.recorded_at:
            self._container.metadata["creation_time"] = like.recorded_at.isoformat()
        source = open_file(Path(like.pieces_from(like.start)[0].source))
        self._open.append(source)
        track = main_video_stream(source)
        if track is None:
            return
        untagged = track.codec_context.colorspace == UNSPECIFIED and "yuv" in str(track.codec_context.pix_fmt)
        if untagged and format.matrix == assumed_matrix(format.width, format.height):
            self._stream.codec_context.colorspace = UNSPECIFIED  # our guess is no better than a player's
        if self._codec == "rawvideo":  # Y4M has a rate, but neither timestamps nor sound
            return
        self._time_base = track.time_base or self._time_base
        if self._sound:
            self._audio = AudioCopy(like, source, self._container)

    def finish(self) -> None:
        self._mux(self._stream.encode(None))
        if self._audio:
            self._audio.finish()
        self.close()

    def close(self) -> None:
        while self._open:
            self._open.pop().close()
