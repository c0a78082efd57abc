"""Creates and ends superpixels as a video's content changes, while their number stays fixed.

The work is done on a coarse grid of *cells*, each a few pixels wide, after the labels have been
moved by the motion. A superpixel is *static* if nothing has changed near it, and takes no part.

1. Cells that show something new are separated from their superpixel, which could otherwise drift
   onto the new object. Each connected group of them, and each part that has broken off a
   superpixel, is a candidate for a label of its own.
2. The candidates take labels greedily, the highest gain first. A label is available if its
   superpixel has vanished, or if merging that superpixel into a neighbour costs less than the gain.
   The other candidates join a neighbour.
3. Each label that is left over takes half of a large superpixel, preferably in the background.

Sizes are relative to the mean superpixel. Colour distances are L1 distances between weighted 8-bit
colours. Gains and costs are a size times a colour distance: the *gain* of a candidate is the colour
error that a label of its own would avoid. A *stray* is a connected component that is not the
largest of its label.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Floats, Ints, Labels
from seedscv._video.cells import Float32s, l1_distance, label_sizes
from seedscv._video.components import LabelComponents
from seedscv._video.frame import DownsampledFrame
from seedscv._video.motion import SuperpixelMotion
from seedscv._video.propagation import PropagatedCells
from seedscv._video.state import TrackingState

_NOVELTY_RESIDUAL = 25
"""A cell may show something new if its colour is further than this from the predicted one."""
_NOVELTY_DISTANCE = 50
"""To count as new, a cell must also be this far from its superpixel's colour. Lower creates more
new superpixels."""
_NOVELTY_DISTANCE_ON_ENTRY = 25
"""The lower distance for cells that enter the frame, where a new label displaces no old one."""
_ENTRY_FRAMES = 6
"""Cells count as entering for this many further frames after they come into view."""
_MAX_ENTRY_DEPTH = 8
"""The strip of entering cells is at most this many cells deeper than one frame's camera motion."""
_MIN_NEW_SIZE = 0.08
"""The smallest size of a new superpixel. Lower raises the accuracy, but ends more old labels."""
_MIN_GAIN = 4
"""The smallest gain of a new superpixel. Lower raises the accuracy, but ends more old labels."""
_MAX_SIZE = 3.5
"""A larger superpixel is split, even if that forces a merge. Lower evens sizes, but ends labels."""
_MOVING_OBJECT_SIZE_ALLOWANCE = 2.5
"""When choosing what to split, this is subtracted from the size of a superpixel that moves
independently of the camera. Higher keeps the labels on moving objects longer, at uneven sizes."""
_ENDING_COST = 4
"""The fixed cost of ending a label. Higher keeps labels longer, but gives new objects fewer."""
_MOVING_OBJECT_ENDING_COST = 12
"""The further cost of ending the label of a superpixel that moves independently of the camera."""
_MERGE_BASE_DISTANCE = 3
"""Added to the colour distance of every merge, so that size matters between equal colours too."""
_MERGE_SIZE_WEIGHT = 2
"""The colour distance added for each unit of squared merged size. Higher evens the sizes."""


@dataclass(frozen=True)
class LabelUpdate:
    """The superpixels of a frame after some have been created and ended."""

    cell_labels: Labels
    """The final label of each cell, (rows, columns)."""
    is_new: Bools
    """Whether each label now belongs to a new superpixel."""
    mean_colours: Float32s
    """The weighted colour of each label, (C, count)."""


class _CandidateMerge(NamedTuple):
    """A merge that would free the label `ending`, by giving its cells to the label `absorbing`."""

    cost: float
    ending: int
    absorbing: int


class _LabelPool:
    """The labels that are available for new superpixels. More are freed by merges on demand."""

    def __init__(self, unused: Ints, merges: Iterator[_CandidateMerge], count: int) -> None:
        self.free: list[int] = unused.tolist()
        # For each label, the label that its cells now have. The extra last entry maps -1 to itself.
        self.merged_into = np.append(np.arange(count), OUTSIDE)
        self._merges = merges

    def ensure_free(self, needed: int, max_cost: float = math.inf) -> bool:
        """Merge until `needed` labels are free. Return False if no merge costs under `max_cost`."""
        while len(self.free) < needed:
            merge = next(self._merges, None)
            if merge is None or merge.cost >= max_cost:
                return False
            self.merged_into[merge.ending] = merge.absorbing
            self.free.append(merge.ending)
        return True


