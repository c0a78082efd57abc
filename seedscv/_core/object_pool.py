"""A thread-safe object pool, for objects that are expensive to make and can be reused."""

import os
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class _IdleObject(NamedTuple):
    key: Hashable
    item: Any
    size_in_bytes: int


class Pool:
    """Idle objects by key. When the pool is too large, the least recently used are dropped.

    A borrowed object is out of the pool, so only one thread can have it at a time.
    """

    def __init__(self, max_bytes: int, max_objects: int) -> None:
        self._max_bytes = max_bytes
        self._max_objects = max_objects
        self._reset()
        if hasattr(os, "register_at_fork"):  # Another thread may hold the lock during a fork.
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_IdleObject] = []

    @property
    def held_bytes(self) -> int:
        """The memory of the idle objects."""
        return sum(idle.size_in_bytes for idle in self._idle)

    @contextmanager
    def borrow(
        self, key: Hashable, make: Callable[[], Any], size_of: Callable[[Any], int]
    ) -> Iterator[Any]:
        """Lend an idle object with this key, or a new one from `make`.

        The object returns to the pool afterwards, unless the block raises an error, which may have
        left it in a bad state. `size_of` gives its memory in bytes.
        """
        with self._lock:
            matches = [index for index, idle in enumerate(self._idle) if idle.key == key]
            item = self._idle.pop(matches[-1]).item if matches else None
        if item is None:
            item = make()
        yield item
        size = size_of(item)
        if size <= self._max_bytes:
            with self._lock:
                self._idle.append(_IdleObject(key, item, size))
                while self.held_bytes > self._max_bytes or len(self._idle) > self._max_objects:
                    del self._idle[0]
