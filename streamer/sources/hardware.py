"""Decoding on a device, where there is one that works.

FFmpeg has two ways. Its own decoders hand some work to a device (`cuda`), and other devices have separate
decoders (`h264_qsv`, `h264_v4l2m2m`).
"""

import contextlib
import errno
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any, cast

import av
import numpy as np
from av.codec.hwaccel import HWAccel, hwdevices_available

from streamer.errors import cause_of
from streamer.logs import warn_once
from streamer.media.coded import CODECS
from streamer.media.ffmpeg import copied, display_matrix
from streamer.media.ffmpeg_log import ffmpeg_errors
from streamer.media.orientation import UPRIGHT, orientation_of

_TRIAL_SIZE = 640, 360  # some devices refuse tiny pictures


@dataclass(frozen=True)
class Hardware:
    kind: str
    device: str | None = None

    @property
    def accelerator(self) -> HWAccel | None:
        """What FFmpeg's own decoders are given, unless this kind has separate ones."""
        return HWAccel(self.kind, self.device) if self.kind in _accelerators() else None

    def separate_decoder(self, codec: str) -> av.VideoCodecContext:
        """Raises `ValueError` if it has none for that codec."""
        device = (
            HWAccel(self.kind, self.device) if self.device and self.kind in hwdevices_available() else None
        )
        return cast(av.VideoCodecContext, av.CodecContext.create(f"{codec}_{self.kind}", "r", device))


@cache
def _accelerators() -> list[str]:
    configs = cast(Any, av.Codec("h264", "r")).hardware_configs
    return [kind for kind in hwdevices_available() if any(each.device_type.name == kind for each in configs)]


@cache
def hardware_kinds() -> list[str]:
    """Those with which the installed FFmpeg can decode H.264."""
    names = sorted(name for name in av.codecs_available if name.startswith("h264_"))
    return _accelerators() + [name.removeprefix("h264_") for name in names if _decodes(name)]


def _decodes(name: str) -> bool:
    try:
        return bool(av.Codec(name, "r"))
    except ValueError:
        return False


def check_decoder(wanted: str) -> str:
    """Refuse a `capture.decoder` of which the installed FFmpeg knows nothing."""
    if wanted.partition(":")[0] not in ("software", "auto", *hardware_kinds(), *hwdevices_available()):
        raise ValueError(
            f"must be one that the installed FFmpeg has: software, auto, {', '.join(hardware_kinds())}"
        )
    return wanted


@cache
def chosen_hardware(wanted: str) -> Hardware | None:
    """The device for `capture.decoder`. If none decodes a picture, the log says why, and the CPU decodes."""
    if wanted == "software":
        return None
    kind, _, device = wanted.partition(":")
    faults = []
    for hardware in map(Hardware, hardware_kinds()) if kind == "auto" else [Hardware(kind, device or None)]:
        if (fault := _fault_of(hardware)) is None:
            return hardware
        faults.append(f"{hardware.kind}: {fault}" if kind == "auto" else fault)
    warn_once(f"capture.decoder = {wanted} does not work ({'; '.join(faults)}), so the CPU decodes")
    return None


def _fault_of(hardware: Hardware) -> str | None:
    if hardware.kind not in hardware_kinds():
        return f"this FFmpeg cannot decode with it, but only with {', '.join(hardware_kinds())}"
    packets = _trial_packets()
    with ffmpeg_errors() as messages:
        try:
            accelerator = hardware.accelerator
            decoder: Any = (
                av.CodecContext.create("h264", "r", accelerator)
                if accelerator
                else hardware.separate_decoder("h264")
            )
            decoder.width, decoder.height = _TRIAL_SIZE
            if [picture for packet in (*packets, None) for picture in decoder.decode(packet)]:
                return None if decoder.is_hwaccel or not accelerator else "the device does not take H.264"
            fault = "it gives no picture"
        except (av.FFmpegError, NotImplementedError) as error:
            fault = cause_of(error)
    return messages[0].strip().rstrip(".") if messages else fault


def _trial_packets() -> list["av.Packet[Any]"]:
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height = width, height = _TRIAL_SIZE
    encoder.pix_fmt, encoder.time_base, encoder.thread_count = "yuv420p", Fraction(1, 25), 1
    grey = av.VideoFrame.from_ndarray(np.full((height * 3 // 2, width), 128, np.uint8), "yuv420p")
    return [*encoder.encode(grey), *encoder.encode(None)]


class Decoder:
    """Decodes a track: with the hardware's separate decoder while that works, or else with its own."""

    def __init__(self, stream: av.VideoStream, wanted: str, name: str) -> None:
        self._stream, self._name = stream, f"{name}: capture.decoder = {wanted}"
        self.context, hardware = stream.codec_context, chosen_hardware(wanted)
        own, self._has_begun = self.context, False
        self.display_matrix: tuple[int, ...] | None = None  # known from the first packet on
        if hardware and hardware.accelerator and not own.is_hwaccel:
            self._give_up(f"does not take {own.name}")
        elif hardware and not hardware.accelerator:
            try:
                self.context = hardware.separate_decoder(own.codec.canonical_name)
            except (ValueError, av.FFmpegError):
                self._give_up(f"does not take {own.name}")
            else:
                self.context.width, self.context.height, self.context.extradata = (
                    own.width,
                    own.height,
                    own.extradata,
                )

    def decode(self, packet: "av.Packet[Any]") -> list[av.VideoFrame]:
        """Raises `av.InvalidDataError` if frames are lost."""
        is_first, self._has_begun = not self._has_begun, True
        own = self._stream.codec_context
        if is_first and (self.context is not own or own.codec.canonical_name in CODECS):
            self.display_matrix = self._matrix_of(packet)
            if self.context is not own and orientation_of(self.display_matrix) != UPRIGHT:
                self._give_up("would lose the picture's rotation")
        if self.context is not own:
            try:
                return self.context.decode(packet)
            except av.InvalidDataError:
                raise
            except av.FFmpegError as error:
                self._give_up(f"has failed ({cause_of(error)})")
            if not is_first:  # the CPU can take over only at the next key frame
                raise av.InvalidDataError(errno.EIO, "frames are lost")
        return self._stream.decode(packet)

    def _matrix_of(self, first: "av.Packet[Any]") -> tuple[int, ...] | None:
        """Only the track's own decoder is told what the container says, and it tells only with a picture."""
        own, pictures = self._stream.codec_context, []
        if first.is_keyframe:
            with contextlib.suppress(av.FFmpegError):
                # A copy, since an edit list may have marked it as not to be shown.
                pictures = own.decode(copied(first)) + own.decode(None)
            own.flush_buffers()
        return display_matrix(pictures[0]) if pictures else None

    def _give_up(self, reason: str) -> None:
        warn_once(f"{self._name} {reason}, so the CPU decodes")
        self.context = self._stream.codec_context
