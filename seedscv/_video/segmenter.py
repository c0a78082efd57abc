"""The public face of video segmentation."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.options import options_from
from seedscv._core.workspace import Workspace
from seedscv._engines import choice, climbing
from seedscv._engines.job import Job
from seedscv._segment.pipeline import run_pipeline
from seedscv._video.carrying import Frame, carry_over
from seedscv._video.motion import make_thumbnail
from seedscv_reference.arrays import Labels
from seedscv_reference.climb import climb_from, last_labels


class Segmenter:
    """Segment the frames of a video, so that each label stays on its surface.

    Each frame starts from the labels of the last, moved as the picture moved. A label that leaves
    the picture is given to a new superpixel. At a scene cut or a change of size it starts afresh.

    Parameters
    ----------
    n_segments : int
        The number of superpixels in every frame.
    **options
        The other arguments of `segment`. `init` serves the first frame, and `time_budget` each
        frame. OpenCV cannot start from given labels, so the backend is numba, or without the
        ``fast`` extra the much slower reference.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> scene = np.kron(np.random.default_rng(0).random((6, 10, 3)), np.ones((10, 10, 1)))
    >>> segmenter = seedscv.Segmenter(48)
    >>> first, second = segmenter(scene[:, :80]), segmenter(scene[:, 2:82])
    >>> bool(first[25, 35] == second[25, 33])
    True
    """

    def __init__(self, n_segments: int = 400, **options: Any) -> None:
        self._options = options_from(n_segments, options)
        choice.prefers_opencv(self._options, starts_from_labels=True)  # refuses a wrong backend
        self._mask, self._init = options.get("mask"), options.get("init")
        self._workspace, self._lock = Workspace(), threading.Lock()
        self._last: Frame | None = None

    def __call__(self, frame: ArrayLike) -> NDArray[np.int32]:
        """Segment the next frame.

        Parameters
        ----------
        frame : (H, W) or (H, W, C) array_like
            Any image that `segment` takes.

        Returns
        -------
        (H, W) ndarray of int32
            A new array, under the same contract as that of `segment`.
        """
        with self._lock:  # the buffers are shared, and the compiled code trusts them
            labels = run_pipeline(
                frame, self._mask, self._init, self._options, self._follow, self._workspace
            )
            self._init = None
            return labels

    def reset(self) -> None:
        """Forget the last frame, so that the next starts afresh."""
        self._last = None

    def __getstate__(self) -> dict[str, Any]:
        # Data loaders pickle their transforms; a lock cannot go along, and buffers need not.
        return {
            key: value for key, value in vars(self).items() if key not in ("_lock", "_workspace")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _workspace=Workspace(), _lock=threading.Lock())

    def _follow(self, job: Job) -> Labels:
        mean_size, compiled = job.area // job.count, choice.is_compiled(job)
        thumbnail = make_thumbnail(job.scene, job.mask, mean_size)
        start = None if self._last is None else carry_over(self._last, thumbnail, job, mean_size)
        if start is None:
            labels = climbing.run(job, compiled)
        else:
            settings = climbing.settings_for(job.options, follows_on=True)
            climber = climbing.climber_for(compiled, job.workspace)
            labels = last_labels(climb_from(job.scene, start, settings, job.deadline, climber))
        remembered = job.workspace.array("last labels", labels.shape, np.int32)
        remembered[...] = labels
        self._last = Frame(
            remembered, int(labels.max()) + 1 if start is None else start.count, thumbnail
        )
        return labels
