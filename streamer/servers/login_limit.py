"""The one gate through which every password goes. It slows down an address whose logins keep failing."""

import math
import time
from collections.abc import Callable

from streamer.logs import ThrottledLog
from streamer.servers.logins import Rights

_FREE_FAILURES = 10
_SECONDS_PER_FAILURE = 6.0  # after those, an address gets one attempt in this time
_MAX_ADDRESSES = 4096


class TooManyLoginsError(Exception):
    def __init__(self, seconds: int) -> None:
        super().__init__(f"too many logins have failed from your address; try again in {seconds} s")
        self.seconds = seconds


class LoginLimit:
    """A leaky bucket for each address. While one is full, its logins are not looked at, right or wrong."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._log = clock, ThrottledLog("logins")
        self._empty_at: dict[str, float] = {}

    def attempt(self, address: str, check: Callable[[], Rights | None]) -> Rights | None:
        """What `check` makes of a password. Raises `TooManyLoginsError` without calling it."""
        if wait := math.ceil(self._seconds_to_wait(address)):
            raise TooManyLoginsError(wait)
        if (rights := check()) is None:
            self._note_failure(address)
        return rights

    def _seconds_to_wait(self, address: str) -> float:
        level = self._empty_at.get(address, 0.0) - self._clock()
        return max(level - (_FREE_FAILURES - 1) * _SECONDS_PER_FAILURE, 0.0)

    def _note_failure(self, address: str) -> None:
        self._empty_at[address] = max(self._empty_at.pop(address, 0.0), self._clock()) + _SECONDS_PER_FAILURE
        if len(self._empty_at) > _MAX_ADDRESSES:
            del self._empty_at[next(iter(self._empty_at))]
        if self._seconds_to_wait(address):
            remedy = f"it gets one attempt in {_SECONDS_PER_FAILURE:.0f} s"
            self._log.report(f"too many have failed from {address}", remedy)