def _cheapest_merges(
    components: LabelComponents,
    component_labels: Ints,
    sizes: Floats,
    previous: TrackingState,
    motion: SuperpixelMotion,
) -> Iterator[_CandidateMerge]:
    """Yield merges of horizontally adjacent superpixels, the cheapest first, with no label twice.

    The smaller superpixel of each pair ends. Nothing is computed until a merge is requested.
    """
    label_of_component = np.append(component_labels, OUTSIDE)
    left, right = (label_of_component.take(side) for side in components.horizontal_neighbours())
    is_pair = (left != right) & (left >= 0) & (right >= 0)
    # Each pair is packed into one integer, so that `np.unique` can remove the repeats.
    pair_keys = np.unique(left[is_pair] * previous.count + right[is_pair])
    left, right = np.divmod(pair_keys, previous.count)
    smaller = np.where(sizes[left] <= sizes[right], left, right)
    larger = np.where(smaller == left, right, left)

    colours = previous.mean_colours
    distances = _MERGE_BASE_DISTANCE + _MERGE_SIZE_WEIGHT * (sizes[left] + sizes[right]) ** 2
    distances += l1_distance(colours.take(left, 1), colours.take(right, 1))
    # A merge costs the loss of a label, plus the colour error of the cells that change label.
    ending_costs = _ENDING_COST + _MOVING_OBJECT_ENDING_COST * motion.independence[smaller]
    costs = ending_costs + sizes[smaller] * distances

    used: set[int] = set()
    for pair in np.argsort(costs, kind="stable"):
        merge = _CandidateMerge(float(costs[pair]), int(smaller[pair]), int(larger[pair]))
        if merge.ending not in used and merge.absorbing not in used:
            used.update((merge.ending, merge.absorbing))
            yield merge


def _split_large_superpixels(
    update: LabelUpdate, free_labels: list[int], mean_size: float, motion: SuperpixelMotion
) -> None:
    """Give each free label half of a large superpixel, changing `update` in place.

    A superpixel is cut through its centroid, across the image axis along which it is longer.
    """
    cell_labels = update.cell_labels
    count = update.is_new.size
    sizes = label_sizes(cell_labels, count)
    # Superpixels that move independently, or are no larger than the mean, are split last.
    protection = np.where(sizes > mean_size, motion.independence, 1)
    priority = sizes / mean_size - _MOVING_OBJECT_SIZE_ALLOWANCE * protection
    to_split = np.argsort(-priority, kind="stable")[: len(free_labels)]
    to_split = to_split[sizes[to_split] > 1]
    new_labels = np.array(free_labels[: to_split.size], np.intp)

    # Number the splits, with -1 for a label that stays whole. The last entry is for the label -1.
    split_of_label = np.full(count + 1, -1)
    split_of_label[to_split] = np.arange(to_split.size)
    flat_indices = np.flatnonzero((split_of_label >= 0).take(cell_labels))
    split_of_cell = split_of_label.take(cell_labels.take(flat_indices))
    coordinates = np.array(np.divmod(flat_indices, cell_labels.shape[1]))
    coordinate_sums = np.array([np.bincount(split_of_cell, axis) for axis in coordinates])
    centroids = coordinate_sums / sizes[to_split]
    offsets = coordinates - centroids.take(split_of_cell, 1)
    # The long axis is the one with the larger second moment: 0 for vertical, 1 for horizontal.
    long_axis = np.array([np.bincount(split_of_cell, axis**2) for axis in offsets]).argmax(axis=0)

    # The half nearer the edge of the frame gets the new label, as it is more likely to be new.
    # The offsets' signs are flipped where needed, so that positive points away from its centre.
    outwards = np.where(2 * centroids < np.reshape(cell_labels.shape, (2, 1)), -1, 1)
    offsets *= outwards.take(split_of_cell, 1)
    is_outer_half = np.where(long_axis.take(split_of_cell), offsets[1], offsets[0]) > 0
    cell_labels.put(flat_indices[is_outer_half], new_labels.take(split_of_cell[is_outer_half]))
    update.mean_colours[:, new_labels] = update.mean_colours[:, to_split]


