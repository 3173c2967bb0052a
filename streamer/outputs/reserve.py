"""Leaving the last of a disk free, for the system, its log and our own state."""

import errno
import shutil
from pathlib import Path

_SHARE, _MAX_BYTES = 0.1, 500e6  # of a disk, which are kept free
_LOOKS = 100  # at the disk, for as many bytes as the reserve has: on a network drive, each takes a round trip


class DiskReserve:
    """Whatever writes without end asks this first."""

    def __init__(self) -> None:
        self._allowed = 0.0  # bytes that may be written before the next look

    def check(self, place: Path, size: int) -> None:
        """Raise `OSError` if `size` more bytes would eat into the reserve of the disk that `place` is on."""
        if size >= self._allowed:
            total, _, free = shutil.disk_usage(place)  # one that states no size gets no reserve
            reserve = min(_SHARE * total, _MAX_BYTES)
            if total and free - size < reserve:
                self._allowed = 0.0
                reason = f"the disk is full, but for a reserve of {reserve / 1e6:.3g} MB"
                raise OSError(errno.ENOSPC, reason, str(place))
            self._allowed = size + reserve / _LOOKS
        self._allowed -= size
