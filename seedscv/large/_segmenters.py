"""Adapters that run the ordinary image and volume engines on one tile or one seam's window.

The tiling code works in any number of dimensions. All that differs between images and volumes is
behind `TileSegmenter`. Its input is already 8-bit: the calibration, which is one conversion fitted
to the whole image, has been applied.

A seam is the edge between two tiles. To stitch it, the superpixels that touch it are segmented
again. They form a narrow, irregular mask, the strip, within a window around the seam. The engines
move rectangular blocks of pixels before single pixels, and few whole blocks fit in a strip.

A halo is a margin of extra pixels that is read around a tile, so that a blur continues across its
edges.

An *engine* is an implementation of SEEDS. It starts from a regular grid of superpixels, and moves
blocks and pixels to the neighbouring superpixel that they fit best. It may make too many
superpixels at first, and *the merge* then joins similar neighbours until the count is right.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Labels
from seedscv._core.prepared_image import PreparedImage
from seedscv._core.workspace import Workspace
from seedscv._engines.job import Job
from seedscv._engines.time_budget import TimeBudget
from seedscv._options.checked import Options
from seedscv._prepare import Calibration
from seedscv._prepare.blurring import blur
from seedscv._prepare.islands import bounding_box
from seedscv._segment.denoising import denoise
from seedscv._segment.pipeline import segment_job
from seedscv._volume import grid
from seedscv._volume.options import VolumeOptions
from seedscv._volume.pipeline import VolumeInputs, denoise_volume, optimised_volume
from seedscv._volume.smoothing import VolumeNoise, blur_across_seam

_IMAGE_SEAM_MARGIN = 4
"""How far a seam's window extends into each tile of an image, in sides of a superpixel. A wider
window stitches longer superpixels, and takes more time and memory."""
_MIN_IMAGE_SEAM_MARGIN = 16
"""In pixels. Tiny superpixels can be long compared with their mean side."""
_VOLUME_SEAM_MARGIN = 2.5
"""How far a seam's window extends into each tile of a volume, in sides of a supervoxel. Wide
windows are slow in 3-D, and supervoxels that reach further cover under 1% of a tile's face."""
_MIN_VOLUME_SEAM_MARGIN = 8
"""In voxels. Tiny or flat supervoxels can be long compared with their mean side."""
_MAX_SEAM_SHARE_FOR_FAST_STITCHING = 1.0
"""A volume is stitched by a faster and slightly less accurate schedule if all the windows together
have at most this share of its voxels. With more, the loss would affect too much of the result."""