def _entering_cells(shape: tuple[int, ...], camera_shift: Float32s) -> Bools:
    """Mark the strips along the frame's edges that the camera has recently brought into view."""
    is_entering = np.zeros(shape, bool)
    for lines, shift in zip((is_entering, is_entering.T), camera_shift.tolist(), strict=True):
        depth = round(abs(shift) + min(_ENTRY_FRAMES * abs(shift), _MAX_ENTRY_DEPTH))
        from_leading_edge = lines if shift > 0 else lines[::-1]
        from_leading_edge[:depth] = True
    return is_entering


def _separate_novel_cells(
    previous: TrackingState,
    frame: DownsampledFrame,
    motion: SuperpixelMotion,
    cells: PropagatedCells,
) -> Labels:
    """Return the cell labels, with temporary labels from `count` upwards on new content."""
    labels = cells.labels.astype(np.int32)
    is_entering = _entering_cells(labels.shape, motion.camera_shift)
    may_be_novel = ((cells.residual > _NOVELTY_RESIDUAL) | is_entering) & (labels >= 0)
    indices = np.flatnonzero(may_be_novel)

    colours = frame.cell_colours.reshape(len(frame.cell_colours), -1).take(indices, 1)
    distances = l1_distance(previous.mean_colours.take(labels.take(indices), 1), colours)
    thresholds = np.where(is_entering.take(indices), _NOVELTY_DISTANCE_ON_ENTRY, _NOVELTY_DISTANCE)
    is_novel = distances > thresholds * max(frame.smoothing, 1)  # Noisy frames need more evidence.
    # The offset separates novel cells from their superpixel, and from those of other superpixels.
    labels.ravel()[indices[is_novel]] += previous.count
    if cells.is_frozen is not None:
        was_masked = (labels < 0) & ~cells.is_frozen
        # Cells that have just entered the mask share one temporary label, above all the others.
        labels[was_masked] = 2 * previous.count
    return labels


def create_and_end_superpixels(
    previous: TrackingState,
    frame: DownsampledFrame,
    motion: SuperpixelMotion,
    cells: PropagatedCells,
) -> LabelUpdate:
    """Give each label that is not static one connected group of cells, if the grid allows it."""
    count = previous.count
    cell_labels = _separate_novel_cells(previous, frame, motion, cells)
    components = LabelComponents.find(cell_labels, frame.compiled)
    mean_size = max(components.sizes.sum(), 1) / np.count_nonzero(~motion.is_static)
    component_sizes = components.sizes / mean_size

    # By default, each stray component joins a neighbour.
    kept_labels = components.keep_largest(count)
    component_labels, stray_colours = components.absorb_strays(
        kept_labels, frame.thumbnail, frame.job.image.weights, previous.mean_colours
    )
    colours = stray_colours.astype(np.float32)
    # The size of each superpixel with its strays. Bin 0 collects the label -1, and is dropped.
    sizes = np.bincount(component_labels + 1, component_sizes, count + 1)[1:].astype(float)
    vanished = np.flatnonzero((sizes == 0) & ~motion.is_static)
    merges = _cheapest_merges(components, component_labels, sizes, previous, motion)
    pool = _LabelPool(vanished, merges, count)

    # A stray's gain is the colour error that a label of its own would avoid. If it has no neighbour
    # to join, the gain is infinite.
    distances = l1_distance(colours, previous.mean_colours.take(component_labels, 1))
    gains = np.where(component_labels < 0, np.inf, component_sizes * distances)
    is_candidate = (kept_labels < 0) & (component_sizes >= _MIN_NEW_SIZE) & (gains > _MIN_GAIN)
    candidates = np.flatnonzero(is_candidate)
    promoted: list[int] = []
    new_labels: list[int] = []
    for component in candidates[np.argsort(-gains[candidates], kind="stable")]:
        if not pool.ensure_free(1, gains[component]):
            break
        promoted.append(component)
        new_labels.append(pool.free.pop())
    # Free one label for each superpixel that must be split, whatever the merges cost.
    is_oversized = sizes - _MOVING_OBJECT_SIZE_ALLOWANCE * motion.independence > _MAX_SIZE
    pool.ensure_free(int(np.count_nonzero(is_oversized)))

    final_labels = pool.merged_into.take(component_labels)
    final_labels[promoted] = new_labels
    components.relabel(cell_labels, final_labels)
    update = LabelUpdate(cell_labels, np.zeros(count, bool), previous.mean_colours.copy())
    update.is_new[new_labels] = True
    update.mean_colours[:, new_labels] = colours[:, promoted]
    if pool.free:
        update.is_new[pool.free] = True
        _split_large_superpixels(update, pool.free, mean_size, motion)
    return update
