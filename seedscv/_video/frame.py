"""A frame as following sees it: the job, and its colours on cells."""

from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import Bytes
from seedscv._engines.backends import should_use_compiled_code
from seedscv._engines.builtin_settings import smoothing_for_job
from seedscv._engines.job import Job
from seedscv._video.cells import Cells, Singles


@dataclass(frozen=True)
class Frame:
    """One frame.

    Attributes
    ----------
    thumbnail, edges : (rows, columns, C) and (rows, columns, 1) ndarray of uint8
        The mean colour of each cell, and its mean in the given `edges` if there are any.
    planes : (C, rows, columns) ndarray
        The same colours, weighted so that their distance is a plain sum of differences.
    smoothing : float
        The climb's factor on its boundary term, which rises with noise and texture.
    """

    job: Job
    cells: Cells
    thumbnail: Bytes
    edges: Bytes | None
    planes: Singles
    smoothing: float
    compiled: bool

    @classmethod
    def of(cls, job: Job, cells: Cells) -> "Frame":
        """Shrink a job's scene to these cells."""
        thumbnail = cells.average(job.image.colours, job.mask)
        given = job.image.edges
        edges = None if given is None else cells.average(given[..., None], job.mask)
        planes = np.ascontiguousarray(np.moveaxis(thumbnail, 2, 0), np.float32)
        planes *= np.array(job.image.weights, np.float32)[:, None, None]
        engine = smoothing_for_job(job), should_use_compiled_code(job)
        return cls(job, cells, thumbnail, edges, planes, *engine)
