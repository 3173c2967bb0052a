"""Coded frames and sound into a container.

The container always writes to a Python file. PyAV holds the interpreter's lock while FFmpeg itself opens or
closes a file or a connection, and a slow one would stall the whole sink.
"""

import contextlib
import io
from collections.abc import Collection
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer
from msgspec.structs import replace

from streamer.media.audio import AudioPacket, AudioTrack, add_encoded_track
from streamer.media.coded import CodedFrame, nal_units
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
        self._mux(packets)

    def finish(self) -> None:
        """Write what the encoder still holds, which for a camera's G.711 is a third of a second."""
        if not self._untouched and self._last_pts >= 0:
            self._mux(self.stream.encode(None))

    def _mux(self, packets: list["av.Packet[Any]"]) -> None:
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
        self._video = _add_video(self._container, first)
        self._sound = self.layout.audio and AudioWriter(self._container, self.layout.audio, playable)
        # FFmpeg would take the parameter sets out of frames that it converts to hvc1, though they may change.
        self._has_lengths = self._video.codec_context.codec_tag == "hvc1"
        if self._has_lengths:
            self._video.codec_context.extradata = _mp4_record(first)
        # MP4 times a frame by the length of the one before, which the sound may send off in a fragment.
        self._holds_back = format == "mp4" and self._sound is not None
        self._held: av.Packet[Any] | None = None

    def write(self, item: CodedFrame | AudioPacket) -> None:
        if isinstance(item, CodedFrame):
            self._write_frame(_with_lengths(item) if self._has_lengths else item)
        elif self._sound and item.track == self.layout.audio:
            self._sound.write(item.data, item.time - self.start)

    def _write_frame(self, frame: CodedFrame) -> None:
        packet = video_packet(frame, self.start)
        packet.stream, packet.duration = self._video, _ASSUMED_INTERVAL
        if not self._holds_back:
            self._container.mux(packet)
            return
        before, self._held = self._held, packet
        if before:
            before.duration = (packet.dts or 0) - (before.dts or 0)
            self._container.mux(before)

    def close(self) -> None:
        with self._container:
            if self._held:
                self._container.mux(self._held)
            if self._sound:
                self._sound.finish()


def _add_video(container: OutputContainer, first: CodedFrame) -> av.VideoStream:
    """A track for such frames. Only one that is made from a template can be given tags."""
    layout = first.layout
    with av.open(io.BytesIO(first.data), "r", layout.codec, {"skip_frame": "all"}) as bare:
        track = container.add_stream_from_template(bare.streams.video[0], opaque=True)
    header = track.codec_context
    header.width, header.height, header.framerate = layout.width, layout.height, Fraction(0)
    track.time_base = CLOCK
    track.set_display_matrix(layout.display_matrix)
    if (container.format.name, layout.codec) == ("mp4", "hevc"):
        header.codec_tag = "hvc1"  # Apple's players refuse hev1
    return track


def _mp4_record(first: CodedFrame) -> bytes | None:
    """Its parameter sets as MP4 stores them, by which FFmpeg knows that the frames need no converting."""
    file = io.BytesIO()
    with av.open(file, "w", "mp4") as scratch:
        packet = video_packet(first, first.time)
        packet.stream, packet.duration = _add_video(scratch, first), _ASSUMED_INTERVAL
        scratch.mux(packet)
    file.seek(0)
    with av.open(file, "r", "mp4", {"skip_frame": "all"}) as scratch_read:
        return scratch_read.streams.video[0].codec_context.extradata


def _with_lengths(frame: CodedFrame) -> CodedFrame:
    return replace(frame, data=b"".join(len(unit).to_bytes(4) + unit for unit in nal_units(frame.data)))
