"""Runs OpenCV's SEEDS and the numpy reference on the same problem, for `seedscv.testing`.

SEEDS (Van den Bergh et al., https://arxiv.org/abs/1309.3848, "the paper") starts from a grid of
superpixels. It moves blocks of pixels, and then single pixels, between neighbouring superpixels.
This hill climbing raises the energy H + γG, where H rewards concentrated colour histograms and G
rewards smooth boundaries.

The *reference* is `seedscv_reference` without its extensions, which implements just that. Nothing
of `seedscv.segment` takes part: there is no denoising, merging or repair. OpenCV's SEEDS chooses
its own histogram bins and its own blocks, so the reference is given exactly those.

In the reference, a *level* is one size of block, and level 0 is single pixels. A *lattice* is the
grid of one level, and its blocks or pixels are *cells*. A *stage* is a number of sweeps through one
level with fixed settings. OpenCV's `prior`, from 0 to 5, is the strength of its smoothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Ints, Labels
from seedscv._core.libraries.cv import create_seeds
from seedscv._engines.opencv_grid import OpenCVGrid, predict_grid
from seedscv_reference import boundary_term, colour_histograms, concentration, make_scene
from seedscv_reference.colours import BinnedImage
from seedscv_reference.hierarchy import Lattice, Partition
from seedscv_reference.hill_climbing import hill_climb
from seedscv_reference.plan import Choices, Stage, make_stage, plan_stages
from seedscv_reference.state import SuperpixelState

_SMOOTHING_FOR_PRIOR = (0.0, 1.4, 2.0, 3.3, 5.5, 8.0)
"""For each of OpenCV's priors, the factor on the reference's smoothing of pixels. Each was chosen
on BSDS500 train to give boundaries of the same mean length as OpenCV's."""
_BLOCK_SWEEPS = 1
"""OpenCV visits each level of blocks once."""
_MAX_HISTOGRAM_BYTES = 2**29
"""The limit on OpenCV's histograms. The reference needs several times as much memory again."""


class EnergyTerms(NamedTuple):
    """The terms of the paper's energy.

    A superpixel's concentration Ψ is the sum of squares of its normalised histogram. The colour
    term H is the sum of Ψ, and `concentration` is its mean, weighted by size. The boundary term G
    is higher for smoother boundaries.
    """

    colour_term: float
    boundary_term: float
    concentration: float


@dataclass(frozen=True)
class _OpenCVLattice(Lattice):
    """A level of OpenCV's hierarchy, whose cells are the top level of `grid`.

    OpenCV builds its levels from the smallest blocks up. Where a level has an odd number of rows
    or columns, the cells of the next are uneven, so their edges must be read from its grid.
    """

    grid: OpenCVGrid

    @classmethod
    def at_top_of(cls, grid: OpenCVGrid, height: int, width: int) -> "_OpenCVLattice":
        return cls(height, width, grid.rows, grid.columns, grid)

    @cached_property
    def _edges(self) -> tuple[Ints, Ints]:
        cell_of_pixel = self.grid.labels(self.width, self.height)
        return _run_edges(cell_of_pixel[:, 0]), _run_edges(cell_of_pixel[0])

    def edges(self, axis: int) -> Ints:
        return self._edges[axis]

    def subdivided(self) -> Lattice:
        if self.grid.levels == 1:
            return Lattice.of_pixels(self.height, self.width)
        finer = replace(self.grid, levels=self.grid.levels - 1)
        return self.at_top_of(finer, self.height, self.width)


def _run_edges(values: Ints) -> Ints:
    """Return the index at which each run of equal values starts, and then the length."""
    return np.concatenate([[0], np.flatnonzero(np.diff(values)) + 1, [len(values)]])


