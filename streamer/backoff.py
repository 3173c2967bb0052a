"""How long to wait before trying again."""

from streamer.errors import LoginError

_FIRST_PAUSE = 0.25  # seconds
# Cameras lock an account after about five refusals. The first pauses still suit one that refuses as it boots.
_LOGIN_PAUSES = (20.0, 60.0, 300.0, 900.0)  # seconds


class Backoff:
    def __init__(self, max_pause: float = 8.0) -> None:
        self._max_pause = max_pause
        self._pause, self._refusals = _FIRST_PAUSE, 0

    def next_pause(self, failure: BaseException | None = None) -> float:
        """The seconds to wait after this failure."""
        if isinstance(failure, LoginError):
            self._refusals += 1
            return _LOGIN_PAUSES[min(self._refusals, len(_LOGIN_PAUSES)) - 1]
        pause, self._pause = self._pause, min(2 * self._pause, self._max_pause)
        return pause

    def reset(self) -> None:
        self._pause, self._refusals = _FIRST_PAUSE, 0
