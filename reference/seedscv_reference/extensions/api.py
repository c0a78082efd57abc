"""The public entry points: `segment` runs SEEDS to the end, and `steps` one sweep at a time.

SEEDS makes superpixels by hill climbing from a grid. It moves blocks of pixels, and then single
pixels, to the neighbouring superpixel whose colour histogram they fit best. A *sweep* is one pass
over the blocks of one size, or over the pixels. A `Scene` is an image whose colours are binned.
"""

import operator
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seedscv_reference.arrays import Labels
from seedscv_reference.extensions.deadline import Deadline
from seedscv_reference.extensions.main_loop import SweepProgress, final_labels, optimise
from seedscv_reference.extensions.scene import Scene, make_scene
from seedscv_reference.extensions.settings import Settings


class Step(NamedTuple):
    """The superpixels after a sweep.

    Attributes
    ----------
    level : int or None
        0 for pixels, 1 for the smallest blocks and so on up; None for a starting partition.
    labels : (H, W) ndarray of int32
        A valid partition, which the caller may keep.
    moves : int
        The number of moves accepted in the sweep.
    """

    level: int | None
    labels: Labels
    moves: int


def _start_run(
    image: ArrayLike | Scene,
    n_segments: int,
    settings: Settings | None,
    bins: int = 5,
    binning: Literal["uniform", "quantile"] = "quantile",
    mask: ArrayLike | None = None,
    init: ArrayLike | None = None,
    time_budget: float | None = None,
    **changes: Any,
) -> Iterator[SweepProgress]:
    """Check the arguments at once, and return the run as an iterator that has not begun."""
    deadline = Deadline(time_budget)
    if operator.index(n_segments) < 1:
        raise ValueError(f"n_segments must be at least 1; got {n_segments}")
    if time_budget is not None and not time_budget >= 0:
        raise ValueError(f"time_budget must be 0 or more seconds; got {time_budget}")
    settings = replace(settings or Settings(), **changes)
    inside = None if mask is None else np.asarray(mask, bool)
    labels = None if init is None else np.asarray(init)
    scene = image if isinstance(image, Scene) else make_scene(image, bins, binning, inside)
    for name, array in ("mask", inside), ("init", labels):
        if array is not None and array.shape != scene.shape:
            raise ValueError(f"{name} must have the image's shape {scene.shape}; got {array.shape}")
    if inside is not None and not inside.any():
        raise ValueError("mask must select at least one pixel")
    return optimise(scene, operator.index(n_segments), settings, deadline, inside, labels)


def segment(
    image: ArrayLike | Scene,
    n_segments: int = 400,
    settings: Settings | None = None,
    **options: Any,
) -> Labels:
    """Segment an image into SEEDS superpixels.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array_like, or Scene
        The image. Three channels are RGB.
    n_segments : int
        The number of superpixels.
    settings : Settings, optional
        The options of the run, such as one of `BASELINES`.
    **options
        Any field of `Settings`, and the arguments `bins` and `binning` of `make_scene`. Also,
        `mask` selects the pixels to segment, `init` is a label map to start from, and
        `time_budget` is a limit in seconds.

    Returns
    -------
    (H, W) ndarray of int32
        ``min(n_segments, pixels)`` connected superpixels numbered from 0, with -1 outside the
        mask. A mask with more connected components than that gets one label for each.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.array([[0, 0, 0, 0, 0, 0, 9, 9, 9, 9]] * 4)
    >>> segment(image, 2, prior="none")[0].tolist()
    [0, 0, 0, 0, 0, 0, 1, 1, 1, 1]
    """
    return final_labels(_start_run(image, n_segments, settings, **options))


def steps(
    image: ArrayLike | Scene,
    n_segments: int = 400,
    settings: Settings | None = None,
    **options: Any,
) -> Iterator[Step]:
    """Run `segment` one sweep at a time. To stop early, stop iterating.

    Parameters
    ----------
    image, n_segments, settings, **options
        These have the same meaning as in `segment`.

    Returns
    -------
    iterator of Step
        The starting partition, then the result of each sweep.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.array([[0, 0, 0, 0, 0, 0, 9, 9, 9, 9]] * 4)
    >>> next(steps(image, 2)).labels[0].tolist()
    [0, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    """
    run = _start_run(image, n_segments, settings, **options)
    return (Step(sweep.level, sweep.optimiser.label_map(), sweep.moves) for sweep in run)