@dataclass(frozen=True)
class SharedProblem:
    """The image, bins, hierarchy and settings that both implementations get.

    `n_segments` and `levels` are what OpenCV is asked for, and `grid` is what it makes of them.
    """

    image: BinnedImage
    bins_per_channel: int
    n_segments: int
    levels: int
    grid: OpenCVGrid
    prior: int
    iterations: int

    def starting_labels(self) -> Labels:
        """Return the label map of the grid that both implementations start from."""
        height, width = self.image.shape
        return self.grid.labels(width, height)

    def run_opencv(self) -> Labels:
        """Return the labels of OpenCV's SEEDS, exactly as it gives them."""
        height, width, channels = self.image.colours.shape
        seeds = create_seeds(
            width,
            height,
            channels,
            self.n_segments,
            self.levels,
            self.prior,
            self.bins_per_channel,
            double_step=False,
        )
        seeds.iterate(self.image.colours, self.iterations)
        return np.asarray(seeds.getLabels())

    def reference_stages(self) -> list[Stage]:
        """List the reference's stages: each of OpenCV's levels of blocks, and then the pixels."""
        height, width = self.image.shape
        choices = Choices(
            prior="smooth" if self.prior else "none",
            block_iterations=_BLOCK_SWEEPS,
            iterations=self.iterations,
        )
        superpixels = _OpenCVLattice.at_top_of(self.grid, height, width)
        mean_size = height * width // self.grid.count
        stages = plan_stages(choices, superpixels, mean_size)
        if (self.grid.block_rows, self.grid.block_columns) == (height, width):
            # OpenCV's smallest blocks are single pixels here, and the reference has no such level.
            pixels = Lattice.of_pixels(height, width)
            extra = make_stage(1, pixels, _BLOCK_SWEEPS, False, choices.prior, mean_size)
            stages.insert(sum(stage.level > 0 for stage in stages), extra)
        factor = _SMOOTHING_FOR_PRIOR[self.prior]
        # Only the stages on pixels, whose level is 0, have their smoothing scaled.
        return [
            stage if stage.level else replace(stage, smoothing=round(stage.smoothing * factor))
            for stage in stages
        ]

    def run_reference(self) -> Labels:
        """Return the labels of the reference's hill climbing."""
        stages = self.reference_stages()
        superpixels = _OpenCVLattice.at_top_of(self.grid, *self.image.shape)
        start = Partition(superpixels, superpixels.cell_indices())
        state = SuperpixelState(self.image, start, self.grid.count, stages)
        for _ in hill_climb(state, stages):
            pass
        return state.label_map()

    def energy_terms(self, labels: Labels) -> EnergyTerms:
        """Evaluate the paper's energy for a label map, on the shared bins."""
        image = self.image
        histograms = colour_histograms(labels, image.bins, int(labels.max()) + 1, image.bin_count)
        concentrations = concentration(histograms)
        return EnergyTerms(
            colour_term=float(concentrations.sum()),
            boundary_term=boundary_term(labels),
            concentration=float(np.average(concentrations, weights=histograms.sum(axis=1))),
        )


def make_problem(
    image: NDArray[Any], n_segments: int, levels: int, bins: int, prior: int, iterations: int
) -> SharedProblem:
    """Prepare an (H, W, C) image for both implementations, or refuse what would crash OpenCV."""
    height, width = image.shape[:2]
    grid = predict_grid(width, height, n_segments, levels)
    if grid is None:
        raise ValueError(
            f"OpenCV's SEEDS would crash or hang on an image of {height}×{width} pixels with "
            f"n_segments={n_segments} and levels={levels}. Its grid needs at least one whole row "
            "and column of superpixels, each of 2×2 pixels or more. Use a larger or less elongated "
            "image, another n_segments, or fewer levels. seedscv.segment() has no such limit."
        )
    scene = make_scene(image, bins, "uniform")
    channels = scene.colours.shape[2]
    histogram_bytes = grid.histogram_bytes(bins**channels)
    if histogram_bytes > _MAX_HISTOGRAM_BYTES:
        raise ValueError(
            f"OpenCV's histograms would take {histogram_bytes / 2**20:,.0f} MiB with bins={bins} "
            f"and levels={levels}, and the limit is {_MAX_HISTOGRAM_BYTES // 2**20} MiB. Use fewer "
            "bins, levels or superpixels."
        )
    # OpenCV's own rule for bytes. The reference's uniform bins round a few values differently.
    interval = np.arange(256) * bins // 256
    # A pixel's bin is a number in base `bins`, with one digit for each channel.
    tables = np.outer(bins ** np.arange(channels), interval).astype(np.int32)
    binned = BinnedImage(scene.colours, scene.weights, tables)
    return SharedProblem(binned, bins, n_segments, levels, grid, prior, iterations)
