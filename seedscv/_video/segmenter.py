"""The public face of video segmentation."""

from __future__ import annotations

import threading
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.arrays import Bools, Labels
from seedscv._core.workspace import Workspace
from seedscv._engines.backends import should_try_opencv
from seedscv._engines.job import Job
from seedscv._options.checked import options_from
from seedscv._options.keywords import VideoKeywords
from seedscv._segment.pipeline import run_pipeline
from seedscv._video.cells import sizes_of
from seedscv._video.following import next_frame
from seedscv._video.memory import Memory


class Segmenter:
    """Segment the frames of a video, so that each label stays on its object.

    Each frame starts from the labels of the last, moved as the picture moved. Where nothing moves,
    nothing changes. A label that ends is given to a new superpixel, and listed in `new_labels`. At
    a scene cut or a change of size it starts afresh.

    Parameters
    ----------
    n_segments : int
        The number of superpixels in every frame.
    **options
        The other arguments of `segment`, but for `min_size`. `init` serves the first frame, and
        `time_budget` each frame. OpenCV cannot start from given labels, so the backend is numba,
        or without the ``fast`` extra the much slower reference.

    Attributes
    ----------
    new_labels : (N,) ndarray of int32
        The labels that began anew in the latest frame, in ascending order. They have nothing to do
        with the superpixels that bore them before. After a fresh start, these are all the labels.

    Notes
    -----
    Motion too fast to track, from about an eighth of the picture's width a frame, counts as a cut.
    A change of exposure does not, unless it clips much of the picture.

    A change no larger than the noise is followed only once it has added up. In moving parts the
    climb goes on, so boundaries within a smooth surface drift over many frames. `levels` has no
    effect after a fresh start, as only pixels are swept.

    A masked array's mask may change from frame to frame. Nothing rests in such a frame, and if the
    rectangle around the mask changes size, it starts afresh.

    A `Segmenter` can be pickled for another process, but not for storage across releases.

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
                "a video takes no min_size: a label has to shrink and grow with its object"
            )
        should_try_opencv(self._options, starts_from_labels=True)  # refuses a wrong backend
        self._mask = options.get("mask")
        self._init = options.get("init")
        self._edges = options.get("edges")
        self._workspace, self._lock = Workspace(), threading.Lock()
        self._last: Memory | None = None
        self._islands: Labels | None = None
        self.new_labels: NDArray[np.int32] = np.zeros(0, np.int32)

    def __call__(self, frame: ArrayLike, *, edges: ArrayLike | None = None) -> NDArray[np.int32]:
        """Segment the next frame.

        Parameters
        ----------
        frame : (H, W) or (H, W, C) array_like
            Any image that `segment` takes.
        edges : (H, W) array_like, optional
            This frame's `edges`, in place of any that were given for all frames.

        Returns
        -------
        (H, W) ndarray of int32
            A new array, under the same contract as that of `segment`.
        """
        memory = None

        def follow(job: Job) -> Labels:
            nonlocal memory
            labels, memory = next_frame(self._last, job)
            return labels

        with self._lock:  # the buffers are shared, and the compiled code trusts them
            edges = self._edges if edges is None else edges
            labels = run_pipeline(
                frame, self._mask, self._init, edges, self._options, self._workspace, follow
            )
            self._last, self._init = memory, None
            new = np.flatnonzero(self._new_among(labels)) + self._options.start_label
            self.new_labels = new.astype(np.int32)
            return labels

    def reset(self) -> None:
        """Forget the last frame, so that the next starts afresh."""
        self._last = self._islands = None

    def __getstate__(self) -> dict[str, Any]:
        # Data loaders pickle their transforms; a lock cannot go along, and buffers need not.
        return {
            key: value for key, value in vars(self).items() if key not in ("_lock", "_workspace")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _workspace=Workspace(), _lock=threading.Lock())

    def _new_among(self, labels: Labels) -> Bools:
        """Whether each label is new. The last may be small islands, which no engine sees."""
        new = np.zeros(0, bool) if self._last is None else self._last.new
        before, self._islands = self._islands, None
        if self._last and self._last.mask is None and self._last.labels.shape == labels.shape:
            return new
        count = int(labels.max()) + 1 - self._options.start_label
        self._islands = islands = labels - np.int32(self._options.start_label)
        is_kept = np.zeros(count, bool)
        if before is not None and before.shape == islands.shape and not (new.size and new.all()):
            is_kept = sizes_of(islands[islands == before], count) > 0
        return np.append(new, ~is_kept[new.size :])
