"""The numpy optimiser: the hill climbing of SEEDS, with the additions that `Settings` offers.

Each *cell* (a block or a pixel) on a boundary moves to the superpixel with the highest *score*,
which is colour similarity plus shape priors. This module adds two terms to the score: one that
follows a map of edges, and a bonus, called `shelter`, that keeps small superpixels from vanishing.
It also accepts any initial partition (the *start*), and not only a grid.

A *level* is one size of cell, its *lattice* is the grid of those cells, and a *stage* is a number
of passes (*sweeps*) over one level. `Scene` holds the image, its texture and the map of edges.
"""

from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np

from seedscv_reference import moves, schedules
from seedscv_reference.arrays import Bools, Ints, Labels
from seedscv_reference.extensions.mixed import MIXED, apply_block_labels, block_labels
from seedscv_reference.extensions.necks import leaves_neck
from seedscv_reference.extensions.regrouping import regroup_blocks
from seedscv_reference.extensions.scene import Scene
from seedscv_reference.extensions.settings import Settings
from seedscv_reference.extensions.stages import ExtendedStage
from seedscv_reference.extensions.start import Start
from seedscv_reference.hierarchy import Lattice, Partition
from seedscv_reference.priors import neighbour_differences, sum_over_matching_sides
from seedscv_reference.state import SIZE, Cells, SuperpixelState, neighbours


class NumpyOptimiser(SuperpixelState):
    """The state of the hill climbing, together with the schedule that the settings name.

    A start may be finer than the blocks that move first. The finest partition so far is therefore
    stored in addition to the labels of the current level, and the moves are copied into it.
    """

    stage: ExtendedStage

    def __init__(
        self, scene: Scene, start: Start, stages: list[ExtendedStage], settings: Settings
    ) -> None:
        self.scene = scene
        self._start = start
        self._stages = stages
        super().__init__(scene, start.partition, start.count, list(stages))
        self._schedule = partial(schedules.sweep, rules=_RULES)
        if settings.schedule == "random":
            # All levels share one γ, so that they maximise the same energy.
            gamma = moves.equivalent_gamma(stages[-1]) if settings.exact and stages else None
            rng = np.random.default_rng(settings.seed)
            self._schedule = partial(schedules.at_random, rng=rng, gamma=gamma, rules=_RULES)

    def _channel_weights(self, stage: ExtendedStage) -> tuple[int, ...]:
        """Return the weights of the colour channels, and of the texture channel if there is one."""
        return (*self.scene.weights, stage.texture)[: self.colours.shape[2]]

    def initialise(self, start: Partition) -> None:
        """Add texture as a channel, and merge similar blocks into superpixels, where asked to."""
        if any(stage.texture for stage in self._stages):
            self.colours = np.dstack([self.scene.colours, self.scene.texture])
        if self._start.regroups and self._stages:
            weights = self._channel_weights(self._stages[0])
            start = regroup_blocks(start.lattice, self.colours, weights, self.count)
        self._finest = start
        super().initialise(start)

    def descend(self, lattice: Lattice) -> None:
        """Go to another level, which may be coarser than the level of the start."""
        self._finest = apply_block_labels(self._finest, self.lattice, self.labels)
        self.weights = self._channel_weights(self.stage)
        self.set_level(lattice, block_labels(self._finest, lattice))

    def label_map(self) -> Labels:
        """Return the current label of each pixel, as a new (H, W) array."""
        return apply_block_labels(self._finest, self.lattice, self.labels).label_map()

    def sweep(self) -> Iterator[int]:
        """Make one sweep in parts, and yield the number of moves accepted in each part."""
        return self._schedule(self)


def _edge_map_ascent(state: SuperpixelState, edges: Ints, pixels: Cells, labels: Ints) -> Ints:
    """Sum how much the edge map rises from each pixel to its neighbours with the given label.

    As a penalty, this sends a pixel to the superpixel that lies downhill. Boundaries then settle
    on the ridges of the map, as they do in a watershed.
    """
    return sum_over_matching_sides(state, pixels, labels, neighbour_differences(edges, pixels))


def _allowed(state: SuperpixelState, cells: Cells) -> Bools:
    """Apply `moves.allowed`, and forbid two more kinds of move.

    A cell stays if a neighbouring block contains several labels (is MIXED). If the stage avoids
    necks, a pixel also stays if its superpixel would be left with a bridge one pixel wide.
    """
    must_stay = (neighbours(state.windows[cells]) == MIXED).any(axis=1)
    if cast(NumpyOptimiser, state).stage.avoids_necks:
        must_stay |= leaves_neck(state, cells)
    return np.asarray(moves.allowed(state, cells) & ~must_stay[:, None])


def _score(state: SuperpixelState, cells: Cells, labels: Ints) -> Ints:
    """Add the edge map's penalty and the bonus of small superpixels to `moves.score`."""
    optimiser = cast(NumpyOptimiser, state)
    stage = optimiser.stage
    edges = optimiser.scene.edges
    total = moves.score(state, cells, labels)
    if stage.edge_map_weight and edges is not None:
        total -= stage.edge_map_weight * _edge_map_ascent(state, edges, cells, labels)
    if stage.shelter:
        # The bonus falls linearly, from `shelter` at no pixels to 0 at `shelter_size` pixels.
        missing_pixels = (stage.shelter_size - state.moments[labels, SIZE]).clip(0)
        total += stage.shelter * missing_pixels // stage.shelter_size
    return total


_RULES = moves.Rules(_allowed, _score)
