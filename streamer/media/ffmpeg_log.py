"""FFmpeg's own messages. They are off unless they are wanted, since each takes the interpreter's lock."""

import contextlib
import logging
import threading
from collections.abc import Iterator

import av.logging

log = logging.getLogger(__name__)
_lock = threading.Lock()
_listeners = 0


def follow_log_level() -> None:
    """Turn FFmpeg's messages on if we log for debugging, or somebody listens for its errors."""
    av.logging.set_skip_repeated(False)
    quiet = av.logging.ERROR if _listeners else None
    av.logging.set_level(av.logging.VERBOSE if log.isEnabledFor(logging.DEBUG) else quiet)


@contextlib.contextmanager
def ffmpeg_errors() -> Iterator[list[str]]:
    """The errors that FFmpeg logs on this thread, filled in at the end. They say more than its codes."""
    errors: list[str] = []
    _listen(1)
    try:
        with av.logging.Capture() as messages:
            yield errors
    finally:
        _listen(-1)
        for level, name, message in messages:
            log.debug("ffmpeg: %s: %s", name, message.strip())
            if level <= av.logging.ERROR:
                errors.append(message.strip())


def _listen(change: int) -> None:
    global _listeners
    with _lock:
        _listeners += change
        follow_log_level()
