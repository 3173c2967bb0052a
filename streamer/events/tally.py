"""What a PLC reads of a stream. It lies in the supervisor's memory, and so outlives a sink."""

import hashlib
import mmap
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from streamer.inspection.gaps import GAP_REASONS
from streamer.kernels.jit import Array

RESULTS = 8
COUNTS = (
    *("frames", "pass", "fail", "shots pass", "shots fail"),
    *("last verdict", "last count", "trigger"),
    *GAP_REASONS,
)


class Result(NamedTuple):
    place: int  # in the count of parts
    verdict: int
    reason: int
    crossed_at: float  # on the monotonic clock, which all processes share
    recipe: int
    direction: int
    shot: int
    judged_at: float


_PLACE_OF = {name: place for place, name in enumerate(COUNTS)}
_TALLY = np.dtype(
    [("owner", "S32"), ("counts", "i8", len(COUNTS)), ("results", "f8", (RESULTS, len(Result._fields)))]
)


class Tally:
    def __init__(self, counts: Array, results: Array) -> None:
        self._counts, self._results = counts, results

    def __getitem__(self, name: str) -> int:
        return int(self._counts[_PLACE_OF[name]])

    def __setitem__(self, name: str, value: int) -> None:
        self._counts[_PLACE_OF[name]] = value

    @property
    def parts(self) -> int:
        return self["pass"] + self["fail"]

    @property
    def shots(self) -> int:
        return self["shots pass"] + self["shots fail"]

    def note(self, result: Result) -> None:
        """Before it is counted, so that a count never tells of a result that is not there."""
        self._results[result.place % RESULTS] = result

    def results(self) -> Iterator[Result]:
        """The newest first."""
        for place in range(self.parts, max(self.parts - RESULTS, 0), -1):
            yield Result(*self._results[place % RESULTS].tolist())


class Tallies:
    """One for each stream. Make this before the sink is forked."""

    def __init__(self, most_streams: int) -> None:
        # A stream that has been removed may still be closing while its successor starts.
        self._all = np.frombuffer(mmap.mmap(-1, 2 * most_streams * _TALLY.itemsize), _TALLY)
        self._turn = 0

    def of(self, stream: str, others: Collection[str]) -> Tally:
        """Its own, or else a new one that none of the `others` has."""
        owners, taken = self._all["owner"].tolist(), set(map(_key, others))
        if _key(stream) in owners:
            place = owners.index(_key(stream))
        else:
            places = np.roll(range(len(owners)), -self._turn).tolist()
            place = next(place for place in places if owners[place] not in taken)
            self._all[place], self._turn = (_key(stream), 0, 0), place + 1
        return Tally(self._all["counts"][place], self._all["results"][place])

    def forget(self, stream: str) -> None:
        self._all["owner"][self._all["owner"] == _key(stream)] = b""


def _key(stream: str) -> bytes:
    return hashlib.sha256(stream.encode()).hexdigest()[:32].encode()
