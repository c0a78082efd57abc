"""Stopping in time."""

from math import inf
from time import perf_counter

_HANDING_BACK = 0.4
"""Making the label map at the end takes up to this share of the set-up: both visit each pixel."""
_MERGING = 4.5
"""The same for merging a surplus of superpixels and setting up again."""
_LEVEL_GROWTH = 3.0
"""A step at the next level is expected to take this many times as long as one at this level."""


class Deadline:
    """A time budget in seconds, counted from now. None never runs out."""

    def __init__(self, budget: float | None = None) -> None:
        self._began = self._last = perf_counter()
        self._end = inf if budget is None else self._began + budget
        self._set_up = self._reserve = self._step = 0.0
        self.has_cut_short = False

    def set_up_is_done(self, will_merge: bool) -> None:
        """Keep time back for the work after the climb, in proportion to the work before it."""
        self._last = perf_counter()
        self._set_up = self._set_up or self._last - self._began
        self._reserve = self._set_up * (_HANDING_BACK + _MERGING * will_merge)
        self._step = 0.0

    def allows_step(self, new_level: bool = False) -> bool:
        """Whether another step would end in time, if it takes as long as the last."""
        now = perf_counter()
        self._step, self._last = max(now - self._last, self._step if new_level else 0.0), now
        expected = (
            self._step * _LEVEL_GROWTH + self._set_up * _HANDING_BACK if new_level else self._step
        )
        in_time = now + expected + self._reserve < self._end
        self.has_cut_short |= not in_time
        return in_time
