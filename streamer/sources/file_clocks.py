"""Telling the faults of a file's clock from its true pauses, which takes a look ahead."""

import contextlib
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import cast

import av

from streamer.sources.containers import open_file, start_of
from streamer.sources.presentation import Stamped

_LEAP_SECONDS = 0.5  # a smaller step is left to the timeline
_LOOK_AHEAD = 8  # frames; a clock that stays wrong for longer has leapt
_ENDS_APART = 1.0  # seconds by which the tracks of a healthy file may differ in length
_SURELY_WRONG = 60.0  # seconds for which nobody pauses one track alone


def without_spikes(pictures: Iterable[Stamped]) -> Iterator[Stamped]:
    """The same pictures, with no stamp on those few whose stamp lies far from the ones before and after."""
    held: list[Stamped] = []
    last: float | None = None
    for picture, stamp in pictures:
        is_far = last is not None and stamp is not None and abs(stamp - last) > _LEAP_SECONDS
        if held and stamp is not None and last is not None and _is_back(stamp, last, cast(float, held[0][1])):
            yield from ((each, None) for each, _ in held)
        elif held or is_far:
            held.append((picture, stamp))
            if len(held) <= _LOOK_AHEAD:
                continue
            picture, stamp = held.pop()
            yield from held
        held, last = [], last if stamp is None else stamp
        yield picture, stamp
    yield from held


def _is_back(stamp: float, before: float, leapt_to: float) -> bool:
    return before <= stamp < before + abs(leapt_to - before) / 2 and (leapt_to < before or stamp < leapt_to)


class LoneLeaps:
    """Closes the gaps in one track that the file's other tracks do not have.

    In a true pause all tracks wait, and so they still end together. After a leap, this one ends later.
    """

    def __init__(self, path: Path, index: int) -> None:
        self._path, self._index = path, index
        self._last: float | None = None
        self._step = self._shift = 0.0

    def mended(self, stamp: float) -> float:
        last, self._last = self._last, stamp
        if last is not None:
            gap = stamp - last - self._step
            if gap > 2 * _ENDS_APART and self._is_alone(gap, last):
                self._shift += gap
            elif 0 < stamp - last <= 2 * _ENDS_APART:
                self._step = stamp - last
        return stamp - self._shift

    def _is_alone(self, gap: float, start: float) -> bool:
        own, others = self._ends
        excess = own - self._shift - others
        others_go_on = others > start - self._shift + _LEAP_SECONDS
        return others_go_on and (abs(excess - gap) < _ENDS_APART or _SURELY_WRONG < gap < excess)

    @cached_property
    def _ends(self) -> tuple[float, float]:
        """When this track ends, and when those of the other kind do. The whole file is read for that."""
        ends: dict[str, float] = {"video": 0.0, "audio": 0.0}
        with open_file(self._path) as container, contextlib.suppress(av.FFmpegError):
            kind, own, start = container.streams[self._index].type, 0.0, start_of(container)
            for packet in container.demux():
                if packet.pts is not None and packet.time_base:
                    ends[packet.stream.type] = end = float(packet.pts * packet.time_base) - start
                    own = end if packet.stream.index == self._index else own
        return own, ends["audio" if kind == "video" else "video"]


def without_leaps(pictures: Iterable[Stamped], leaps: LoneLeaps) -> Iterator[Stamped]:
    return ((picture, stamp if stamp is None else leaps.mended(stamp)) for picture, stamp in pictures)
