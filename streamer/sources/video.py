"""Decoding with FFmpeg, which video files, network streams and V4L2 cameras have in common."""

import contextlib
import os
import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any, Self, cast

import av
from av.container import InputContainer
from av.stream import Disposition

from streamer.environment import MAX_PIXELS
from streamer.errors import SourceError
from streamer.logs import warn_once
from streamer.media.audio import AudioPacket
from streamer.media.coded import CODECS, CodedFrame
from streamer.media.ffmpeg import copied
from streamer.media.frame import Frame
from streamer.sources.audio_reader import AudioReader
from streamer.sources.backlog import Backlog
from streamer.sources.containers import main_video_stream, start_of
from streamer.sources.errors import AwaitingKeyFrameError, NoPictureError, source_error
from streamer.sources.file_clocks import LoneLeaps, without_leaps, without_spikes
from streamer.sources.hardware import Decoder
from streamer.sources.packet_reader import PacketReader
from streamer.sources.pixel_shape import PixelShape
from streamer.sources.presentation import Stamped, presented
from streamer.sources.settings import SourceSettings
from streamer.sources.source import MAX_KEY_FRAME_GAP, Source, SourceInfo, check_size

_UNTIMED_FORMATS = ("mpjpeg", "mjpeg", "jpeg_pipe")  # it makes up 25 fps for these
_BARE_FORMATS = ("h264", "hevc", "vvc", "m4v", "mpegvideo")
_UNSIZED_FORMATS = ("nut", "mpegts", "mpeg", "ogg", "dhav")
_BLANK_BYTES = 4096
_MAX_RATE = 1000  # frames a second; a greater figure is the clock's rate
_OVERRUN_SECONDS = 1.0  # a stated duration is often short by a frame or a packet of sound
_SEGMENTED_FORMATS = ("hls", "dash")
_ONE_THREAD_UP_TO = 2_200_000  # pixels; more threads each delay the picture by a frame


def _chosen_stream(container: InputContainer, name: str) -> av.VideoStream:
    stream = main_video_stream(container)
    if stream is None:
        raise SourceError(f"cannot open {name}: it has no video")
    if (
        any(each.disposition & Disposition.dependent for each in container.streams.video)
        and "mov" in container.format.name
    ):
        raise SourceError(f"cannot open {name}: we cannot read a HEIC picture in tiles; save it as JPEG")
    return stream


