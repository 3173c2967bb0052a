"""How long to wait before trying again."""

_FIRST_PAUSE, _MAX_PAUSE = 0.25, 8.0  # seconds


class Backoff:
    def __init__(self) -> None:
        self._pause = _FIRST_PAUSE

    def next_pause(self) -> float:
        pause, self._pause = self._pause, min(2 * self._pause, _MAX_PAUSE)
        return pause

    def reset(self) -> None:
        self._pause = _FIRST_PAUSE
