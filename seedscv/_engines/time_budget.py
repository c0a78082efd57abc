"""The clock of the `time_budget` option, which all the steps of one segmentation share.

Before an optional step, the caller asks whether it would end in time, and skips it if not. The
duration of a step is predicted from the time since the previous question. The timing itself is done
by `Deadline`, from the numpy implementation of SEEDS in `seedscv_reference`.
"""

from seedscv_reference.extensions.deadline import Deadline


class TimeBudget:
    """A limit on the duration of a call, in seconds from now. A limit of None never runs out."""

    def __init__(self, seconds: float | None = None) -> None:
        self.deadline = Deadline(seconds)
        """The underlying clock. Only the code that runs the superpixel optimisation reads it."""

    @property
    def has_cut_short(self) -> bool:
        """Whether any step has been left out for lack of time."""
        return self.deadline.has_cut_short

    def allows_step(self, is_longer: bool = False) -> bool:
        """Predict whether one more step would end in time.

        The step is expected to last as long as the previous one, or several times as long if
        `is_longer` is set.
        """
        return self.deadline.allows_step(new_level=is_longer)
