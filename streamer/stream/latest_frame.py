"""The newest frame of a live stream, and whether the stream has a signal."""

import asyncio
import contextlib
import os
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Literal

from msgspec import Struct

from streamer.media.convert import no_wider
from streamer.media.frame import Frame
from streamer.stream.demand import Demand
from streamer.stream.published import PublishedFrame
from streamer.stream.views import View, card, view_of

State = Literal["starting", "live", "no signal", "ended"]
Maker = Callable[["Snapshot", View, int], bytes]  # the last is the JPEG quality

_CARD_SIZE = (640, 360)
_MAX_KEPT = 16  # encoded pictures, of all views and sizes
_RECENT_FRAMES = 60  # over which the rate and the delay are measured
_encoders = ThreadPoolExecutor(max(os.cpu_count() or 1, 3))


class Snapshot(Struct, frozen=True):
    """What there is to see of a stream at one moment. A thread may be given one only of a copied frame."""

    state: State
    published: PublishedFrame | None
    max_width: int | None = None

    def frame(self, view: View) -> Frame:
        frame = self._whole(view)
        return no_wider(frame, self.max_width) if self.max_width else frame

    def _whole(self, view: View) -> Frame:
        last = self.published
        if last is not None and self.state == "live":
            return view_of(last, view)
        size = _CARD_SIZE if last is None else last.size
        return card(self.state.upper(), *size)


class LatestFrame:
    """The one frame that is kept. A view of it is encoded when somebody asks for it, and then only once."""

    def __init__(self, name: str, jpeg_quality: int, demand: Demand) -> None:
        self.name, self.demand = name, demand
        self.jpeg_quality = jpeg_quality
        self.state: State = "starting"
        self.state_since = time.monotonic()
        self.problem: str | None = None
        self.remedy: str | None = None
        self.published: PublishedFrame | None = None  # its pixels are good only on the loop, and for now
        self._copy: PublishedFrame | None = None
        self.revision = 0  # rises whenever there is something new to see
        self._changed = asyncio.Event()
        self._made: dict[tuple[Maker, View, int | None], tuple[int, asyncio.Future[bytes]]] = {}
        self._scaling = asyncio.Lock()
        self._frames = 0
        self._recent: deque[tuple[float, int]] = deque(maxlen=_RECENT_FRAMES)  # when, and the frames so far
        self._latencies: deque[float] = deque(maxlen=_RECENT_FRAMES)

    def publish(self, published: PublishedFrame, latency: float) -> None:
        self.published, self._copy = published, None
        self._latencies.append(latency)
        self.count_frames(1)
        self.set_state("live")

    def black_out(self) -> None:
        """Show nothing more of the newest frame."""
        self.published, self._copy = self.published and self.published.all_black(), None
        self._made.clear()

    def count_frames(self, count: int) -> None:
        self._frames += count
        self._recent.append((time.monotonic(), self._frames))
        while len(self._recent) > 2 and self._frames - self._recent[1][1] > _RECENT_FRAMES:
            self._recent.popleft()

    def set_state(self, state: State, problem: str | None = None, remedy: str | None = None) -> None:
        if state != self.state:
            self.state_since = time.monotonic()
        self.state, self.problem, self.remedy = state, problem, remedy
        if state != "live":
            self._recent.clear()
            self._latencies.clear()
        self.revision += 1
        self._changed.set()  # this wakes all who are waiting now
        self._changed.clear()

    @property
    def size(self) -> tuple[int, int]:
        return self.published.size if self.published else _CARD_SIZE

    @property
    def rate(self) -> float:
        if len(self._recent) < 2:
            return 0.0
        return (self._recent[-1][1] - self._recent[0][1]) / max(
            self._recent[-1][0] - self._recent[0][0], 1e-9
        )

    @property
    def latency(self) -> float | None:
        return sum(self._latencies) / len(self._latencies) if self._latencies else None

    async def wait_past(self, revision: int, seconds: float) -> None:
        if self.revision == revision:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._changed.wait()

    def copy(self) -> PublishedFrame | None:
        """The newest frame with pixels of its own, for any thread and to keep. All who ask share one."""
        if self._copy is None and self.published:
            self._copy = self.published.copy()
        return self._copy

    def card(self) -> Frame:
        """What is shown while there is no signal."""
        return card(self.state.upper(), *self.size)

    async def shared(self, make: Maker, view: View, max_width: int | None = None) -> tuple[int, bytes]:
        """What `make` gives for the newest frame, and the revision.

        It runs on a thread, once for all who ask. A run under way is joined, so slow ones never pile up.
        Sizes that clients choose are made one at a time, so that however many there are, they take one core.
        """
        if self.state == "live":
            await self.demand.refresh()
        async with self._scaling if max_width else contextlib.nullcontext():
            known = self._made.pop((make, view, max_width), None)
            if known is None or (known[0] != self.revision and known[1].done()):
                work = partial(make, Snapshot(self.state, self.copy(), max_width), view, self.jpeg_quality)
                known = self.revision, asyncio.get_running_loop().run_in_executor(_encoders, work)
            self._made[make, view, max_width] = known
            if len(self._made) > _MAX_KEPT:
                del self._made[next(iter(self._made))]
            return known[0], await asyncio.shield(known[1])
