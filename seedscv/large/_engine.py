"""The ordinary engines, run on a part of the image under the calibration of the whole."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Labels
from seedscv._core.prepared_image import PreparedImage
from seedscv._core.workspace import Workspace
from seedscv._engines.job import Deadline, Job
from seedscv._options.checked import Options
from seedscv._prepare import Calibration
from seedscv._prepare.blurring import blur
from seedscv._prepare.islands import bounding_box
from seedscv._segment.denoising import denoise
from seedscv._segment.pipeline import segment_job
from seedscv._volume import grid
from seedscv._volume.options import VolumeOptions
from seedscv._volume.pipeline import VolumeInputs, climbed, smoothed
from seedscv._volume.smoothing import Noise, blur_across

_MOST_MENDED_QUICKLY = 1.0
"""The quick way to mend a volume loses a little. Tiles so small have too many seams for it."""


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

    @property
    @abstractmethod
    def sigmas(self) -> tuple[float, ...]:
        """The blur that was asked for, in pixels along each axis."""

    @abstractmethod
    def fitted(self, colours: Bytes, inside: Bools | None) -> tuple["Engine", Bytes]:
        """The engine for a tile, and the tile's colours once they are blurred."""

    @abstractmethod
    def for_seams(self, beside: list["Engine"], share: float) -> "Engine":
        """The engine for a seam's ragged strip, between tiles that had these.

        All seams together have this share of the pixels in their windows.
        """

    @abstractmethod
    def join(self, colours: Bytes, labels: Labels, axis: int, at: int) -> None:
        """Make up for a halo that two tiles lacked, in the colours of a window across them."""

    @abstractmethod
    def _run(
        self, colours: Bytes, edges: Bytes | None, mask: Bools | None, count: int, how: Calibration
    ) -> Labels: ...

    def _box_for(self, inside: Bools) -> tuple[slice, ...]:
        return bounding_box(inside)

    def _padding(self, pixels: float) -> int:
        return round(pixels)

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
            return self._run(colours[..., :channels], edges, mask, count, calibration)

        if inside is None:
            return run(colours, None)
        box = self._box_for(inside)
        padding = [(self._padding(shift * side), 0) for side in self.sides]
        colours, mask = colours[box], np.ascontiguousarray(inside[box])
        if shift:
            colours, mask = np.pad(colours, (*padding, (0, 0))), np.pad(mask, padding)
        found = run(colours, None if mask.all() else mask)
        if not shift and found.shape == inside.shape:
            return found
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

    @property
    def sigmas(self) -> tuple[float, ...]:
        """The same along both."""
        return (self.options.sigma,) * 2

    def fitted(self, colours: Bytes, inside: Bools | None) -> tuple[Engine, Bytes]:
        """One engine serves all tiles."""
        blur(colours, self.sigmas, inside)
        return self, colours

    def for_seams(self, beside: list[Engine], share: float) -> Engine:
        """An engine that starts finer and merges, as OpenCV's always does.

        A grid that is cut to a seam's ragged strip is a poor start, with few whole blocks to move.
        """
        if self.opencv_first:
            return self
        return replace(self, options=replace(self.options, preset="accurate"))

    def join(self, colours: Bytes, labels: Labels, axis: int, at: int) -> None:
        """Without a halo there was no blur."""

    def _run(
        self, colours: Bytes, edges: Bytes | None, mask: Bools | None, count: int, how: Calibration
    ) -> Labels:
        colours = np.ascontiguousarray(colours)
        image = PreparedImage(colours, how.weights, edges, mask)
        job = Job(image, count, None, self.options, Deadline(), workspace := Workspace())
        # One thread unless asked: Dask already runs a tile on each core.
        with workspace.threads(self.options.threads or 1, colours[..., 0].size):
            return segment_job(job if how.is_photograph else denoise(job), self.opencv_first)


@dataclass(frozen=True)
class VolumeEngine(Engine):
    """That of `segment_volume`."""

    volume: VolumeOptions
    noise: Noise | None = None
    is_seam: bool = False
    is_quick: bool = False
    conspicuous = 1.65
    """Far less beside the whole volume, as a thin strip's many borders on its rim do not count."""

    @property
    def sides(self) -> tuple[int, ...]:
        """Those of the box that is most nearly a cube in space."""
        spacing = self.volume.relative_spacing(self.shape)
        return grid.triple(grid.box_sides(grid.triple(self.shape), spacing, self.size).round())

    @property
    def reach(self) -> tuple[int, ...]:
        """Under 1% of a face's area lies on longer supervoxels, and windows cost much in 3-D."""
        return tuple(max(math.ceil(2.5 * side), 8) | 1 for side in self.sides)

    @property
    def sigmas(self) -> tuple[float, ...]:
        """The slight blur that follows the noise needs no halo, which would cost much to read."""
        return tuple(np.broadcast_to(self.volume.sigma, 3).tolist())

    def fitted(self, colours: Bytes, inside: Bools | None) -> tuple[Engine, Bytes]:
        """Each tile has its own noise."""
        colours, noise = smoothed(colours, inside, self.size, self.volume)
        return replace(self, noise=noise), colours

    def for_seams(self, beside: list[Engine], share: float) -> Engine:
        """That of the noisiest tile: another may be mostly an empty ground."""
        noises = (each.noise for each in beside if isinstance(each, VolumeEngine) and each.noise)
        noise = max(noises, key=lambda noise: noise.level)
        return replace(self, noise=noise, is_seam=True, is_quick=share <= _MOST_MENDED_QUICKLY)

    def join(self, colours: Bytes, labels: Labels, axis: int, at: int) -> None:
        """Carry the blur that follows the noise across the face."""
        if self.noise:
            inside = labels.swapaxes(0, axis)[at - 1 : at + 1] != OUTSIDE
            blur_across(colours.swapaxes(0, axis), inside.all(axis=0), at, self.noise.sigmas[axis])

    def _box_for(self, inside: Bools) -> tuple[slice, ...]:
        """A seam must stay in the middle."""
        return (slice(None),) * 3 if self.is_seam else bounding_box(inside)

    def _padding(self, pixels: float) -> int:
        """Even, as the reach is odd: a seam between two blocks would stay a boundary."""
        return 2 * round(pixels / 2)

    def _run(
        self, colours: Bytes, edges: Bytes | None, mask: Bools | None, count: int, how: Calibration
    ) -> Labels:
        from seedscv._volume.climbing import Manner

        options = replace(self.volume, threads=self.volume.threads or 1)
        inputs = VolumeInputs(colours, mask, edges)
        manner = Manner(is_centred=self.is_seam, is_rimless=self.is_quick)
        with climbed(inputs, count, options, noise=self.noise, manner=manner) as part:
            return part.taken()
