"""A source's first sound track, as packets that every output can use."""

import contextlib
import io
from collections.abc import Callable
from fractions import Fraction
from typing import Any, cast

import av
from av.container import InputContainer

from streamer.logs import warn_once
from streamer.media.audio import AudioPacket, AudioTrack, add_encoded_track
from streamer.sources.containers import start_of

# These describe themselves well enough to be passed on as they are. Others, such as G.726, do not.
_PASSED_ON = ("aac", "mp2", "mp3", "ac3", "eac3", "opus", "alac", "flac", "vorbis", "pcm_")


class AudioReader:
    def __init__(self, stream: av.AudioStream, name: str, listener: Callable[[AudioPacket], None]) -> None:
        self._stream, self._name, self._listener = stream, name, listener
        self._start = start_of(cast(InputContainer, stream.container))
        self._tick = float(stream.time_base or 0)  # arithmetic on fractions is slow
        self._encoder: av.AudioStream | None = None
        codec = stream.codec_context.codec.canonical_name
        track = AudioTrack.of(stream) if codec.startswith(_PASSED_ON) and codec != "aac_latm" else None
        if track is None:
            self._scratch = av.open(io.BytesIO(), "w", "nut")  # only a container's stream can be described
            self._encoder = add_encoded_track(self._scratch, stream, "aac")
            self._scratch.start_encoding()
            track = AudioTrack.of(self._encoder)
        if track is None:
            raise ValueError("no track can be made of it")
        self._track = track
        self._encoded_seconds = 0.0
        listener(AudioPacket(track))

    @staticmethod
    def of(
        container: InputContainer, name: str, listener: Callable[[AudioPacket], None]
    ) -> "AudioReader | None":
        """The reader of the first track that can be used. If there is sound but none can, that is logged."""
        for stream in container.streams.audio:
            if stream.codec_context and stream.sample_rate:
                with contextlib.suppress(av.FFmpegError, ValueError):
                    return AudioReader(stream, name, listener)
        if container.streams.audio:
            warn_once(f"{name}: its sound cannot be decoded, and is left out")
        return None

    def read(self, packet: "av.Packet[Any]") -> None:
        if packet.stream.index != self._stream.index or not packet.size or packet.pts is None:
            return
        stamp, seconds = packet.pts * self._tick - self._start, (packet.duration or 0) * self._tick
        if self._encoder is None:
            self._listener(AudioPacket(self._track, bytes(packet), stamp, seconds))
            return
        try:
            for samples in self._stream.decode(packet):
                # The encoder counts samples, and the offset carries the source's own clock past it.
                offset, samples.pts = (
                    stamp - self._encoded_seconds,
                    round(self._encoded_seconds * samples.sample_rate),
                )
                samples.time_base = Fraction(1, samples.sample_rate)
                self._encoded_seconds += samples.samples / samples.sample_rate
                stamp += samples.samples / samples.sample_rate
                for coded in self._encoder.encode(samples):
                    start, length = (
                        float((each or 0) * coded.time_base) for each in (coded.pts, coded.duration)
                    )
                    self._listener(AudioPacket(self._track, bytes(coded), start + offset, length))
        except (av.FFmpegError, ValueError):
            warn_once(f"{self._name}: some of its sound cannot be decoded, and is left out")
