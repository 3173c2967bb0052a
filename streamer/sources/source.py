"""What every source gives."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from streamer.environment import MAX_PIXELS
from streamer.errors import SourceError
from streamer.media.audio import AudioPacket
from streamer.media.coded import CodedFrame
from streamer.media.frame import Frame
from streamer.net.addresses import AddressKind
from streamer.sources.settings import SourceSettings

DEFAULT_RATE = 25.0  # frames a second, as FFmpeg assumes
MAX_KEY_FRAME_GAP = 60  # seconds; "smart" codecs leave long ones, and nothing decodes before the next


@dataclass(frozen=True)
class SourceInfo:
    """What is known of a source once it is open."""

    codec: str
    rate: float | None = None
    frame_count: int | None = None
    audio: str | None = None
    live: bool = False  # it has no end, so an end is an outage
    self_paced: bool = False  # it gives frames as they happen, and not as fast as they are read
    still: bool = False
    clocked: bool = False  # its times are those of exposure, and not of arrival
    survives_outages: bool = (
        False  # after an outage it is read again, not opened again, or its sender would hang
    )


class Source(ABC):
    info: SourceInfo
    last_data_at = 0.0  # when data last came, on the monotonic clock, even if it gave no frame
    skipped = 0  # frames passed over undecoded, to keep up

    @abstractmethod
    def frames(self) -> Iterator[tuple[Frame, float | None]]:
        """Upright, progressive frames with square pixels, each with the time that the source claims.

        Raises `SourceError` for an outage, and for damage after giving all that could be read.
        """

    def skip_toward(self, seconds: float) -> None:  # noqa: B027  (the rest are read from their start)
        """Have `frames` begin nearer to that time, but not after it."""

    def pass_audio_to(self, listener: Callable[[AudioPacket], None]) -> None:  # noqa: B027  (most have none)
        """Have `listener` called with each audio packet while `frames` runs, timed by the frames' clock."""

    def pass_packets_to(self, listener: Callable[[CodedFrame], None]) -> bool:
        """The same for the video's own packets. Says whether it has any, which takes H.264 or H.265."""
        return False

    @cached_property
    def resources(self) -> contextlib.ExitStack:
        """Whatever is to be closed with the source."""
        return contextlib.ExitStack()

    def close(self) -> None:
        self.resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def check_size(width: int, height: int, name: str) -> None:
    if width * height > MAX_PIXELS:
        raise SourceError(f"{name} is {width}×{height}, over the limit of {MAX_PIXELS:,} pixels")


@dataclass(frozen=True, kw_only=True)
class SourceKind(AddressKind):
    """One kind of source. Its module defines it as `KIND`, and `kinds.py` lists them all."""

    open: Callable[[SourceSettings, bool], Source]
    """Takes the settings, and whether to decode on all cores at the cost of delay. Raises `SourceError`."""
    check_usable: Callable[[SourceSettings], None] = lambda settings: None
    """Raises `UsageError` if waiting could never help, as with a wrong path. A camera may still come back."""
    check_installed: Callable[[], None] = lambda: None
    """Raises `UsageError` if a library that it needs is missing."""
    capture_keys: Callable[[str], Collection[str]] = lambda source: ()
    """Those of `CAMERA_KEYS` that it obeys."""
    is_path: bool = False  # it may be relative to the config
    is_file: bool = False  # it is not waited for, so it ends when it cannot be read
