"""What a stream's readers need of its capture, so that nothing is rendered for nobody."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from msgspec import Struct

_LINGER_SECONDS = 1.0
# Each change of size starts the picture's smoothing afresh, so a dashboard that polls keeps the full one.
_FULL_SIZE_SECONDS = 60.0
_MAX_WAIT_SECONDS = 3.0


class Demand(Struct, frozen=True):
    every_frame: bool = True  # or only one now and then, for the measurements
    width: int | None = None  # that is enough for all who watch
    packets: bool = False  # the camera's own
    sound: bool = True  # to go with the rendered frames


class DemandTracker:
    """Tells a capture whenever the demand changes. Each request has a number, which the capture gives back.

    `steady` gives the demand of those who have subscribed. Those who take single pictures are added here.
    """

    def __init__(self, steady: Callable[[], Demand]) -> None:
        self.send: Callable[[int, Demand], None] = lambda number, demand: None
        self._steady, self._demand = steady, Demand()
        self._asked = self._answered = 0
        self._answer = asyncio.Event()
        self._watched_until = self._full_size_until = 0.0

    @property
    def is_met(self) -> bool:
        """Whether every frame comes, so that the newest which we have is the camera's newest."""
        return self._demand.every_frame and self._answered == self._asked

    def update(self, force: bool = False) -> None:
        steady, now = self._steady(), time.monotonic()
        demand = Demand(
            steady.every_frame or now < self._watched_until,
            None if now < self._full_size_until else steady.width,
            steady.packets,
            steady.sound,
        )
        if force or demand != self._demand:
            self._demand, self._asked = demand, self._asked + 1
            self.send(self._asked, demand)

    def note_answer(self, number: int) -> None:
        if number > self._answered:
            self._answered = number
            self._answer.set()
            self._answer = asyncio.Event()

    def keep_watching(self) -> None:
        """Ask for every frame, for the next moment."""
        self._watched_until = time.monotonic() + _LINGER_SECONDS
        self._full_size_until = time.monotonic() + _FULL_SIZE_SECONDS
        self.update()

    async def refresh(self) -> None:
        """Wait until the camera's newest frame has been rendered."""
        self._full_size_until = time.monotonic() + _FULL_SIZE_SECONDS
        self.update()
        if not self._demand.every_frame and self._answered == self._asked:
            self.update(force=True)
        wanted = self._asked
        with contextlib.suppress(TimeoutError):
            while self._answered < wanted:
                await asyncio.wait_for(self._answer.wait(), _MAX_WAIT_SECONDS)
