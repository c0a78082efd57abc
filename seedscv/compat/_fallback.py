"""The fallback of ``createSuperpixelSEEDS``, which segments a frame with `seedscv.segment`.

It runs when OpenCV would crash, hang or run out of memory, does not accept the frame's type, or was
built without SEEDS. It makes as many superpixels as ``getNumberOfSuperpixels`` reports.

The *engine* is seedscv's own implementation of SEEDS, which moves blocks of pixels and then single
pixels between neighbouring superpixels. A *frame* is one image that is passed to ``iterate``.
OpenCV's *grid* is the regular grid of superpixels that it would start from, which fixes their
count.
"""

import warnings
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.choices import Backend
from seedscv._core.libraries.cv import has_seeds
from seedscv._engines.backends import builtin_backend
from seedscv._engines.opencv_grid import FEWEST_SUPERPIXELS, OpenCVGrid, predict_grid
from seedscv._options.checked import MAX_ITERATIONS
from seedscv._segment.single import segment
from seedscv.compat._arguments import SeedsArguments
from seedscv.compat._errors import opencv_error

_SWEEPS_IN_PLACE_OF_BLOCKS = 4
"""Extra passes of pixel moves when the engine starts from OpenCV's grid. That grid cuts through the
engine's blocks, which then cannot move. More passes take longer and gain little accuracy."""
_MAX_SMALL_FRAME_PIXELS = 2**15
"""Up to this size, the numpy engine finishes in less time than numba takes to load."""


@lru_cache(maxsize=256)
def promised_count(settings: SeedsArguments) -> int:
    """Return the number of superpixels that every frame gets, from OpenCV or from the fallback.

    It is the count of OpenCV's grid. If OpenCV cannot make a grid for these settings, it is the
    count that was asked for, but at most the number of pixels.
    """
    if grid := _grid_of(settings):
        return grid.count
    asked = settings.superpixels if settings.superpixels > 0 else FEWEST_SUPERPIXELS
    return min(asked, settings.width * settings.height)


def fallback_labels(
    frame: NDArray[Any], settings: SeedsArguments, iterations: int
) -> NDArray[np.int32]:
    """Return exactly `promised_count` connected superpixels, numbered from 0."""
    start = None
    sweeps = max(iterations, 0)
    if not has_seeds() and (grid := _grid_of(settings)):
        start = grid.labels(settings.width, settings.height)
        sweeps += _SWEEPS_IN_PLACE_OF_BLOCKS
    try:
        return segment(
            frame,
            promised_count(settings),
            color="raw",
            channel_axis=2,
            prior="smooth" if settings.prior > 0 else "none",
            iterations=min(sweeps, MAX_ITERATIONS),  # OpenCV has no limit, so this is no error.
            init=start,
            backend=_backend_for(settings),
        )
    except ValueError as error:
        raise opencv_error(f"img is beyond OpenCV and seedscv alike: {error}") from error


@cache
def warn_once_of_missing_seeds() -> None:
    """Warn that OpenCV lacks SEEDS, but only once, as programs create an object for each image."""
    warnings.warn(
        "This OpenCV has no cv2.ximgproc.createSuperpixelSEEDS, so seedscv's own engine stands in: "
        "the count is OpenCV's, the labels are not. Run `seedscv doctor` for the repair command.",
        RuntimeWarning,
        stacklevel=4,
    )


def _backend_for(settings: SeedsArguments) -> Backend:
    """Choose the `backend` argument of `segment`."""
    # OpenCV typically crashes on a tiny crop, for which compiling kernels would look like a hang.
    if settings.width * settings.height <= _MAX_SMALL_FRAME_PIXELS and _grid_of(settings) is None:
        return "reference"
    # With "auto", segment() would repeat the warning that OpenCV lacks SEEDS.
    return "auto" if has_seeds() else builtin_backend()


def _grid_of(settings: SeedsArguments) -> OpenCVGrid | None:
    return predict_grid(settings.width, settings.height, settings.superpixels, settings.levels)
