"""Whether anybody wants each frame of a stream, so that none is rendered for nobody."""

import asyncio
import contextlib
import time
from collections.abc import Callable

_LINGER_SECONDS = 1.0
_MAX_WAIT_SECONDS = 3.0


class Demand:
    """Tells a capture whenever the demand changes. Each request has a number, which the capture gives back.

    `is_steady` says whether a subscriber wants every frame. Those who take single pictures are added here.
    """

    def __init__(self, is_steady: Callable[[], bool]) -> None:
        self.send: Callable[[int, bool], None] = lambda number, every_frame: None
        self._is_steady, self._every_frame = is_steady, True
        self._asked = self._answered = 0
        self._answer = asyncio.Event()
        self._watched_until = 0.0

    @property
    def is_met(self) -> bool:
        """Whether every frame comes, so that the newest which we have is the camera's newest."""
        return self._every_frame and self._answered == self._asked

    def update(self, force: bool = False) -> None:
        every_frame = self._is_steady() or time.monotonic() < self._watched_until
        if force or every_frame != self._every_frame:
            self._every_frame, self._asked = every_frame, self._asked + 1
            self.send(self._asked, every_frame)

    def note_answer(self, number: int) -> None:
        if number > self._answered:
            self._answered = number
            self._answer.set()
            self._answer = asyncio.Event()

    def keep_watching(self) -> None:
        """Ask for every frame, for the next moment."""
        self._watched_until = time.monotonic() + _LINGER_SECONDS
        self.update()

    async def refresh(self) -> None:
        """Wait until the camera's newest frame has been rendered."""
        self.update(force=not self._every_frame and self._answered == self._asked)
        wanted = self._asked
        with contextlib.suppress(TimeoutError):
            while self._answered < wanted:
                await asyncio.wait_for(self._answer.wait(), _MAX_WAIT_SECONDS)
