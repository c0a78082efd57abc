"""Choosing which implementation of SEEDS superpixels runs a call.

There are two *engines*: OpenCV's SEEDS, and this library's own, the built-in engine. They give
different labels. With ``backend="auto"``, OpenCV is tried first if it has SEEDS and supports all
the options of the call.

The built-in engine exists in two forms: compiled with numba (the backend "numba"), and in plain
numpy (the backend "reference"). They give the same labels, so this second choice may also depend on
what is installed and on how many calls the process has made. A `Job` is one image to segment, with
its options.
"""

import functools
import importlib.util
import math
import os
import sys
import warnings
from typing import Literal

from seedscv._core.libraries.cv import has_seeds
from seedscv._core.libraries.extras import require
from seedscv._core.process_state import QUICK_CALLS
from seedscv._core.warning import warn
from seedscv._engines import opencv
from seedscv._engines.job import Job
from seedscv._kernels.availability import why_kernels_cannot_run
from seedscv._options.checked import Options

_MAX_THUMBNAIL_PIXELS = 128 * 128
"""numpy segments an image of up to this many pixels in far less time than numba takes to load."""
_QUICK_CALLS_IN_NUMPY = 20
"""The number of quick calls after which loading numba is likely to pay for itself."""


@functools.cache
def builtin_backend() -> Literal["numba", "reference"]:
    """Name the faster form of the built-in engine that can run here. Both give the same labels."""
    reason = why_kernels_cannot_run()
    if reason is None:
        return "numba"
    # An entry of None in sys.modules blocks the import, and counts as not installed.
    is_installed = sys.modules.get("numba", True) and importlib.util.find_spec("numba")
    if is_installed and os.environ.get("NUMBA_DISABLE_JIT", "0") == "0":
        warnings.warn(
            f"seedscv uses numpy, which gives the same labels more slowly, because {reason}",
            RuntimeWarning,
            stacklevel=2,
        )
    return "reference"


def check_backend(options: Options, starts_from_labels: bool) -> None:
    """Raise an error if the backend that the options name cannot serve a call."""
    should_try_opencv(options, starts_from_labels)


def should_try_opencv(options: Options, starts_from_labels: bool) -> bool:
    """Decide whether a call goes to OpenCV first. Raise if a named backend cannot serve it."""
    if options.backend == "numba" and sys.modules.get("numba") is None:
        require("numba", "fast", "backend='numba'")
    if options.backend in ("numba", "reference"):
        return False

    unsupported = opencv.first_unsupported_option(options, starts_from_labels)
    if options.backend == "opencv":
        if unsupported:
            raise ValueError(
                f"backend='opencv' cannot honour {unsupported}. Use backend='numba' or "
                "'reference', or leave it at 'auto'."
            )
        if not has_seeds():
            raise ImportError(
                "backend='opencv' needs cv2.ximgproc, which this OpenCV lacks. Run `seedscv "
                "doctor` for the repair command, or use backend='numba' or 'reference'."
            )
        return True

    if unsupported:
        return False
    if not has_seeds():
        _warn_once_of_missing_seeds()
        return False
    return True


@functools.cache  # The cache makes every call after the first do nothing.
def _warn_once_of_missing_seeds() -> None:
    warn(
        "This OpenCV has no SEEDS (cv2.ximgproc), so seedscv uses its own engine. "
        "`seedscv doctor` prints the repair command.",
        RuntimeWarning,
    )


def should_use_compiled_code(job: Job, only_for_merging: bool = False) -> bool:
    """Decide whether a job runs in compiled code or in numpy. The labels are the same.

    Loading numba takes about half a second. numpy needs far less time to segment a thumbnail, or to
    merge the superpixels that OpenCV made (`only_for_merging`). So the first few such calls of a
    process use numpy.
    """
    if job.options.backend == "reference":
        return False
    is_thumbnail = math.prod(job.image.shape) <= _MAX_THUMBNAIL_PIXELS
    is_quick = only_for_merging or (is_thumbnail and job.options.backend != "numba")
    if is_quick and next(QUICK_CALLS) < _QUICK_CALLS_IN_NUMPY:
        return False
    return builtin_backend() == "numba"
