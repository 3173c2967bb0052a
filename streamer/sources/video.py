"""Anything that FFmpeg decodes: video files, network streams and V4L2 cameras."""

import time
from collections.abc import Callable, Generator, Iterator
from typing import Any, cast

import av
from av.container import InputContainer
from av.stream import Disposition

from streamer.environment import MOST_PIXELS
from streamer.errors import SourceError, cause_of
from streamer.media.audio import Sound, SoundTrack
from streamer.media.frame import Frame
from streamer.sources.backlog import Backlog
from streamer.sources.presentation import Stamped, presented
from streamer.sources.source import Facts, Source, check_size

_TEXT_CODECS = ("ansi", "bintext", "xbin", "idf")  # FFmpeg will draw a text file, if asked
_UNTIMED_FORMATS = ("mpjpeg", "mjpeg", "jpeg_pipe")  # it makes up 25 fps for these
_SEGMENTED_FORMATS = ("hls", "dash")
_LONGEST_KEY_FRAME_GAP = 60.0  # seconds; "smart" codecs leave long ones, and nothing decodes before the first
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
    """Takes over an open container. `hurried` decodes on all cores, where delay does not matter."""

    def __init__(
        self, container: InputContainer, name: str, remote: bool, hurried: bool, timeout: float
    ) -> None:
        self._container, self._name, self._timeout = container, name, timeout
        self._faults = 0
        self._reached = 0.0
        self._packets = cast("Generator[av.Packet[Any], None, None]", container.demux())
        # A V4L2 packet is the driver's own buffer; raw frames would point into it even once it is unmapped.
        self._lends_its_memory = "v4l2" in container.format.name
        self._sound: tuple[int, SoundTrack, Callable[[Sound], None]] | None = None
        stream = main_video_stream(container)
        if stream is None:
            raise SourceError(f"cannot open {name}: it has no video")
        self._stream, decoder = stream, stream.codec_context
        check_size(decoder.width, decoder.height, name)
        decoder.options = {**decoder.options, "max_pixels": str(MOST_PIXELS)}
        decoder.thread_type = "AUTO"
        decoder.thread_count = 0 if hurried or decoder.width * decoder.height > _ONE_THREAD_UP_TO else 1
        live = remote and (container.duration is None or container.format.name in _UNTIMED_FORMATS)
        rates = (float(rate) for rate in (stream.average_rate, stream.guessed_rate) if rate and rate <= 1000)
        rate = next(rates, None)
        estimate = round(container.duration / av.time_base * rate) if container.duration and rate else None
        self.facts = Facts(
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

    def pass_sound_to(self, listener: Callable[[Sound], None]) -> None:
        for stream in self._container.streams.audio:
            if stream.codec_context and stream.sample_rate and (track := SoundTrack.of(stream)):
                self._sound = stream.index, track, listener
                listener(Sound(track))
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
        if self.facts.live:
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
            if self.facts.live and format in _UNTIMED_FORMATS:
                yield picture, time.monotonic()
            else:
                yield picture, None if stamp is None or base is None else float(stamp * base) - start

    def _pictures(self) -> Iterator[av.VideoFrame]:
        backlog, deadline = Backlog(), time.monotonic() + _LONGEST_KEY_FRAME_GAP
        for packet, waited in self._video_packets():
            now, pictures = time.monotonic(), []
            if self.facts.self_paced and backlog.skips(now, waited, packet.is_keyframe):
                self.skipped += 1
                deadline = now + _LONGEST_KEY_FRAME_GAP
                continue
            try:
                pictures = self._stream.decode(packet)
            except (av.InvalidDataError, av.PermissionError, av.PatchWelcomeError):
                # A bare −1 reads as EPERM.
                self._faults += 1
            yield from pictures
            deadline = time.monotonic() + self._timeout if pictures else deadline
            if self.facts.live and now > deadline:
                raise SourceError(f"cannot read {self._name}: what it sends cannot be decoded")

    def _video_packets(self) -> Iterator[tuple["av.Packet[Any]", float]]:
        """Each with the seconds spent waiting for it.

        All tracks are read: a file is as long as its longest.
        """
        asked = time.monotonic()
        for packet in self._packets:
            if self._lends_its_memory:
                packet = _copied(packet)
            self.last_heard = time.monotonic()
            if packet.dts is not None and packet.time_base:
                self._reached = max(
                    self._reached, float((packet.dts + (packet.duration or 0)) * packet.time_base)
                )
            if packet.stream.index != self._stream.index:
                self._pass_on(packet)
                if self.facts.live and self.last_heard - asked > self._timeout:
                    raise SourceError(f"cannot read {self._name}: it sends sound, but no picture")
            elif packet.is_corrupt and not self.facts.live and self._container.format.name != "mpegts":
                # A stump, whose failure would take the frames still in the decoder's other threads with it.
                # In MPEG-TS the mark may mean no more than a seam between two recordings.
                self._faults += 1
            elif packet.size or packet.dts is None:
                # An empty one ends the decoding, but in AVI repeats a frame.
                yield packet, self.last_heard - asked
                asked = time.monotonic()

    def _pass_on(self, packet: "av.Packet[Any]") -> None:
        if self._sound and self._sound[0] == packet.stream.index and packet.size and packet.pts is not None:
            _, track, listener = self._sound
            listener(
                Sound(track, bytes(packet), float(packet.pts * packet.time_base) - start_of(self._container))
            )

    def _ends_early(self) -> bool:
        stream = self._stream
        length = (self._container.duration or 0) / av.time_base
        if self._container.format.name == "avi" and stream.time_base:  # its length is guessed from its size
            length = float(stream.frames * stream.time_base)
        slack = max(1.0, 4 / (self.facts.rate or 1))
        return 0 < self._reached < length - slack

    def close(self) -> None:
        self._packets.close()  # it still holds the last packet
        self._container.close()
