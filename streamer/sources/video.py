"""Decoding with FFmpeg, which video files, network streams and V4L2 cameras have in common."""

import errno
import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any, Self, cast

import av
from av.container import InputContainer
from av.stream import Disposition

from streamer.environment import MAX_PIXELS
from streamer.errors import SourceError, cause_of
from streamer.media.audio import AudioPacket, AudioTrack
from streamer.media.frame import Frame
from streamer.sources.backlog import Backlog
from streamer.sources.presentation import Stamped, presented
from streamer.sources.source import Source, SourceInfo, check_size

_TEXT_CODECS = ("ansi", "bintext", "xbin", "idf")  # FFmpeg will draw a text file, if asked
_UNTIMED_FORMATS = ("mpjpeg", "mjpeg", "jpeg_pipe")  # it makes up 25 fps for these
_SEGMENTED_FORMATS = ("hls", "dash")
_MAX_KEY_FRAME_GAP = 60.0  # seconds; "smart" codecs leave long ones, and nothing decodes before the first
_ONE_THREAD_UP_TO = 2_200_000  # pixels; more threads each delay the picture by a frame


def main_video_stream(container: InputContainer) -> av.VideoStream | None:
    """The track that a player would show: not cover art, and the one marked as the default if any is."""
    tracks = [
        stream
        for stream in container.streams.video
        if not stream.disposition & Disposition.attached_pic
        and stream.codec_context is not None
        and stream.codec_context.name not in _TEXT_CODECS
    ]
    return max(
        tracks,
        key=lambda stream: (bool(stream.disposition & Disposition.default), stream.frames),
        default=None,
    )


def start_of(container: InputContainer) -> float:
    return (container.start_time or 0) / av.time_base


def explain(error: av.FFmpegError) -> str:
    """FFmpeg's complaint in a user's words, and without the address, which may hold a password."""
    if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
        return "the login was refused; check username and password"
    if isinstance(error, av.HTTPNotFoundError):
        return "the server has nothing at that path"
    if isinstance(error, av.ExitError | TimeoutError):
        return "no answer in time"
    if isinstance(error, av.InvalidDataError | av.EOFError):
        return "it is not a video or an image that can be decoded"
    return cause_of(error)


def _copied(packet: "av.Packet[Any]") -> "av.Packet[Any]":
    if not packet.size:
        return packet
    copy: av.Packet[Any] = av.Packet(packet.size)
    copy.update(bytes(packet))
    copy.stream, copy.time_base = packet.stream, packet.time_base
    copy.pts, copy.dts, copy.is_keyframe = packet.pts, packet.dts, packet.is_keyframe
    return copy


