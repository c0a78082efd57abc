"""One video frame, prepared for tracking: its colours downsampled to a grid of small cells.

A *cell* is a rectangle of a few pixels, and becomes one pixel of the downsampled frame. A *job* is
the frame as 8-bit channels, together with its options and its number of superpixels.
"""

from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import Bytes
from seedscv._engines.backends import should_use_compiled_code
from seedscv._engines.builtin_settings import smoothing_for_job
from seedscv._engines.job import Job
from seedscv._video.cells import CellGrid, Float32s


@dataclass(frozen=True)
class DownsampledFrame:
    """A frame with one colour for each cell.

    Attributes
    ----------
    job : Job
        The frame at full resolution, with its options.
    grid : CellGrid
        The division of the frame into cells.
    thumbnail : (rows, columns, C) ndarray of uint8
        The mean colour of each cell.
    cell_colours : (C, rows, columns) ndarray of float32
        The thumbnail times the channel weights, so that colours are compared by L1 distance.
    cell_edges : (rows, columns, 1) ndarray of uint8, or None
        The mean of the caller's edge map over each cell, if there is such a map.
    smoothing : float
        A factor on the SEEDS prior that favours short boundaries. It rises with noise and texture.
    compiled : bool
        Whether to use numba kernels instead of numpy. The labels are the same.
    """

    job: Job
    grid: CellGrid
    thumbnail: Bytes
    cell_colours: Float32s
    cell_edges: Bytes | None
    smoothing: float
    compiled: bool

    @classmethod
    def from_job(cls, job: Job, grid: CellGrid) -> "DownsampledFrame":
        """Downsample a job's image to the cells of `grid`."""
        image = job.image
        thumbnail = grid.average(image.colours, job.mask)
        cell_colours = np.ascontiguousarray(np.moveaxis(thumbnail, 2, 0), np.float32)
        cell_colours *= np.array(image.weights, np.float32)[:, None, None]
        cell_edges = None if image.edges is None else grid.average(image.edges[..., None], job.mask)
        smoothing = smoothing_for_job(job)
        compiled = should_use_compiled_code(job)
        return cls(job, grid, thumbnail, cell_colours, cell_edges, smoothing, compiled)
