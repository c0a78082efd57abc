"""What an engine is given.

An engine's ``run(job)`` returns a new array of `job.count` connected labels from 0, with -1 outside
the mask.
"""

from dataclasses import dataclass

import numpy as np

from seedscv._core.options import Options
from seedscv._core.workspace import Workspace
from seedscv_reference.arrays import Bools, Bytes, Ints
from seedscv_reference.deadline import Deadline
from seedscv_reference.scene import Scene


@dataclass(frozen=True)
class Job:
    """One prepared image. `count` is at most the number of pixels inside the mask."""

    scene: Scene
    count: int
    mask: Bools | None
    init: Ints | None
    options: Options
    deadline: Deadline
    workspace: Workspace
    edges: Bytes | None = None

    @property
    def area(self) -> int:
        """The number of pixels to segment."""
        height, width = self.scene.shape
        return height * width if self.mask is None else int(np.count_nonzero(self.mask))
