"""Noticing that a live source is decoded more slowly than it sends."""

_BUSY_SECONDS = 2.0
_IDLE_SECONDS = 0.1
_FALLING_BEHIND, _CAUGHT_UP = 0.03, 0.5  # shares of the time that the reader spends waiting


class Backlog:
    """Decides which packets to skip, so that a slow decoder builds up no delay.

    A reader that keeps up spends time waiting for the next packet; one that never waits is falling behind.

    The delay would pile up unseen, in TCP and in the camera. So packets are passed over until the reader has
    to wait again, and then up to a key frame. Timestamps play no part, since cameras' clocks are often wrong.
    """

    def __init__(self) -> None:
        self._since: float | None = None
        self._waited = 0.0
        self._behind = self._needs_key = False

    def skips(self, now: float, waited: float, key: bool) -> bool:
        """Whether to pass over a packet that came at `now`, after a wait of `waited` seconds."""
        self._since = now if self._since is None else self._since
        self._waited += waited
        elapsed = now - self._since
        if elapsed > (_IDLE_SECONDS if self._behind else _BUSY_SECONDS):
            self._behind = self._waited < elapsed * (_CAUGHT_UP if self._behind else _FALLING_BEHIND)
            self._since, self._waited = now, 0.0
        self._needs_key = self._behind or (self._needs_key and not key)
        return self._needs_key
