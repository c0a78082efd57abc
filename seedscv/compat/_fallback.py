"""Superpixels from seedscv's own engines, for the calls that OpenCV cannot serve."""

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
from seedscv.compat._errors import refusal

# Blocks cannot move where OpenCV's grid cuts them. More sweeps than this gain little accuracy.
_SWEEPS_IN_PLACE_OF_BLOCKS = 4
# Up to this many pixels, the reference is done before numba has even loaded.
_SMALL_FRAME = 2**15


@lru_cache(maxsize=256)
def promised_count(settings: SeedsArguments) -> int:
    """OpenCV's count if it has one, otherwise the count asked for, up to one for each pixel."""
    if grid := _grid_of(settings):
        return grid.count
    asked = settings.superpixels if settings.superpixels > 0 else FEWEST_SUPERPIXELS
    return min(asked, settings.width * settings.height)


def fallback_labels(
    frame: NDArray[Any], settings: SeedsArguments, iterations: int
) -> NDArray[np.int32]:
    """Exactly ``promised_count`` connected superpixels, numbered from 0."""
    start, sweeps = None, max(iterations, 0)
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
            iterations=min(sweeps, MAX_ITERATIONS),  # OpenCV takes any number
            init=start,
            backend=_backend_for(settings),
        )
    except ValueError as error:
        raise refusal(f"img is beyond OpenCV and seedscv alike: {error}") from error


@cache
def warn_once_of_missing_seeds() -> None:
    """Once for the process, since programs create an object for each image."""
    warnings.warn(
        "This OpenCV has no cv2.ximgproc.createSuperpixelSEEDS, so seedscv's own engine stands in: "
        "the count is OpenCV's, the labels are not. Run `seedscv doctor` for the repair command.",
        RuntimeWarning,
        stacklevel=4,
    )


def _backend_for(settings: SeedsArguments) -> Backend:
    # The typical crash is a tiny crop, and waiting for numba to compile would look like a hang.
    if settings.width * settings.height <= _SMALL_FRAME and _grid_of(settings) is None:
        return "reference"
    # Naming one keeps segment() from repeating the warning given at creation.
    return "auto" if has_seeds() else builtin_backend()


def _grid_of(settings: SeedsArguments) -> OpenCVGrid | None:
    return predict_grid(settings.width, settings.height, settings.superpixels, settings.levels)
