"""Shared memory for pixels. A slot holds one frame's inputs, then its outputs, and has one owner at a time.

Slots are anonymous files (`memfd`) of the capture process, which others open through `/proc`. So they do not
count against `/dev/shm`, and not even a crash can leave one behind.
"""

import mmap
import os
import time
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamer.media.frame import Format, Frame
from streamer.pipeline.ipc.messages import SlotAddress

_ALIGNMENT = 64  # bytes: a cache line
_IDLE_SECONDS = 3.0


@lru_cache(maxsize=64)
def packed_size(formats: tuple[Format, ...]) -> int:
    return sum(-(-format.nbytes // _ALIGNMENT) * _ALIGNMENT for format in formats)


def unpack(formats: tuple[Format, ...], buffer: memoryview) -> list[Frame]:
    return [
        Frame.within(buffer[packed_size(formats[:index]) :], format) for index, format in enumerate(formats)
    ]


def pack(frames: Sequence[Frame], buffer: memoryview | None = None) -> memoryview:
    """Copy frames into `buffer`, or into a new one."""
    formats = tuple(frame.format for frame in frames)
    buffer = np.zeros(packed_size(formats), np.uint8).data if buffer is None else buffer
    for index, frame in enumerate(frames):
        frame.copy_into(buffer[packed_size(formats[:index]) :])
    return buffer


class Slot:
    """One piece of shared memory. Making it raises `OSError` where there is none to be had."""

    def __init__(self, size: int) -> None:
        self._descriptor = os.memfd_create("streamer-slot")
        try:
            os.posix_fallocate(self._descriptor, 0, size)  # a page that is missing later would be a SIGBUS
            self.address = SlotAddress(os.getpid(), self._descriptor, os.fstat(self._descriptor).st_ino)
            self.buffer = _map(self.address)
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        os.close(self._descriptor)


class SlotPool:
    """A capture's slots. They are made as needed and the last one released is used first, so few are made."""

    def __init__(self) -> None:
        self._taken: dict[int, Slot] = {}  # by the position of the frame that lies in it
        self._free: list[tuple[Slot, float]] = []  # each with the time at which it was released

    def acquire(self, position: int, size: int) -> Slot:
        while self._free and not size <= len(self._free[-1][0].buffer) <= 4 * size:
            self._free.pop()[0].close()
        slot = self._taken[position] = self._free.pop()[0] if self._free else Slot(size)
        return slot

    def release(self, position: int) -> None:
        if slot := self._taken.pop(position, None):
            self._free.append((slot, now := time.monotonic()))
            if now - self._free[0][1] > _IDLE_SECONDS:  # it was needed only during a hiccup
                self._free.pop(0)[0].close()

    def abandon_taken(self) -> None:
        """Give up the slots that will never be released. A worker may still write to them."""
        while self._taken:
            self._taken.popitem()[1].close()


class SlotMaps:
    """Other processes' slots, kept mapped while they are in use."""

    def __init__(self) -> None:
        self._maps: dict[SlotAddress, tuple[memoryview, float]] = {}

    def buffer(self, address: SlotAddress) -> memoryview:
        """A slot's memory. Raises `OSError` if its owner is gone."""
        buffer = self._maps[address][0] if address in self._maps else _map(address)
        self._maps[address] = buffer, time.monotonic()
        return buffer

    def forget_idle(self) -> None:
        recently = time.monotonic() - _IDLE_SECONDS
        self._maps = {address: entry for address, entry in self._maps.items() if entry[1] > recently}


def _map(address: SlotAddress) -> memoryview:
    descriptor = os.open(f"/proc/{address.pid}/fd/{address.descriptor}", os.O_RDWR)
    try:
        if os.fstat(descriptor).st_ino != address.inode:
            raise FileNotFoundError("the slot's descriptor now stands for another file")
        return memoryview(mmap.mmap(descriptor, 0))
    finally:
        os.close(descriptor)
