"""The ordinary engines, run on a part of the image under the calibration of the whole."""

import math
from abc import ABC, abstractmethod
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
from seedscv._volume import grid
from seedscv._volume.options import VolumeOptions
from seedscv._volume.pipeline import Inputs, segment_part


@dataclass(frozen=True)
class Engine(ABC):
    """What is decided once for every worker: the options, and the size of a superpixel."""

    options: Options
    region_size: int
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        """The pixels of a mean superpixel."""
        return int(self.region_size ** len(self.shape))

    @property
    @abstractmethod
    def sides(self) -> tuple[int, ...]:
        """Its extent along each axis."""

    @property
    @abstractmethod
    def reach(self) -> tuple[int, ...]:
        """How far a seam's window reaches into a tile. Longer superpixels stay cut."""

    @property
    @abstractmethod
    def conspicuous(self) -> float:
        """A seam is mended again if it is a boundary this many times as often as other lines."""

    @abstractmethod
    def for_seams(self) -> "Engine":
        """The engine for a seam's ragged strip."""

    @abstractmethod
    def _run(
        self, colours: Bytes, edges: Bytes | None, mask: Bools | None, count: int, how: Calibration
    ) -> Labels: ...

    def segment(
        self,
        colours: Bytes,
        inside: Bools | None,
        count: int,
        calibration: Calibration,
        shift: float = 0,
    ) -> Labels:
        """Exactly `count` connected labels, with -1 outside.

        `shift` moves the starting grid by a share of a superpixel. A channel of `colours` beyond
        the calibration's is the map of edges.
        """

        def run(colours: Bytes, mask: Bools | None) -> Labels:
            channels, edges = len(calibration.weights), None
            if colours.shape[-1] > channels:
                edges = colours[..., channels] * (True if mask is None else mask)
            colours = np.ascontiguousarray(colours[..., :channels])
            return self._run(colours, edges, mask, count, calibration)

        if inside is None:
            return run(colours, None)
        box, padding = bounding_box(inside), [(round(shift * side), 0) for side in self.sides]
        mask = np.pad(inside[box], padding)
        found = run(np.pad(colours[box], (*padding, (0, 0))), None if mask.all() else mask)
        labels = np.full(inside.shape, OUTSIDE, np.int32)
        labels[box] = found[tuple(slice(first, None) for first, _ in padding)]
        return labels


@dataclass(frozen=True)
class ImageEngine(Engine):
    """That of `segment`, and whether OpenCV serves the options."""

    opencv_first: bool
    conspicuous = 2.0

    @property
    def sides(self) -> tuple[int, ...]:
        """A square's."""
        return (self.region_size,) * 2

    @property
    def reach(self) -> tuple[int, ...]:
        """Four superpixels."""
        return (max(4 * self.region_size, 16),) * 2

    def for_seams(self) -> Engine:
        """An engine that starts finer and merges, as OpenCV's always does.

        A grid that is cut to a seam's ragged strip is a poor start, with few whole blocks to move.
        """
        if self.opencv_first:
            return self
        return replace(self, options=replace(self.options, preset="accurate"))

    def _run(
        self, colours: Bytes, edges: Bytes | None, mask: Bools | None, count: int, how: Calibration
    ) -> Labels:
        scene = LazyScene(colours, how.weights, None, edges, mask, self.options.bins)
        job = Job(scene, count, mask, None, self.options, Deadline(), workspace := Workspace())
        # One thread unless asked: Dask already runs a tile on each core.
        with workspace.threads(self.options.threads or 1, colours[..., 0].size):
            return choice.run(job if how.is_photograph else job.without_grain(), self.opencv_first)


@dataclass(frozen=True)
class VolumeEngine(Engine):
    """That of `segment_volume`. It blurs by itself, so a tile needs no halo for that."""

    volume: VolumeOptions
    is_seam: bool = False
    conspicuous = 1.3

    @property
    def sides(self) -> tuple[int, ...]:
        """Those of the box that is most nearly a cube in space."""
        spacing = self.volume.relative_spacing(self.shape)
        return grid.triple(grid.box_sides(grid.triple(self.shape), spacing, self.size).round())

    @property
    def reach(self) -> tuple[int, ...]:
        """Under 1% of a face's area lies on longer supervoxels, and windows cost much in 3-D."""
        return tuple(max(math.ceil(2.5 * side), 8) for side in self.sides)

    def for_seams(self) -> Engine:
        """An engine that merges on blocks in spite of the mask, which takes half the time."""
        return replace(self, is_seam=True)

    def _run(
        self, colours: Bytes, edges: Bytes | None, mask: Bools | None, count: int, how: Calibration
    ) -> Labels:
        labels = np.empty(colours.shape[:3], np.int32)
        options = replace(self.volume, threads=self.volume.threads or 1)
        segment_part(Inputs(colours, mask, edges), count, options, labels, is_calibrated=True)
        return labels
