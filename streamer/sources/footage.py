"""A stretch of recorded video, which may run through several files."""

import contextlib
import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer

from streamer.errors import SourceError, UsageError
from streamer.sources.containers import main_video_stream, open_file, start_of
from streamer.sources.images import is_image
from streamer.sources.source import DEFAULT_RATE

log = logging.getLogger(__name__)

_TAIL = 2  # seconds, from which the usual interval between frames is taken
_SLACK = 3.0  # seconds by which the times of two segments may disagree; MP4 keeps only whole ones


@dataclass(frozen=True)
class Piece:
    source: str
    offset: float = 0.0  # the seconds of footage before it
    seconds: float = math.inf  # if it has been measured
    recorded_at: datetime | None = None
    first_picture: float = 0.0  # seconds after its start, since sound may begin sooner


@dataclass(frozen=True)
class Footage:
    """What lies from `start` to `end`, in seconds from the beginning of the first piece."""

    pieces: tuple[Piece, ...]
    start: float = 0.0
    end: float = math.inf

    @property
    def seconds(self) -> float:
        return min(self.end, self.pieces[-1].offset + self.pieces[-1].seconds) - self.start

    @property
    def recorded_at(self) -> datetime | None:
        """Of its start."""
        first = self.pieces_from(self.start)[0]
        return first.recorded_at and first.recorded_at + timedelta(seconds=self.start - first.offset)

    def unix_time(self, moment: float) -> float | None:
        """When the frame was recorded that comes so many seconds after the start."""
        piece = (self.pieces_from(self.start + moment) or self.pieces)[0]
        return (
            piece.recorded_at.timestamp() + self.start + moment - piece.offset if piece.recorded_at else None
        )

    def pieces_from(self, moment: float) -> list[Piece]:
        return [
            each for each in self.pieces if moment < each.offset + each.seconds and each.offset < self.end
        ]


def whole(source: str) -> Footage:
    """Any source from end to end. Its length is not measured, and its faults show when it is read."""
    with contextlib.suppress(SourceError):
        if Path(source).is_file() and not is_image(Path(source)):
            with open_file(Path(source)) as container:
                return Footage((Piece(source, recorded_at=_recorded_at(container)),))
    return Footage((Piece(source),))


def joined(paths: Sequence[Path], start: float = 0.0, end: float = math.inf) -> Footage:
    """The files in a row, in the order of their recording if they all state it. Raises `UsageError`."""
    try:
        pieces = [_measured(path) for path in paths]
    except SourceError as error:
        raise UsageError(f"{error}{'; move it away to join the rest' * (len(paths) > 1)}") from None
    if all(piece.recorded_at for piece in pieces):
        pieces.sort(key=lambda piece: str(piece.recorded_at))
    steps = (before.seconds - after.first_picture for before, after in itertools.pairwise(pieces))
    offsets = itertools.accumulate(steps, initial=0.0)
    footage = Footage(
        tuple(replace(each, offset=at) for each, at in zip(pieces, offsets, strict=False)), start, end
    )
    length = footage.pieces[-1].offset + pieces[-1].seconds
    if start >= length or length + 1 < end < math.inf:
        raise UsageError(
            f"{start if start >= length else end:g} s is past the end, which is at {length:.1f} s"
        )
    for before, after in itertools.pairwise(footage.pieces_from(start)):
        _check_seam(before, after)
    return footage


def _check_seam(before: Piece, after: Piece) -> None:
    if before.recorded_at and after.recorded_at:
        missing = (after.recorded_at - before.recorded_at).total_seconds() - before.seconds
        if missing > _SLACK:
            log.warning(
                "%.0f s are missing before %s, and the clip goes on without a pause", missing, after.source
            )
        elif missing < -_SLACK:
            log.warning(
                "%s overlaps %s by %.0f s; are they of one view?", after.source, before.source, -missing
            )


def _measured(path: Path) -> Piece:
    with open_file(path) as container:
        first, seconds = _span_of(container)
        if seconds <= 0:
            raise SourceError(f"{path} has no video with times")
        return Piece(str(path), 0.0, seconds, _recorded_at(container), first)


def _span_of(container: InputContainer) -> tuple[float, float]:
    """When its pictures begin and end. The container's own figure includes the sound, or is missing."""
    if (track := main_video_stream(container)) is None or not track.time_base:
        return 0.0, 0.0
    stamps: list[int] = []
    with contextlib.suppress(av.FFmpegError):  # the damage is reported where the pictures are read
        if track.duration and container.format.name.startswith("mov,"):  # the others only guess at it
            container.seek(track.duration - round(_TAIL / track.time_base), stream=track)
        for packet in container.demux(track):
            stamps += [] if packet.pts is None else [packet.pts]
    # A recorder cannot know how long its last frame lasts.
    interval = np.median(np.diff(sorted(stamps))) if len(stamps) > 1 else 1 / (DEFAULT_RATE * track.time_base)
    if not stamps:
        return 0.0, 0.0
    first, end = (
        float(each * track.time_base) - start_of(container)
        for each in (track.start_time or 0, max(stamps) + interval)
    )
    return max(first, 0.0), end


def _recorded_at(container: InputContainer) -> datetime | None:
    with contextlib.suppress(KeyError, ValueError):
        return datetime.fromisoformat(container.metadata["creation_time"])
    return None
