"""Opening anything with FFmpeg, and saying in a user's words why that failed."""

import contextlib
import time
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition

from streamer.environment import MAX_PIXELS
from streamer.errors import LoginError, SourceError
from streamer.logs import warn_once
from streamer.media.ffmpeg_log import ffmpeg_errors
from streamer.sources.errors import (
    NoAnswerError,
    NoPictureError,
    UnknownHostError,
    WrongPortError,
    source_error,
)
from streamer.sources.hardware import chosen_hardware
from streamer.sources.source import MAX_KEY_FRAME_GAP

BRIEF_PROBING = {"analyzeduration": "500000", "fpsprobesize": "0"}  # what is read while probing is shown late
PATIENT_PROBING = {"analyzeduration": str(MAX_KEY_FRAME_GAP * av.time_base)}
_TEXT_CODECS = ("ansi", "bintext", "xbin", "idf")  # FFmpeg will draw a text file, if asked


def open_container(
    what: Any,
    name: str,
    format: str | None,
    options: dict[str, str],
    timeout: float | None,
    decoder: str,
    fetch: Any = None,
) -> InputContainer:
    """Open an address or a file object. `name` is what errors call it, since an address may hold a password.

    `fetch` opens the further files that it refers to.
    """
    hardware = chosen_hardware(decoder)
    options, started = {**options, "max_pixels": str(MAX_PIXELS)}, time.monotonic()
    try:
        with ffmpeg_errors() as messages:
            container: InputContainer = av.open(
                what,
                "r",
                format,
                options,
                timeout=timeout,
                metadata_errors="replace",
                io_open=fetch,
                hwaccel=hardware.accelerator if hardware else None,
            )
            return container
    except av.FFmpegError as error:
        failure = source_error(error)
    if any("Incorrect username/password" in each for each in messages):  # RTMP's
        failure = LoginError()
    elif any("Failed to resolve hostname" in each for each in messages):
        failure = UnknownHostError("its name is not known")
    elif timeout and time.monotonic() - started >= timeout and not isinstance(failure, LoginError):
        failure = NoAnswerError()  # RTSP calls its own timeout invalid data
    elif isinstance(failure, NoPictureError) and any("RTMP handshake" in each for each in messages):
        failure = WrongPortError("it does not answer in RTMP")
    failure.ffmpeg_log = messages
    raise failure.within(f"cannot open {name}")


def awaits_video(container: InputContainer, name: str) -> bool:
    """Whether a live stream has to be opened again, with `PATIENT_PROBING`.

    FLV names a track only with its first packet, and servers hold the video back until a key frame. Patience
    cannot come first, since it would wait as long for the sound of a stream that has none.
    """
    awaits = container.format.name in ("flv", "live_flv") and not container.streams.video
    if awaits:
        warn_once(f"{name}: so far it sends only sound; waiting for a key frame")
    return awaits


def open_file(path: Path, decoder: str = "software") -> InputContainer:
    # The prefix keeps a colon in the name from being read as a protocol.
    try:
        return open_container(f"file:{path}", str(path), None, {}, None, decoder)
    except SourceError as error:
        if "moov atom not found" in error.ffmpeg_log and _begins_as_mp4(path):
            reason = "it is an MP4 that was never finished, so it has no index; was the power cut?"
            raise SourceError(f"cannot open {path}: {reason}") from None
        raise


def _begins_as_mp4(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(8)[4:] in (b"ftyp", b"mdat", b"wide")
    return False


def main_video_stream(container: InputContainer) -> av.VideoStream | None:
    """The track that a player would show: not cover art, but the default one, or else the largest."""
    tracks = [
        stream
        for stream in container.streams.video
        if not stream.disposition & Disposition.attached_pic
        and stream.codec_context is not None
        and stream.codec_context.name not in _TEXT_CODECS
    ]
    return max(
        tracks,
        key=lambda each: (
            bool(each.disposition & Disposition.default),
            each.frames,
            each.width * each.height,
        ),
        default=None,
    )


def start_of(container: InputContainer) -> float:
    return (container.start_time or 0) / av.time_base
