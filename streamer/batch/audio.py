"""Carrying a file's sound over to its enhanced copy."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer, OutputContainer

from streamer.errors import SourceError
from streamer.media.audio import PLAYABLE_IN_MP4, add_encoded_track
from streamer.sources.containers import open_file, start_of
from streamer.sources.file_clocks import LoneLeaps
from streamer.sources.footage import Footage

log = logging.getLogger(__name__)


def _sound_of(source: InputContainer) -> list[av.AudioStream]:
    return [track for track in source.streams.audio if track.codec_context and track.sample_rate]


def _coding_of(track: av.AudioStream) -> object:
    return track.codec_context.name, track.sample_rate, track.channels, track.time_base


class AudioCopy:
    """A copy of every audio track: untouched where the container allows, or else as AAC or FLAC."""

    def __init__(self, footage: Footage, first: InputContainer, target: OutputContainer) -> None:
        """The tracks are those of the `first` piece."""
        self._target, self._tracks = target, [self._add(track, target) for track in _sound_of(first)]
        self._last_dts: dict[int, int] = {}
        self._packets = self._read(footage, [_coding_of(track) for track in _sound_of(first)])
        self._next = next(self._packets, None)

    @staticmethod
    def _add(track: av.AudioStream, target: OutputContainer) -> tuple[av.AudioStream, bool]:
        codec, is_mp4 = track.codec_context.codec.canonical_name, target.format.name != "matroska"
        untouched = (
            codec in PLAYABLE_IN_MP4 if is_mp4 else track.codec_context.name in target.supported_codecs
        )
        encoding = "aac" if is_mp4 else "flac"
        stream = (
            target.add_stream_from_template(track)
            if untouched
            else add_encoded_track(target, track, encoding)
        )
        stream.metadata.update(track.metadata)
        return stream, untouched

    def _read(self, footage: Footage, codings: list[object]) -> Iterator[tuple[int, "av.Packet[Any]"]]:
        """Each packet, after the number of its track."""
        for piece in footage.pieces_from(footage.start) if codings else ():
            path, shift = Path(piece.source), piece.offset - footage.start
            # The damage is reported where the pictures are read.
            with contextlib.suppress(av.FFmpegError, SourceError), open_file(path) as source:
                if list(map(_coding_of, tracks := _sound_of(source))) != codings:
                    log.warning("%s has another kind of sound than the first file, so it is left out", path)
                    continue
                numbers = {track.index: number for number, track in enumerate(tracks)}
                leaps = {index: LoneLeaps(path, index) for index in numbers}
                for packet in source.demux(tuple(tracks)):
                    if packet.size and packet.dts is not None and (base := packet.time_base):
                        stamp = float(packet.dts * base)
                        moment = leaps[packet.stream.index].mended(stamp - start_of(source)) + shift
                        if moment >= footage.end - footage.start:
                            return
                        ticks = round((stamp - moment) / base)
                        packet.pts = (packet.dts if packet.pts is None else packet.pts) - ticks
                        packet.dts -= ticks
                        if moment >= 0 or not footage.start:
                            yield numbers[packet.stream.index], packet

    def copy_until(self, time: float) -> None:
        while self._next is not None and (self._next[1].dts or 0) * self._next[1].time_base <= time:
            self._write(*self._next)
            self._next = next(self._packets, None)

    def _write(self, index: int, packet: "av.Packet[Any]") -> None:
        dts = packet.dts or 0
        stream, untouched = self._tracks[index]
        if index in self._last_dts and dts <= self._last_dts[index]:  # a muxer refuses time that goes back
            packet.pts = packet.dts = dts = self._last_dts[index] + max(packet.duration or 0, 1)
        self._last_dts[index] = dts
        if untouched:
            packet.stream = stream
            self._target.mux(packet)
            return
        try:
            sounds = packet.decode()
        except av.FFmpegError:
            log.warning("a damaged piece of sound at %.1f s is left out", dts * packet.time_base)
            return
        for sound in sounds:
            self._target.mux(stream.encode(sound))

    def finish(self) -> None:
        self.copy_until(float("inf"))
        for stream, untouched in self._tracks:
            if not untouched:
                self._target.mux(stream.encode(None))