class Video(Source):
    """The video of an open container, which it closes. `threaded` decodes on all cores, and adds delay."""

    def __init__(
        self, container: InputContainer, name: str, remote: bool, threaded: bool, timeout: float
    ) -> None:
        self._container, self._name, self._timeout = container, name, timeout
        self._faults = 0
        self._reached = 0.0
        self._packets = cast("Generator[av.Packet[Any], None, None]", container.demux())
        # A V4L2 packet is the driver's own buffer; raw frames would point into it even once it is unmapped.
        self._borrows_buffers = "v4l2" in container.format.name
        self._sound: tuple[int, AudioTrack, Callable[[AudioPacket], None]] | None = None
        stream = main_video_stream(container)
        if stream is None:
            raise SourceError(f"cannot open {name}: it has no video")
        self._stream, decoder = stream, stream.codec_context
        check_size(decoder.width, decoder.height, name)
        decoder.options = {**decoder.options, "max_pixels": str(MAX_PIXELS)}
        decoder.thread_type = "AUTO"
        decoder.thread_count = 0 if threaded or decoder.width * decoder.height > _ONE_THREAD_UP_TO else 1
        live = remote and (container.duration is None or container.format.name in _UNTIMED_FORMATS)
        rates = (float(rate) for rate in (stream.average_rate, stream.guessed_rate) if rate and rate <= 1000)
        rate = next(rates, None)
        estimate = round(container.duration / av.time_base * rate) if container.duration and rate else None
        self.info = SourceInfo(
            codec=decoder.codec.canonical_name,
            rate=rate,
            frame_count=None if live else stream.frames or estimate,
            audio=next(
                (audio.codec_context.name for audio in container.streams.audio if audio.codec_context), None
            ),
            live=live,
            clocked=container.format.name not in _UNTIMED_FORMATS,
            self_paced=live and container.format.name not in _SEGMENTED_FORMATS,
        )

    @classmethod
    def taking_over(
        cls, container: InputContainer, name: str, remote: bool, threaded: bool, timeout: float
    ) -> Self:
        """The video of a container, which is closed if it cannot be used."""
        try:
            return cls(container, name, remote, threaded, timeout)
        except SourceError:
            container.close()
            raise

    def pass_audio_to(self, listener: Callable[[AudioPacket], None]) -> None:
        for stream in self._container.streams.audio:
            if stream.codec_context and stream.sample_rate and (track := AudioTrack.of(stream)):
                self._sound = stream.index, track, listener
                listener(AudioPacket(track))
                return

    def frames(self) -> Iterator[tuple[Frame, float | None]]:
        count = 0
        try:
            for stamped in presented(self._decoded(), self._stream.sample_aspect_ratio):
                count += 1
                self._faults += stamped[0].damaged
                yield stamped
        except av.FFmpegError as error:
            raise SourceError(f"cannot read {self._name}: {explain(error)}") from None
        if self.info.live:
            return
        if count == 0:
            raise SourceError(f"cannot read {self._name}: no frame of it can be decoded")
        if self._faults or self._ends_early():
            raise SourceError(f"{self._name} is damaged or cut short; {count} frames could be read")

    def _decoded(self) -> Iterator[Stamped]:
        format, base, start = self._container.format.name, self._stream.time_base, start_of(self._container)
        for picture in self._pictures():
            # AVI has no presentation times, and those guessed for it come out of order.
            stamp = picture.dts if format == "avi" or picture.pts is None else picture.pts
            if self.info.live and format in _UNTIMED_FORMATS:
                yield picture, time.monotonic()
            else:
                yield picture, None if stamp is None or base is None else float(stamp * base) - start

    def _pictures(self) -> Iterator[av.VideoFrame]:
        backlog, deadline = Backlog(), time.monotonic() + _MAX_KEY_FRAME_GAP
        for packet, waited in self._video_packets():
            now, pictures = time.monotonic(), []
            if self.info.self_paced and backlog.skips(now, waited, packet.is_keyframe):
                self.skipped += 1
                deadline = now + _MAX_KEY_FRAME_GAP
                continue
            try:
                pictures = self._stream.decode(packet)
            except (av.InvalidDataError, av.PermissionError, av.PatchWelcomeError):
                # A bare −1 reads as EPERM.
                self._faults += 1
            yield from pictures
            deadline = time.monotonic() + self._timeout if pictures else deadline
            if self.info.live and now > deadline:
                raise SourceError(f"cannot read {self._name}: what it sends cannot be decoded")

    def _video_packets(self) -> Iterator[tuple["av.Packet[Any]", float]]:
        """The video's packets, each with the seconds spent waiting for it.

        All tracks are read, since a file is as long as its longest.
        """
        asked = time.monotonic()
        for packet in self._packets:
            if self._borrows_buffers:
                packet = _copied(packet)
            self.last_data_at = time.monotonic()
            if packet.dts is not None and packet.time_base:
                self._reached = max(
                    self._reached, float((packet.dts + (packet.duration or 0)) * packet.time_base)
                )
            if packet.stream.index != self._stream.index:
                self._pass_on(packet)
                if self.info.live and self.last_data_at - asked > self._timeout:
                    raise SourceError(f"cannot read {self._name}: it sends sound, but no picture")
            elif packet.is_corrupt and not self.info.live and self._container.format.name != "mpegts":
                # A stump, whose failure would take the frames still in the decoder's other threads with it.
                # In MPEG-TS the mark may mean no more than a seam between two recordings.
                self._faults += 1
            elif packet.size or packet.dts is None:
                # An empty one ends the decoding, but in AVI repeats a frame.
                yield packet, self.last_data_at - asked
                asked = time.monotonic()

    def _pass_on(self, packet: "av.Packet[Any]") -> None:
        if self._sound and self._sound[0] == packet.stream.index and packet.size and packet.pts is not None:
            _, track, listener = self._sound
            listener(
                AudioPacket(
                    track, bytes(packet), float(packet.pts * packet.time_base) - start_of(self._container)
                )
            )

    def _ends_early(self) -> bool:
        stream = self._stream
        length = (self._container.duration or 0) / av.time_base
        if self._container.format.name == "avi" and stream.time_base:  # its length is guessed from its size
            length = float(stream.frames * stream.time_base)
        slack = max(1.0, 4 / (self.info.rate or 1))
        return 0 < self._reached < length - slack

    def close(self) -> None:
        self._packets.close()  # it still holds the last packet
        self._container.close()


def open_container(
    address: str, name: str, format: str | None, options: dict[str, str], timeout: float | None
) -> InputContainer:
    """Open anything with FFmpeg. `name` is what errors call it, since `address` may hold a password."""
    options = {**options, "max_pixels": str(MAX_PIXELS)}
    started = time.monotonic()
    try:
        return av.open(address, "r", format, options, timeout=timeout, metadata_errors="replace")
    except av.FFmpegError as error:
        reason = explain(error)
        if timeout and time.monotonic() - started >= timeout:  # RTSP calls its own timeout invalid data
            reason = "no answer in time"
        elif options.get("tls_verify") == "1" and error.errno == errno.EIO:
            reason = (
                "the secure connection failed; if the certificate is the camera's own, set capture.ca_file"
            )
        raise SourceError(f"cannot open {name}: {reason}") from None


def open_file(path: Path) -> InputContainer:
    # The prefix keeps a colon in the name from being read as a protocol.
    return open_container(f"file:{path}", str(path), None, {}, None)
