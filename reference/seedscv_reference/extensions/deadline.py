"""A time budget for the SEEDS optimiser, which can stop after any step (Section 5.4 of the paper).

The optimiser makes *sweeps*, which are passes over the superpixels' boundaries, at one *level*
after another: large blocks, smaller blocks, then pixels. A *step* is the part of a sweep between
two checks of the time. The duration of the next step is predicted from the last one. Time is also
reserved for the work that follows the last step, in proportion to how long the set-up took.

"The paper" is the SEEDS paper by Van den Bergh et al., https://arxiv.org/abs/1309.3848.
"""

from math import inf
from time import perf_counter

_LABEL_MAP_COST = 0.4
"""The time to build a label map, as a multiple of the set-up time. Both visit every pixel."""
_MERGE_COST = 4.5
"""The time to merge surplus superpixels and set up again, as a multiple of the set-up time."""
_LEVEL_GROWTH = 3.0
"""A step at the next finer level is expected to take this many times as long as the last step."""


class Deadline:
    """A time budget in seconds. A budget of None never runs out.

    The time counts from `started_at`, a value of `time.perf_counter`, or else from now.
    `has_cut_short` becomes True once a step has been refused.
    """

    def __init__(self, budget: float | None = None, started_at: float | None = None) -> None:
        self._started_at = perf_counter() if started_at is None else started_at
        self._ends_at = inf if budget is None else self._started_at + budget
        self._checked_at = self._started_at
        self._set_up_seconds = 0.0
        self._reserved_seconds = 0.0
        self._step_seconds = 0.0
        self.has_cut_short = False

    def finish_set_up(self, will_merge: bool) -> None:
        """Note that the sweeps begin now, and reserve time for the work that follows them."""
        self._checked_at = perf_counter()
        # If the optimiser runs twice, the first set-up remains the measure of the machine's speed.
        self._set_up_seconds = self._set_up_seconds or self._checked_at - self._started_at
        self._reserved_seconds = self._set_up_seconds * (_LABEL_MAP_COST + _MERGE_COST * will_merge)
        self._step_seconds = 0.0

    def allows_step(self, new_level: bool = False) -> bool:
        """Predict whether one more step, at this level or at a new one, would end in time."""
        now = perf_counter()
        elapsed = now - self._checked_at
        self._checked_at = now
        if new_level:
            self._step_seconds = max(elapsed, self._step_seconds)
            expected = self._step_seconds * _LEVEL_GROWTH + self._set_up_seconds * _LABEL_MAP_COST
        else:
            self._step_seconds = expected = elapsed
        in_time = now + expected + self._reserved_seconds < self._ends_at
        self.has_cut_short |= not in_time
        return in_time
