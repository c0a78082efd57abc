"""Running every form of the kernels once, so that all of them are on disk."""

from functools import partial
from itertools import product
from typing import cast

import numpy as np

from seedscv._core.options import Prior
from seedscv._core.workspace import Workspace
from seedscv._engines.compiled.climber import CompiledClimber
from seedscv._engines.compiled.graphs import fine_of
from seedscv_reference import Settings, make_scene
from seedscv_reference.extensions.climb import climb, last_labels
from seedscv_reference.extensions.deadline import Deadline


def compile_all() -> None:
    """A kernel has a form with and without histograms, priors, and labels beyond 16 bits."""
    scene = make_scene(np.random.default_rng(0).integers(0, 256, (256, 256), np.uint8))
    climber, priors = partial(CompiledClimber, Workspace()), ("smooth", "compact")
    for count, on_means, prior in product((2**15, 100), (0, 1), priors):
        settings = Settings(
            cast(Prior, prior), iterations=1, means_iterations=on_means, texture=True, regroup=True
        )
        labels = last_labels(climb(scene, count, settings, Deadline(), make_climber=climber))
    fine_of(labels, scene, None, count).merged(count // 2)