@dataclass(frozen=True)
class TileSegmenter(ABC):
    """The options and the superpixel size of a tiled run, and the engine that applies them."""

    options: Options
    region_size: int
    shape: tuple[int, ...]
    """The spatial shape of the whole input."""

    max_seam_ratio: ClassVar[float]
    """The limit on the boundary density on a stitched seam, divided by that on parallel lines.
    Above it, the seam is stitched again. A lower limit hides seams better, and takes more
    attempts."""

    @property
    def superpixel_size(self) -> int:
        """The number of pixels in a mean superpixel."""
        return int(self.region_size ** len(self.shape))

    @property
    @abstractmethod
    def superpixel_sides(self) -> tuple[int, ...]:
        """The extent of a mean superpixel along each axis, in pixels."""

    @property
    @abstractmethod
    def seam_margins(self) -> tuple[int, ...]:
        """How many pixels a seam's window extends into a tile, along each axis."""

    @property
    @abstractmethod
    def sigmas(self) -> tuple[float, ...]:
        """The width in pixels, along each axis, of the blur that the `sigma` option asks for."""

    @abstractmethod
    def blur_tile(self, colours: Bytes, mask: Bools | None) -> tuple["TileSegmenter", Bytes]:
        """Return the segmenter to use for a tile, and the tile's blurred colours."""

    @abstractmethod
    def for_seam(self, neighbours: list["TileSegmenter"], seam_share: float) -> "TileSegmenter":
        """Return the segmenter for a seam, given the segmenters of the tiles that meet there.

        `seam_share` is the share of the input that the windows of all seams cover together.
        """

    @abstractmethod
    def blur_seam(self, colours: Bytes, labels: Labels, axis: int, position: int) -> None:
        """Blur a window's colours in place across a tile edge, if the tiles had no halo there."""

    def segment(
        self,
        colours: Bytes,
        mask: Bools | None,
        count: int,
        calibration: Calibration,
        grid_shift: float = 0,
    ) -> Labels:
        """Return exactly `count` connected labels from 0, with -1 outside the mask.

        If `colours` has one channel more than the calibration, the last is the map of edges. With a
        mask, `grid_shift` moves the engine's starting grid by that share of a superpixel's side.
        """

        def run(colours: Bytes, mask: Bools | None) -> Labels:
            channels = len(calibration.weights)
            edges = None
            if colours.shape[-1] > channels:
                edges = colours[..., channels] * (True if mask is None else mask)
            return self._run_engine(colours[..., :channels], edges, mask, count, calibration)

        if mask is None:
            return run(colours, None)
        box = self._box_to_segment(mask)
        box_colours = colours[box]
        box_mask = np.ascontiguousarray(mask[box])
        # The grid starts at the array's corner, so masked padding in front of it shifts the grid.
        padding = [(self._round_padding(grid_shift * side), 0) for side in self.superpixel_sides]
        if grid_shift:
            box_colours = np.pad(box_colours, (*padding, (0, 0)))
            box_mask = np.pad(box_mask, padding)
        box_labels = run(box_colours, None if box_mask.all() else box_mask)
        if not grid_shift and box_labels.shape == mask.shape:
            return box_labels
        labels = np.full(mask.shape, OUTSIDE, np.int32)
        labels[box] = box_labels[tuple(slice(before, None) for before, _ in padding)]
        return labels

    def _box_to_segment(self, mask: Bools) -> tuple[slice, ...]:
        """Return the part of a masked tile or window that the engine is given."""
        return bounding_box(mask)

    def _round_padding(self, pixels: float) -> int:
        """Round the padding that shifts the engine's starting grid to whole pixels."""
        return round(pixels)

    @abstractmethod
    def _run_engine(
        self,
        colours: Bytes,
        edges: Bytes | None,
        mask: Bools | None,
        count: int,
        calibration: Calibration,
    ) -> Labels:
        """Run the engine, on one thread by default, because Dask runs a tile on each core."""


@dataclass(frozen=True)
class ImageTileSegmenter(TileSegmenter):
    """Segments the tiles of an image as `seedscv.segment` would."""

    try_opencv: bool
    """Whether OpenCV's SEEDS is installed and can honour the options."""

    max_seam_ratio = 2.0

    @property
    def superpixel_sides(self) -> tuple[int, ...]:
        """The sides of a square."""
        return (self.region_size,) * 2

    @property
    def seam_margins(self) -> tuple[int, ...]:
        """Equal margins for both axes."""
        return (max(_IMAGE_SEAM_MARGIN * self.region_size, _MIN_IMAGE_SEAM_MARGIN),) * 2

    @property
    def sigmas(self) -> tuple[float, ...]:
        """The `sigma` option, for both axes."""
        return (self.options.sigma,) * 2

    def blur_tile(self, colours: Bytes, mask: Bools | None) -> tuple[TileSegmenter, Bytes]:
        """Blur in place by the `sigma` option. One segmenter serves all tiles."""
        blur(colours, self.sigmas, mask)
        return self, colours

    def for_seam(self, neighbours: list[TileSegmenter], seam_share: float) -> TileSegmenter:
        """Switch the default preset to "accurate", which oversegments and then merges.

        Moving blocks from a plain grid works badly in a strip. OpenCV's backend and the other
        presets merge already, so they stay as they are.
        """
        if self.try_opencv or self.options.preset != "default":
            return self
        return replace(self, options=replace(self.options, preset="accurate"))

    def blur_seam(self, colours: Bytes, labels: Labels, axis: int, position: int) -> None:
        """Do nothing, because the tiles of an image always have a halo if they are blurred."""

    def _run_engine(
        self,
        colours: Bytes,
        edges: Bytes | None,
        mask: Bools | None,
        count: int,
        calibration: Calibration,
    ) -> Labels:
        image = PreparedImage(np.ascontiguousarray(colours), calibration.weights, edges, mask)
        workspace = Workspace()
        job = Job(image, count, None, self.options, TimeBudget(), workspace)
        with workspace.threads(self.options.threads or 1, colours[..., 0].size):
            return segment_job(job if calibration.is_photograph else denoise(job), self.try_opencv)


