"""The newest frame of a live stream, and whether the stream has a signal."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal

from streamer.media.frame import Frame
from streamer.stream.published import PublishedFrame
from streamer.stream.views import View, card, no_wider, view_of

State = Literal["starting", "live", "no signal", "ended"]
Maker = Callable[["Snapshot", View, int], bytes]  # the last is the JPEG quality

_CARD_SIZE = (640, 360)
_MAX_KEPT = 16  # encoded pictures, of all views and sizes
_RECENT_FRAMES = 60  # over which the rate and the delay are measured
# Each thread holds a frame's slot while it works, and a capture lends the sink only so many.
_encoders = ThreadPoolExecutor(3)


@dataclass(frozen=True)
class Snapshot:
    """What there is to see of a stream at one moment. A thread can take its time over it."""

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
        size = _CARD_SIZE if last is None else (last.picture.format.width, last.picture.format.height)
        return card(self.state.upper(), *size)


class LatestFrame:
    """The one frame that is kept. A view of it is encoded when somebody asks for it, and then only once."""

    def __init__(self, name: str, jpeg_quality: int) -> None:
        self.name = name
        self.jpeg_quality = jpeg_quality
        self.state: State = "starting"
        self.problem: str | None = None
        self.published: PublishedFrame | None = None
        self.revision = 0  # rises whenever there is something new to see
        self._changed = asyncio.Event()
        self._made: dict[tuple[Maker, View, int | None], tuple[int, asyncio.Future[bytes]]] = {}
        self._scaling = asyncio.Lock()
        self._recent: deque[tuple[float, float]] = deque(maxlen=_RECENT_FRAMES)  # when, and how late

    def publish(self, published: PublishedFrame, latency: float) -> None:
        self.published = published
        self._recent.append((time.monotonic(), latency))
        self.set_state("live")

    def set_state(self, state: State, problem: str | None = None) -> None:
        self.state, self.problem = state, problem
        if state != "live":
            self._recent.clear()
        self.revision += 1
        self._changed.set()
        self._changed = asyncio.Event()

    @property
    def rate(self) -> float:
        if len(self._recent) < 2:
            return 0.0
        return (len(self._recent) - 1) / max(self._recent[-1][0] - self._recent[0][0], 1e-9)

    @property
    def latency(self) -> float | None:
        return sum(late for _, late in self._recent) / len(self._recent) if self._recent else None

    async def wait_past(self, revision: int, seconds: float) -> None:
        if self.revision == revision:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._changed.wait()

    def frame(self, view: View) -> Frame:
        return Snapshot(self.state, self.published).frame(view)

    async def shared(self, make: Maker, view: View, max_width: int | None = None) -> tuple[int, bytes]:
        """What `make` gives for the newest frame, and the revision.

        It runs on a thread, once for all who ask. A run under way is joined, so slow ones never pile up.
        Sizes that clients choose are made one at a time, so that however many there are, they take one core.
        """
        async with self._scaling if max_width else contextlib.nullcontext():
            known = self._made.pop((make, view, max_width), None)
            if known is None or (known[0] != self.revision and known[1].done()):
                snapshot, loop = Snapshot(self.state, self.published, max_width), asyncio.get_running_loop()
                known = (
                    self.revision,
                    loop.run_in_executor(_encoders, make, snapshot, view, self.jpeg_quality),
                )
                del snapshot  # it holds a slot
            self._made[make, view, max_width] = known
            if len(self._made) > _MAX_KEPT:
                del self._made[next(iter(self._made))]
            return known[0], await asyncio.shield(known[1])
