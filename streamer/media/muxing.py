"""Coded frames and sound into a container.

The container always writes to a Python file. PyAV holds the interpreter's lock while FFmpeg itself opens or
closes a file or a connection, and a slow one would stall the whole sink.
"""

import contextlib
from collections.abc import Collection
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer

from streamer.media.audio import AudioPacket, AudioTrack, add_encoded_track
from streamer.media.coded import CodedFrame
from streamer.media.h264 import CLOCK, TICKS_PER_SECOND

_ASSUMED_INTERVAL = 3000  # of the clock; only a file's very last frame is given this length


def packet_of(data: bytes, time: float, clock: Fraction, key: bool = True) -> "av.Packet[Any]":
    packet: av.Packet[Any] = av.Packet(data)
    packet.pts = packet.dts = round(time / float(clock))
    packet.time_base, packet.is_keyframe = clock, key
    return packet


def video_packet(frame: CodedFrame, start: float) -> "av.Packet[Any]":
    packet = packet_of(frame.data, frame.time - start, CLOCK, frame.key)
    packet.pts = round((frame.time + frame.delay - start) * TICKS_PER_SECOND)
    return packet


class AudioWriter:
    """A track of `container`: untouched if its codec is `playable` there, and otherwise as AAC."""

    def __init__(self, container: OutputContainer, track: AudioTrack, playable: Collection[str]) -> None:
        self._container = container
        self._template = track.open()
        self._source = self._template.streams.audio[0]
        decoder = self._source.codec_context
        # As in MPEG-TS, with a header on each packet.
        bare_aac = decoder.name == "aac" and not decoder.extradata
        surround_opus = decoder.codec.canonical_name == "opus" and decoder.channels > 2  # RTP cannot carry it
        self._untouched = decoder.codec.canonical_name in playable and not (bare_aac or surround_opus)
        add = (
            container.add_stream_from_template
            if self._untouched
            else lambda like: add_encoded_track(container, like, "aac")
        )
        self.stream: av.AudioStream = add(self._source)
        self._last_pts = -1

    def write(self, data: bytes, time: float) -> None:
        packet = packet_of(data, time, Fraction(1, self._source.sample_rate))
        packets = [packet]
        if not self._untouched:
            packets = []
            with contextlib.suppress(av.FFmpegError, ValueError):
                packets = [
                    coded for audio in self._source.decode(packet) for coded in self.stream.encode(audio)
                ]
        for each in packets:
            if each.pts is not None and each.pts > self._last_pts:
                self._last_pts, each.stream = each.pts, self.stream
                self._container.mux(each)


class Muxer:
    """Writes one container. It starts at a key frame, whose time becomes 0."""

    def __init__(
        self,
        file: Any,
        format: str,
        options: dict[str, str],
        first: CodedFrame,
        playable: Collection[str],
        tags: dict[str, str],
    ) -> None:
        self.layout, self.start = first.layout, first.time
        # A camera that falls silent must not hold the picture back.
        options = {"flush_packets": "1", "max_interleave_delta": "300000", **options}
        self._container = av.open(file, "w", format, container_options=options)
        self._container.metadata.update(tags)
        self._video = self._container.add_mux_stream(
            self.layout.codec, width=self.layout.width, height=self.layout.height
        )
        self._video.time_base = CLOCK
        self._sound = self.layout.audio and AudioWriter(self._container, self.layout.audio, playable)

    def write(self, item: CodedFrame | AudioPacket) -> None:
        if isinstance(item, CodedFrame):
            packet = video_packet(item, self.start)
            packet.stream, packet.duration = self._video, _ASSUMED_INTERVAL
            self._container.mux(packet)
        elif self._sound and item.track == self.layout.audio:
            self._sound.write(item.data, item.time - self.start)

    def close(self) -> None:
        self._container.close()
