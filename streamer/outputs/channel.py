"""A live stream as its viewers see it: the newest frame, and how things stand."""

import asyncio
import contextlib
import time
from collections import deque
from typing import Literal

from streamer.outputs.jpeg import encode_jpeg
from streamer.outputs.published import Published
from streamer.outputs.views import View, card, view_of
from streamer.pictures.frame import Frame

State = Literal["starting", "live", "no signal", "ended"]

_CARD_SIZE = (640, 360)
_RECENT_FRAMES = 60


class Channel:
    """Only the newest frame is kept. A view is encoded when somebody asks for it, and then only once."""

    def __init__(self, name: str, source: str, jpeg_quality: int) -> None:
        self.name = name
        self.source = source
        self.state: State = "starting"
        self.problem: str | None = None
        self.latest: Published | None = None
        self.viewers = 0
        self.revision = 0  # rises whenever there is something new to see
        self._quality = jpeg_quality
        self._changed = asyncio.Event()
        self._jpegs: dict[View, tuple[int, asyncio.Future[bytes]]] = {}
        self._recent: deque[tuple[float, float]] = deque(maxlen=_RECENT_FRAMES)  # when, and how late

    def publish(self, published: Published, latency: float) -> None:
        self.latest = published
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
        latest = self.latest
        if latest is not None and self.state == "live":
            return view_of(latest, view)
        size = _CARD_SIZE if latest is None else (latest.picture.format.width, latest.picture.format.height)
        return card(self.state.upper(), *size)

    async def jpeg(self, view: View) -> tuple[int, bytes]:
        """A view and its revision. One still being encoded is shared, so slow encoding never piles up."""
        known = self._jpegs.get(view)
        if known is None or (known[0] != self.revision and known[1].done()):
            encoding = asyncio.get_running_loop().run_in_executor(None, self._encode, view)
            known = self._jpegs[view] = self.revision, encoding
        return known[0], await asyncio.shield(known[1])

    def _encode(self, view: View) -> bytes:
        return encode_jpeg(self.frame(view), self._quality)
