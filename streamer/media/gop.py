"""Keeping all that has come since the last key frame, with which a newcomer can start at once."""

from typing import Generic, TypeVar

Item = TypeVar("Item")

_MAX_BYTES, MAX_GOP_ITEMS = 8 << 20, 3000  # past these, a newcomer waits for the next key frame


class GopCache(Generic[Item]):
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.items: list[Item] = []
        self.size = 0
        self.last_key: Item | None = None  # it stays when the rest has grown too large

    def add(self, item: Item, size: int, key: bool) -> None:
        if key or self.size > _MAX_BYTES or len(self.items) >= MAX_GOP_ITEMS:
            self.items, self.size, self.last_key = [], 0, item if key else self.last_key
        if key or self.items:
            self.items.append(item)
            self.size += size
