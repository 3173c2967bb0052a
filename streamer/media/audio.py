"""A source's sound, still coded, on its way to the outputs."""

import io
from dataclasses import dataclass
from fractions import Fraction
from typing import cast

import av
from av.container import InputContainer, OutputContainer
from msgspec import Struct

# MP4 can hold more, but players do not play it.
PLAYABLE_IN_MP4 = ("aac", "mp3", "ac3", "eac3", "opus", "alac", "flac")
PLAYABLE_IN_RTP = ("aac", "pcm_mulaw", "pcm_alaw", "opus")


@dataclass(frozen=True)
class AudioTrack:
    """The codec and parameters of an audio track.

    `header` is a NUT file with the track and no sound, which is the one way to carry all of them.
    """

    header: bytes

    @staticmethod
    def of(stream: av.AudioStream) -> "AudioTrack | None":
        file = io.BytesIO()
        try:
            with av.open(file, "w", "nut", container_options={"fflags": "+bitexact"}) as container:
                filler = av.Packet(bytes(8))  # a file with no packet at all cannot be opened
                filler.stream = container.add_stream_from_template(stream)
                filler.pts, filler.dts, filler.time_base = 0, 0, Fraction(1, 1000)
                container.mux(filler)
        except (av.FFmpegError, ValueError):
            return None
        return AudioTrack(file.getvalue())

    def open(self) -> InputContainer:
        return av.open(io.BytesIO(self.header), "r", "nut")


class AudioPacket(Struct, frozen=True):
    """One packet. With no `data` it only announces its track, ahead of the first frame."""

    track: AudioTrack
    data: bytes = b""
    time: float = 0.0
    seconds: float = 0.0  # how long it lasts, or 0 if that is not known


def add_encoded_track(container: OutputContainer, like: av.AudioStream, codec: str) -> av.AudioStream:
    rate = min(
        av.Codec(codec, "w").audio_rates or [like.sample_rate], key=lambda rate: abs(rate - like.sample_rate)
    )
    layout = {1: "mono", 2: "stereo"}.get(like.channels, f"{like.channels}c")
    return cast(av.AudioStream, container.add_stream(codec, rate, layout=layout))
