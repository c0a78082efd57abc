"""The ordinary engines, run on a part of the image under the calibration of the whole."""

from dataclasses import dataclass, replace

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Labels
from seedscv._core.options import Options
from seedscv._core.workspace import Workspace
from seedscv._engines import choice
from seedscv._engines.binning import LazyScene
from seedscv._engines.job import Deadline, Job
from seedscv._prepare import Calibration
from seedscv._prepare.islands import bounding_box


@dataclass(frozen=True)
class Engine:
    """The options, and whether OpenCV serves them: decided once, for every worker."""

    options: Options
    opencv_first: bool

    def for_seams(self) -> "Engine":
        """An engine that starts finer and merges, as OpenCV's always does.

        A grid that is cut to a seam's ragged strip is a poor start, with few whole blocks to move.
        """
        if self.opencv_first:
            return self
        return replace(self, options=replace(self.options, preset="accurate"))

    def segment(
        self,
        colours: Bytes,
        inside: Bools | None,
        count: int,
        calibration: Calibration,
        shift: int = 0,
    ) -> Labels:
        """Exactly `count` connected labels, with -1 outside. `shift` moves the starting grid.

        A channel of `colours` beyond the calibration's is the map of edges.
        """
        if inside is None:
            return self._run(colours, None, count, calibration)
        box = bounding_box(inside)
        padding = (shift, 0), (shift, 0)
        mask = np.pad(inside[box], padding)
        padded = np.pad(colours[box], (*padding, (0, 0)))
        labels = np.full(inside.shape, OUTSIDE, np.int32)
        found = self._run(padded, None if mask.all() else mask, count, calibration)
        labels[box] = found[shift:, shift:]
        return labels

    def _run(
        self, colours: Bytes, mask: Bools | None, count: int, calibration: Calibration
    ) -> Labels:
        channels, edges, workspace = len(calibration.weights), None, Workspace()
        if colours.shape[2] > channels:
            edges = colours[..., channels] * (True if mask is None else mask)
        colours = np.ascontiguousarray(colours[..., :channels])
        scene = LazyScene(colours, calibration.weights, None, edges, mask, self.options.bins)
        job = Job(scene, count, mask, None, self.options, Deadline(), workspace)
        # One thread unless asked: Dask already runs a tile on each core.
        with workspace.threads(self.options.threads or 1, colours[..., 0].size):
            job = job if calibration.is_photograph else job.without_grain()
            return choice.run(job, self.opencv_first)
