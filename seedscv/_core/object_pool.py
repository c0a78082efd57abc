"""Idle objects, kept because making them anew costs a good part of a segmentation."""

import os
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any


class Pool:
    """Objects by key, bounded in bytes. A borrowed one belongs to its thread until it is back."""

    def __init__(self, most_bytes: int, most_objects: int) -> None:
        self._most_bytes, self._most_objects = most_bytes, most_objects
        self._reset()
        if hasattr(os, "register_at_fork"):  # another thread may hold the lock during a fork
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[tuple[Hashable, Any, int]] = []

    @property
    def held_bytes(self) -> int:
        """The memory of the idle objects."""
        return sum(size for _, _, size in self._idle)

    @contextmanager
    def borrow(
        self, key: Hashable, make: Callable[[], Any], size_of: Callable[[Any], int]
    ) -> Iterator[Any]:
        """Lend an idle object with this key, or a new one. After an error it is not kept."""
        with self._lock:
            places = [place for place, entry in enumerate(self._idle) if entry[0] == key]
            item = self._idle.pop(places[-1])[1] if places else None
        if item is None:
            item = make()
        yield item
        if (size := size_of(item)) <= self._most_bytes:
            with self._lock:
                self._idle.append((key, item, size))
                while self.held_bytes > self._most_bytes or len(self._idle) > self._most_objects:
                    del self._idle[0]
