"""Which engines serve a call."""

import functools
import importlib
import math
import sys
import warnings
from typing import Literal

from seedscv._core.arrays import Labels
from seedscv._core.libraries.cv import has_seeds
from seedscv._core.libraries.extras import require
from seedscv._core.process_state import QUICK_CALLS
from seedscv._engines import opencv, own
from seedscv._engines.exact.cutting import cut_along_flats, with_clean_edges
from seedscv._engines.job import Job
from seedscv._merging.dendrogram import Dendrogram
from seedscv._merging.min_size import with_min_size
from seedscv._merging.ridges import cut_along_ridges
from seedscv._options.checked import Options

_THUMBNAIL, _LONG_RUN = 128 * 128, 20
_LEAF_SWEEPS = 2
"""A tree gets no sweeps after its merges, so its leaves get more."""


@functools.cache
def own_backend() -> Literal["numba", "reference"]:
    """The faster of our own two backends that can run here. Both give the same labels."""
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return "reference"
    return "reference" if numba.config.DISABLE_JIT else "numba"


@functools.cache
def _warn_once_of_missing_seeds() -> None:
    warnings.warn(
        "This OpenCV has no SEEDS (cv2.ximgproc), so seedscv uses its own engine. "
        "`seedscv doctor` prints the repair command.",
        RuntimeWarning,
        stacklevel=5,
    )


def prefers_opencv(options: Options, starts_from_labels: bool) -> bool:
    """Whether to try OpenCV first. Raises if the named backend cannot do what is asked."""
    if options.backend == "numba" and sys.modules.get("numba") is None:
        require("numba", "fast", "backend='numba'")
    if options.backend in ("numba", "reference"):
        return False
    lacking = opencv.lacks(options, starts_from_labels)
    if options.backend == "opencv":
        if lacking:
            raise ValueError(
                f"backend='opencv' cannot honour {lacking}. Use backend='numba' or 'reference', "
                "or leave it at 'auto'."
            )
        if not has_seeds():
            raise ImportError(
                "backend='opencv' needs cv2.ximgproc, which this OpenCV lacks. Run `seedscv "
                "doctor` for the repair command, or use backend='numba' or 'reference'."
            )
    elif lacking:
        return False
    elif not has_seeds():
        _warn_once_of_missing_seeds()
        return False
    return True


def is_compiled(job: Job, only_merges: bool = False) -> bool:
    """Whether this job runs compiled. The labels are the same either way.

    Where numpy is quick too, as on a thumbnail or for the merge alone, only a long run does.
    """
    if job.options.backend == "reference":
        return False
    is_thumbnail = job.options.backend != "numba" and math.prod(job.scene.shape) <= _THUMBNAIL
    if (is_thumbnail or only_merges) and next(QUICK_CALLS) < _LONG_RUN:
        return False
    return own_backend() == "numba"


def _by_opencv(job: Job) -> Labels | None:
    if (found := opencv.fine_labels(job)) is None:
        return None
    labels, count = found
    if job.scene.edges is not None:
        labels, _ = cut_along_ridges(labels, job.scene.edges)
    return job.merged(job.fine(labels, count, is_compiled(job, only_merges=True)))[0]


def run(job: Job, opencv_first: bool) -> Labels:
    """Segment with OpenCV if it can serve this size, and otherwise with our own engine."""
    labels = _by_opencv(job) if opencv_first else None
    labels = with_clean_edges(own.run(job, is_compiled(job)) if labels is None else labels, job)
    return with_min_size(labels, job.scene.colours, job.options.min_size)


def grow_tree(job: Job, opencv_first: bool) -> Dendrogram:
    """The tree whose leaves are the job's count of superpixels."""
    labels = _by_opencv(job) if opencv_first else None
    compiled = labels is None and is_compiled(job)
    if labels is None:
        labels = own.fine_labels(job, job.count, compiled, _LEAF_SWEEPS)
        if job.scene.edges is not None and job.init is None:
            labels = own.merged_and_refined(labels, job.count, job, compiled)
    labels, zones = cut_along_flats(labels, job)
    labels = with_min_size(labels, job.scene.colours, job.options.min_size)
    return Dendrogram.of(job.fine(labels, job.count, compiled), zones)
