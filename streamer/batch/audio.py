"""Carrying a file's sound over to its enhanced copy."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer, OutputContainer

from streamer.media.audio import PLAYABLE_IN_MP4, add_encoded_track
from streamer.sources.containers import start_of
from streamer.sources.file_clocks import LoneLeaps

log = logging.getLogger(__name__)


class AudioCopy:
    """A copy of every audio track: untouched where the container allows, or else as AAC or FLAC."""

    def __init__(self, path: Path, source: InputContainer, target: OutputContainer) -> None:
        self._path, self._target = path, target
        self._start = start_of(source)
        self._tracks: dict[int, tuple[av.AudioStream, bool]] = {}
        self._last_dts: dict[int, int] = {}
        tracks = [track for track in source.streams.audio if track.codec_context and track.sample_rate]
        for track in tracks:
            self._tracks[track.index] = self._add(track)
            self._tracks[track.index][0].metadata.update(track.metadata)
        self._packets = self._read(source, tracks)
        self._next = next(self._packets, None)

    def _add(self, track: av.AudioStream) -> tuple[av.AudioStream, bool]:
        codec, is_mp4 = track.codec_context.codec.canonical_name, self._target.format.name != "matroska"
        if codec in PLAYABLE_IN_MP4 if is_mp4 else track.codec_context.name in self._target.supported_codecs:
            return self._target.add_stream_from_template(track), True
        return add_encoded_track(self._target, track, "aac" if is_mp4 else "flac"), False

    def _read(self, source: InputContainer, tracks: list[av.AudioStream]) -> Iterator["av.Packet[Any]"]:
        leaps = {track.index: LoneLeaps(self._path, track.index) for track in tracks}
        with contextlib.suppress(av.FFmpegError):  # the damage is reported where the pictures are read
            for packet in source.demux(tuple(tracks)) if tracks else ():
                if packet.size and packet.dts is not None and packet.time_base:
                    stamp = float(packet.dts * packet.time_base)
                    shift = round(
                        (stamp - leaps[packet.stream.index].mended(stamp - self._start)) / packet.time_base
                    )
                    packet.pts = (packet.dts if packet.pts is None else packet.pts) - shift
                    packet.dts -= shift
                    yield packet

    def copy_until(self, time: float) -> None:
        while (packet := self._next) is not None and (packet.dts or 0) * packet.time_base <= time:
            self._write(packet)
            self._next = next(self._packets, None)

    def _write(self, packet: "av.Packet[Any]") -> None:
        index, dts = packet.stream.index, packet.dts or 0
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
        for stream, untouched in self._tracks.values():
            if not untouched:
                self._target.mux(stream.encode(None))
