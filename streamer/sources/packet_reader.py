"""A source's own H.264 or H.265, for those who want it untouched."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, cast

import av
from av.bitstream import BitStreamFilterContext
from av.container import InputContainer
from msgspec.structs import replace

from streamer.media.coded import CodedFrame, Layout, ParameterSets
from streamer.sources.containers import start_of
from streamer.sources.hardware import Decoder
from streamer.sources.source import DEFAULT_RATE

_MAX_DELAY = 2.0  # seconds for which a frame may wait to be shown; more is a fault of the clock


class PacketReader:
    """Turns a track's packets into `CodedFrame`s, whose times are the source's own or NaN."""

    def __init__(
        self,
        stream: av.VideoStream,
        decoder: Decoder,
        rate: float | None,
        listener: Callable[[CodedFrame], None],
    ) -> None:
        self._decoder, self._listener = decoder, listener
        self._start, self._interval = (
            start_of(cast(InputContainer, stream.container)),
            1 / (rate or DEFAULT_RATE),
        )
        self._codec, extra = stream.codec_context.codec.canonical_name, stream.codec_context.extradata or b""
        has_lengths = extra.startswith(b"\1")  # as in MP4, and not start codes
        self._filter = BitStreamFilterContext(f"{self._codec}_mp4toannexb", stream) if has_lengths else None
        self._sets = ParameterSets(self._codec, b"" if has_lengths else extra)
        self._tick = float(stream.time_base or 0)
        self._layout = Layout(0, 0, None, self._codec, is_untouched=True)
        self._last: float | None = None

    def read(self, packet: "av.Packet[Any]") -> None:
        """Pass a packet on. It must have been decoded already, since this takes its bytes away."""
        if not (packet.size and self._decoder.context.width):
            return
        key, (time, delay) = packet.is_keyframe, self._times(packet)
        if key or not self._layout.width:
            context, matrix = self._decoder.context, self._decoder.display_matrix
            self._layout = replace(
                self._layout, width=context.width, height=context.height, display_matrix=matrix
            )
        with contextlib.suppress(av.FFmpegError):  # a damaged packet, which the decoder has counted
            data = b"".join(map(bytes, self._filter.filter(packet) if self._filter else [packet]))
            self._listener(CodedFrame(self._sets.completed(data, key), time, key, self._layout, delay))

    def _seconds(self, stamp: int | None) -> float | None:
        return None if stamp is None else stamp * self._tick - self._start

    def _times(self, packet: "av.Packet[Any]") -> tuple[float, float]:
        decoded, shown = self._seconds(packet.dts), self._seconds(packet.pts)
        if decoded is None and shown is not None:  # the first few, where frames are reordered
            first = shown - self._decoder.context.reorder_depth * self._interval
            decoded = first if self._last is None else min(self._last + self._interval, shown)
        self._last = decoded
        if decoded is None:
            return math.nan, 0.0
        return decoded, shown - decoded if shown is not None and 0 < shown - decoded < _MAX_DELAY else 0.0