@dataclass(frozen=True)
class VolumeTileSegmenter(TileSegmenter):
    """Segments the tiles of a volume as `seedscv.segment_volume` would."""

    volume_options: VolumeOptions
    noise: VolumeNoise | None = None
    """The noise that was measured in the tile, or in the noisiest of the tiles at the seam."""
    is_for_seam: bool = False
    """Whether this segments a seam's window, and not a tile."""
    stitches_fast: bool = False
    """Whether the blocks that the strip's mask cuts are labelled only after the merge. That takes
    about half the time, and is slightly less accurate."""

    # The ratio is measured within the thin strip. Over the whole volume it comes out far lower.
    max_seam_ratio = 1.65

    @property
    def superpixel_sides(self) -> tuple[int, ...]:
        """The sides of the box that is most nearly a cube in physical space."""
        spacing = self.volume_options.relative_spacing(self.shape)
        sides = grid.box_sides(grid.triple(self.shape), spacing, self.superpixel_size)
        return grid.triple(sides.round())

    @property
    def seam_margins(self) -> tuple[int, ...]:
        """Odd margins, so that the seam runs through the engine's blocks and not between them."""
        # Setting the lowest bit rounds an even margin up to an odd one.
        return tuple(
            max(math.ceil(_VOLUME_SEAM_MARGIN * side), _MIN_VOLUME_SEAM_MARGIN) | 1
            for side in self.superpixel_sides
        )

    @property
    def sigmas(self) -> tuple[float, ...]:
        """The blur that needs a halo, which is the `sigma` option alone.

        The slight automatic blur gets no halo, because a halo is costly in 3-D.
        """
        return tuple(np.broadcast_to(self.volume_options.sigma, 3).tolist())

    def blur_tile(self, colours: Bytes, mask: Bools | None) -> tuple[TileSegmenter, Bytes]:
        """Blur according to the tile's own noise, and return a segmenter that remembers it."""
        colours, noise = denoise_volume(colours, mask, self.superpixel_size, self.volume_options)
        return replace(self, noise=noise), colours

    def for_seam(self, neighbours: list[TileSegmenter], seam_share: float) -> TileSegmenter:
        """Use the noise of the noisiest neighbour, because another may be mostly empty."""
        noises = [
            each.noise
            for each in neighbours
            if isinstance(each, VolumeTileSegmenter) and each.noise
        ]
        return replace(
            self,
            noise=max(noises, key=lambda noise: noise.deviation),
            is_for_seam=True,
            stitches_fast=seam_share <= _MAX_SEAM_SHARE_FOR_FAST_STITCHING,
        )

    def blur_seam(self, colours: Bytes, labels: Labels, axis: int, position: int) -> None:
        """Continue the automatic blur across the face between two tiles."""
        if self.noise:
            planes_at_face = labels.swapaxes(0, axis)[position - 1 : position + 1]
            is_inside = (planes_at_face != OUTSIDE).all(axis=0)
            blur_across_seam(
                colours.swapaxes(0, axis), is_inside, position, self.noise.sigmas[axis]
            )

    def _box_to_segment(self, mask: Bools) -> tuple[slice, ...]:
        """Keep a seam's whole window, because the engine centres its grid on the seam."""
        return (slice(None),) * 3 if self.is_for_seam else bounding_box(mask)

    def _round_padding(self, pixels: float) -> int:
        """Round to an even number, which keeps the seam at an odd position, inside the blocks."""
        return 2 * round(pixels / 2)

    def _run_engine(
        self,
        colours: Bytes,
        edges: Bytes | None,
        mask: Bools | None,
        count: int,
        calibration: Calibration,
    ) -> Labels:
        from seedscv._volume.optimisation import ScheduleVariant  # This loads numba.

        options = replace(self.volume_options, threads=self.volume_options.threads or 1)
        inputs = VolumeInputs(colours, mask, edges)
        variant = ScheduleVariant(
            centred_grid=self.is_for_seam, defer_mask_border=self.stitches_fast
        )
        with optimised_volume(inputs, count, options, noise=self.noise, variant=variant) as result:
            return result.take_labels()