class Video(Source):
    """The video of an open container, which it closes. `threaded` decodes on all cores, and adds delay."""

    def __init__(
        self, container: InputContainer, name: str, settings: SourceSettings, threaded: bool, live: bool
    ) -> None:
        self._container, self._name, self._settings = container, name, settings
        self._faults = self._seen_packets = 0
        self._reached = 0.0
        self._packets = cast("Generator[av.Packet[Any], None, None]", container.demux())
        # A V4L2 packet is the driver's own buffer; raw frames would point into it even once it is unmapped.
        self._borrows_buffers = "v4l2" in container.format.name
        self._audio: AudioReader | None = None
        self._packet_reader: PacketReader | None = None
        self._stream = stream = _chosen_stream(container, name)
        decoder, format = stream.codec_context, container.format.name
        check_size(decoder.width, decoder.height, name)
        decoder.options = {**decoder.options, "max_pixels": str(MAX_PIXELS)}
        decoder.thread_type = "AUTO"
        decoder.thread_count = 0 if threaded or decoder.width * decoder.height > _ONE_THREAD_UP_TO else 1
        self._decoder = Decoder(stream, settings.capture.decoder, name)
        # A bare stream's average is FFmpeg's default, and only the codec's own timing knows better.
        guessed = None if stream.guessed_rate == _MAX_RATE else stream.guessed_rate  # Matroska's clock
        stated = (stream.average_rate, guessed)[:: -1 if format in _BARE_FORMATS else 1]
        rate = next((float(rate) for rate in stated if rate and rate <= _MAX_RATE), None)
        estimate = round(container.duration / av.time_base * rate) if container.duration and rate else None
        self._path = Path(name) if os.path.isfile(name) and not live else None
        chosen = settings.capture.live
        self.info = SourceInfo(
            codec=decoder.codec.canonical_name,
            rate=rate,
            frame_count=None if live else stream.frames or estimate,
            audio=next(
                (audio.codec_context.name for audio in container.streams.audio if audio.codec_context), None
            ),
            live=live if chosen is None else chosen,
            clocked=format not in _UNTIMED_FORMATS,
            self_paced=chosen is not False
            and (live or bool(chosen))
            and format not in _SEGMENTED_FORMATS
            and not self._path,
        )

    @classmethod
    def taking_over(
        cls, container: InputContainer, name: str, settings: SourceSettings, threaded: bool, live: bool
    ) -> Self:
        """The video of a container, which is closed if it cannot be used. `live` is the caller's guess."""
        try:
            return cls(container, name, settings, threaded, live)
        except SourceError:
            container.close()
            raise

    def skip_toward(self, seconds: float) -> None:
        # Only these have an index of key frames; in others, a seek may land between two.
        if self._container.format.name.startswith(("mov,", "matroska")) and (base := self._stream.time_base):
            with contextlib.suppress(av.FFmpegError):
                self._container.seek(int((seconds + start_of(self._container)) / base), stream=self._stream)

    def pass_audio_to(self, listener: Callable[[AudioPacket], None]) -> None:
        self._audio = AudioReader.of(self._container, self._name, listener)

    def pass_packets_to(self, listener: Callable[[CodedFrame], None]) -> bool:
        if self.info.codec in CODECS:
            with contextlib.suppress(av.FFmpegError):
                self._packet_reader = PacketReader(self._stream, self._decoder, self.info.rate, listener)
        return self._packet_reader is not None

    def frames(self) -> Iterator[tuple[Frame, float | None]]:
        count = 0
        try:
            for stamped in presented(self._mended(), PixelShape(self._stream)):
                count += 1
                self._faults += stamped[0].damaged
                yield stamped
        except av.FFmpegError as error:
            failure = (
                NoPictureError(self._undecodable())
                if count == 0 and self._seen_packets
                else source_error(error)
            )
            if self.info.live and not self._seen_packets:
                failure = NoPictureError(
                    f"no picture came in {self.info.codec}, which it announced ({failure})"
                )
            raise failure.within(f"cannot read {self._name}") from None
        if self.info.live:
            return
        if count == 0:
            raise NoPictureError(f"cannot read {self._name}: no frame of it can be decoded")
        if self._faults or self._ends_early() or self._ends_blank():
            raise SourceError(f"{self._name} is damaged or cut short; {count} frames could be read")

    def _undecodable(self) -> str:
        return f"what it sends cannot be decoded as {self.info.codec}, which it says it is"

    def _mended(self) -> Iterator[Stamped]:
        """A file's pictures without the faults of its clock. The timeline mends a camera's."""
        if self._path is None:
            return self._decoded()
        return without_leaps(without_spikes(self._decoded()), LoneLeaps(self._path, self._stream.index))

    def _decoded(self) -> Iterator[Stamped]:
        format, base, start = self._container.format.name, self._stream.time_base, start_of(self._container)
        ticks, per_second = (base or 0).as_integer_ratio()  # arithmetic on fractions is slow
        for picture in self._pictures():
            # AVI has no presentation times, and those guessed for it come out of order.
            stamp = picture.dts if format == "avi" or picture.pts is None else picture.pts
            if self.info.self_paced and format in _UNTIMED_FORMATS:
                yield picture, time.monotonic()
            else:
                yield picture, None if stamp is None or base is None else stamp * ticks / per_second - start

    def _pictures(self) -> Iterator[av.VideoFrame]:
        backlog, shown_at, has_shown = Backlog(), time.monotonic(), False
        for packet, waited in self._video_packets():
            now, pictures = time.monotonic(), []
            self._seen_packets += 1
            if self.info.self_paced and backlog.skips(now, waited, packet.is_keyframe):
                self.skipped += 1
                shown_at = now
            else:
                try:
                    pictures = self._decoder.decode(packet)
                except (av.InvalidDataError, av.PermissionError, av.PatchWelcomeError):
                    # A bare −1 reads as EPERM.
                    self._faults += 1
            if self._packet_reader:
                self._packet_reader.read(packet)
            yield from pictures
            if pictures or self._seen_packets == 1:
                shown_at, has_shown = time.monotonic(), has_shown or bool(pictures)
            elif has_shown and self.info.live and now - waited - shown_at > self._settings.capture.timeout:
                # As with H.265 after a lost reference. A frozen picture must not pass for a live one.
                raise AwaitingKeyFrameError(f"cannot read {self._name}: waiting for a key frame")
            else:
                self._await_key_frame(now - shown_at, self._undecodable())

    def _await_key_frame(self, waited: float, reason: str) -> None:
        if not self.info.live or waited <= self._settings.capture.timeout:
            return
        if waited > MAX_KEY_FRAME_GAP:
            raise NoPictureError(f"cannot read {self._name}: {reason}")
        warn_once(f"{self._name}: for now {reason}; waiting for a key frame")

    def _video_packets(self) -> Iterator[tuple["av.Packet[Any]", float]]:
        """The video's packets, each with the seconds spent waiting for it.

        All tracks are read, since a file is as long as its longest.
        """
        asked, video = time.monotonic(), self._stream.index
        ticks = [float(each.time_base or 0) for each in self._container.streams]
        for packet in self._readable_packets():
            if self._borrows_buffers:
                packet = copied(packet)
            self.last_data_at, track = time.monotonic(), packet.stream.index
            if not self.info.live and (stamp := packet.dts) is not None:
                self._reached = max(self._reached, (stamp + (packet.duration or 0)) * ticks[track])
            if track != video:
                if self._audio:
                    self._audio.read(packet)
                waited = self.last_data_at - asked
                if self.info.live and waited > self._settings.capture.timeout:
                    reason = f"it sends sound, but no picture in {self.info.codec}, which it announced"
                    if self._seen_packets:  # a server holds back only what comes before the first key frame
                        raise NoPictureError(f"cannot read {self._name}: {reason}")
                    self._await_key_frame(waited, reason)
            elif packet.is_corrupt and not self.info.live and self._container.format.name != "mpegts":
                # A stump, whose failure would take the frames still in the decoder's other threads with it.
                # In MPEG-TS the mark may mean no more than a seam between two recordings.
                self._faults += 1
            elif packet.size or packet.dts is None:
                # An empty one ends the decoding, but in AVI repeats a frame.
                yield packet, self.last_data_at - asked
                asked = time.monotonic()

    def _readable_packets(self) -> Iterator["av.Packet[Any]"]:
        """The packets. Where a file stops making sense, an empty one fetches what is still in the decoder."""
        try:
            yield from iter(self._packets.__next__, None)  # which leaves them open for the next reading
        except (av.InvalidDataError, av.PermissionError):
            if self.info.live:
                raise
            self._faults += 1
            end: av.Packet[Any] = av.Packet()
            end.stream = self._stream
            yield end

    def _runs_over(self) -> bool:
        """Whether it has gone on for longer than it said that it lasts."""
        return (
            self._reached - start_of(self._container)
            > (self._container.duration or 0) / av.time_base + _OVERRUN_SECONDS
        )

    def _ends_early(self) -> bool:
        stream = self._stream
        length = (self._container.duration or 0) / av.time_base
        if self._container.format.name == "avi" and stream.time_base:  # its length is guessed from its size
            length = float(stream.frames * stream.time_base)
        slack = max(1.0, 4 / (self.info.rate or 1))
        return 0 < self._reached < length - slack

    def _ends_blank(self) -> bool:
        """Whether zeros stand where a power cut lost the end of a file that states no length."""
        if self._path is None or self._container.format.name not in _UNSIZED_FORMATS:
            return False
        with contextlib.suppress(OSError), self._path.open("rb") as file:
            file.seek(-_BLANK_BYTES, os.SEEK_END)
            return not any(file.read())
        return False

    def close(self) -> None:
        self._packets.close()  # it still holds the last packet
        self._container.close()
        super().close()
