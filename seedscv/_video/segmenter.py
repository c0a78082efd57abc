"""`Segmenter`, the public class that segments a video one frame at a time.

Each frame is checked and prepared by the pipeline for still images. In place of an engine, the
pipeline then calls the tracker in `tracking`, which moves the previous labels by optical flow.

An *engine* is an implementation of SEEDS for still images. A *job* is the prepared frame together
with its count and its options. An *island* is a connected component of the mask.
"""

from __future__ import annotations

import threading
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.arrays import Bools, Labels
from seedscv._core.workspace import Workspace
from seedscv._engines.backends import check_backend
from seedscv._engines.job import Job
from seedscv._options.checked import options_from
from seedscv._options.keywords import VideoKeywords
from seedscv._segment.pipeline import run_pipeline
from seedscv._video.cells import label_sizes
from seedscv._video.state import TrackingState
from seedscv._video.tracking import segment_frame


class Segmenter:
    """Segment the frames of a video, so that each label stays on its object.

    The first frame is segmented like a still image. For each later frame, every superpixel is moved
    by the optical flow over it, and its boundary is then refined by pixel moves. Where the video
    does not change, the labels do not change either. When a superpixel ends, for example because it
    leaves the frame, its label is given to a new superpixel and is listed in `new_labels`. After a
    scene cut or a change of frame size, the frame is segmented from scratch.

    Parameters
    ----------
    n_segments : int
        The number of superpixels in every frame.
    **options
        The other arguments of `segment`, except `min_size`. `init` applies to the first frame, and
        `time_budget` applies to each frame. OpenCV cannot start from given labels, so the backend
        is "numba". Without the ``fast`` extra it is "reference", which is much slower.

    Attributes
    ----------
    new_labels : (N,) ndarray of int32
        The labels that were given to new superpixels in the latest frame, in ascending order. These
        superpixels are unrelated to those that had the same labels before. If the frame was
        segmented from scratch, all labels are new.

    Notes
    -----
    The camera or an object may move by up to about an eighth of the frame's width per frame. A
    faster camera counts as a scene cut, and a faster object gets new labels. At such speeds, up to
    three objects are followed, and each needs some texture and two superpixels or more. A change of
    exposure is not a cut, unless it saturates much of the frame.

    A change that is no larger than the noise is followed only when it has added up over several
    frames. In moving areas the boundaries are refined again in every frame, so those within a
    smooth surface drift slowly. `levels` affects only the frames that are segmented from scratch,
    because the other frames have no block moves.

    If the frames are masked arrays, the mask may change between them. When it does, all superpixels
    are refined, even where nothing has moved. If the mask's bounding box changes size, the frame is
    segmented from scratch.

    A `Segmenter` can be pickled to pass it to another process. A pickle is not a storage format,
    and may not load in another release.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> scene = np.kron(np.random.default_rng(0).random((6, 10, 3)), np.ones((10, 10, 1)))
    >>> segmenter = seedscv.Segmenter(48)
    >>> first, second = segmenter(scene[:, :80]), segmenter(scene[:, 2:82])
    >>> bool(first[25, 35] == second[25, 33])
    True
    >>> bool(second[25, 33] in segmenter.new_labels)
    False
    """

    def __init__(self, n_segments: int = 400, **options: Unpack[VideoKeywords]) -> None:
        self._options = options_from(n_segments, options)
        if self._options.min_size:
            raise ValueError(
                "a video takes no min_size, because a superpixel must be able to shrink as its "
                "object is covered or leaves the frame"
            )
        # A wrong backend should raise its error now, and not at the first frame.
        check_backend(self._options, starts_from_labels=True)
        self._mask = options.get("mask")
        self._init = options.get("init")
        self._edges = options.get("edges")
        self._workspace = Workspace()
        self._lock = threading.Lock()
        self._state: TrackingState | None = None
        self._previous_labels: Labels | None = None
        self.new_labels: NDArray[np.int32] = np.zeros(0, np.int32)

    def __call__(self, frame: ArrayLike, *, edges: ArrayLike | None = None) -> NDArray[np.int32]:
        """Segment the next frame.

        Parameters
        ----------
        frame : (H, W) or (H, W, C) array_like
            Any image that `segment` accepts.
        edges : (H, W) array_like, optional
            An edge map for this frame. It replaces the `edges` that were given for all frames.

        Returns
        -------
        (H, W) ndarray of int32
            A new label map, with the same guarantees as the result of `segment`.
        """
        state = None

        def track(job: Job) -> Labels:
            nonlocal state
            labels, state = segment_frame(self._state, job)
            return labels

        # Calls share the workspace, and the compiled code does not check its arrays' bounds.
        with self._lock:
            edges = self._edges if edges is None else edges
            labels = run_pipeline(
                frame, self._mask, self._init, edges, self._options, self._workspace, track
            )
            self._state = state
            self._init = None
            new_labels = np.flatnonzero(self._find_new_labels(labels)) + self._options.start_label
            self.new_labels = new_labels.astype(np.int32)
            return labels

    def reset(self) -> None:
        """Forget the previous frame, so that the next one is segmented from scratch."""
        self._state = None
        self._previous_labels = None

    def __getstate__(self) -> dict[str, Any]:
        # Data loaders pickle their transforms. A lock cannot be pickled, and buffers need not be.
        return {
            key: value for key, value in vars(self).items() if key not in ("_lock", "_workspace")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _workspace=Workspace(), _lock=threading.Lock())

    def _find_new_labels(self, labels: Labels) -> Bools:
        """Return whether each label of this frame is new, and remember the labels if needed.

        With a mask, the highest labels may be small islands that the tracker never sees. Such a
        label counts as new unless it overlaps the same label in the previous frame.
        """
        state = self._state
        is_new = np.zeros(0, bool) if state is None else state.is_new
        previous = self._previous_labels
        if state is not None and state.mask is None and state.labels.shape == labels.shape:
            self._previous_labels = None  # The tracker saw the whole frame.
            return is_new

        current = labels - np.int32(self._options.start_label)
        self._previous_labels = current
        count = int(current.max()) + 1
        started_from_scratch = is_new.size > 0 and is_new.all()
        overlaps = np.zeros(count, bool)
        if previous is not None and previous.shape == current.shape and not started_from_scratch:
            overlaps = label_sizes(current[current == previous], count) > 0
        return np.append(is_new, ~overlaps[is_new.size :])
