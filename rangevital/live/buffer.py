"""A queue that never makes its producer wait, and counts what it drops."""

import threading
from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Buffer(Generic[Item]):
    """Holds items up to a total `size`. Beyond it, the oldest go."""

    def __init__(self, size: int) -> None:
        self.dropped, self.is_closed = 0, False
        self._room = self._size = size
        self._items: deque[tuple[Item, int]] = deque()
        self._change = threading.Condition()

    def put(self, item: Item, size: int = 1, *, wait: bool = False) -> None:
        """Add an item. With `wait`, that is only once half the room is free, and so nothing is dropped."""
        with self._change:
            self._change.wait_for(lambda: not wait or self.is_closed or 2 * self._room >= self._size)
            self._items.append((item, size))
            self._room -= size
            while self._room < 0 and len(self._items) > 1 and not wait:
                _, freed = self._items.popleft()
                self._room, self.dropped = self._room + freed, self.dropped + freed
            self._change.notify_all()

    def take(self, timeout_s: float) -> Item | None:
        """Return the oldest item, or None if none came in time. Raise EOFError once it is closed and empty."""
        with self._change:
            if not self._change.wait_for(lambda: self._items or self.is_closed, timeout_s):
                return None
            if not self._items:
                raise EOFError
            item, size = self._items.popleft()
            self._room += size
            self._change.notify_all()
            return item

    def close(self) -> None:
        """Say that nothing more will come."""
        with self._change:
            self.is_closed = True
            self._change.notify_all()
