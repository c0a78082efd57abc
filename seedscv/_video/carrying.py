"""Carrying the labels of one frame over to the next, as a start for its climb."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._engines.job import Job
from seedscv._video.motion import Thumbnail, is_cut, track
from seedscv_reference.arrays import OUTSIDE, Bools, Floats, Ints, Labels
from seedscv_reference.counting import SPECK, split_largest, with_count
from seedscv_reference.hierarchy import Lattice, Partition, block_levels, grid_lattice
from seedscv_reference.scene import Scene
from seedscv_reference.start import Start

_START_DEPTH = 3
"""Labels are carried on blocks an eighth of a superpixel across. Finer is steadier and slower."""
_SPARSE = 2
"""Centres and cuts are judged on every second block."""
_OVERGROWN = 3.0
"""A superpixel of this many mean sizes is cut in two, even if that costs a merge elsewhere."""
_UNLIKE = 120
"""The colour distance at which part of a superpixel at the border bids for a label of its own."""


@dataclass(frozen=True)
class Frame:
    """What is remembered of the last frame."""

    labels: Labels
    count: int
    thumbnail: Thumbnail


def _centres_of_cells(lattice: Lattice) -> tuple[Ints, Ints]:
    down, across = lattice.edges(0), lattice.edges(1)
    return ((down[:-1] + down[1:]) // 2)[:, None], ((across[:-1] + across[1:]) // 2)[None]


def _at(image: NDArray[Any], rows: Ints, columns: Ints) -> NDArray[Any]:
    """The values where these rows and columns cross, or at the nearest edge."""
    return image.take(rows.ravel(), 0, mode="clip").take(columns.ravel(), 1, mode="clip")


def _centres_of_labels(labels: Labels, rows: Ints, columns: Ints, count: int) -> Floats:
    inside = labels >= 0
    sizes = np.maximum(np.bincount(labels[inside], minlength=count), 1)
    places = (np.broadcast_to(place, labels.shape)[inside] for place in (rows, columns))
    return np.column_stack([np.bincount(labels[inside], place, count) / sizes for place in places])


def _moved_labels(last: Frame, thumbnail: Thumbnail, rows: Ints, columns: Ints) -> Labels | None:
    """The label that has moved to each of these pixels; None after a cut."""
    height, width = last.labels.shape
    unmoved, sparse = _at(last.labels, rows, columns), np.s_[::_SPARSE, ::_SPARSE]
    centres = _centres_of_labels(unmoved[sparse], rows[sparse], columns[sparse], last.count)
    shifts = np.rint(track(last.thumbnail, thumbnail, centres)).astype(np.intp)
    # Which superpixel arrives is known only from its shift, so guess by the median shift first.
    down, across = np.median(shifts, axis=0).astype(np.intp)
    guess = _at(last.labels, rows - down, columns - across)
    from_rows = (rows - shifts[:, 0].take(guess)).clip(0, height - 1)
    from_columns = (columns - shifts[:, 1].take(guess)).clip(0, width - 1)
    before = last.thumbnail.at(from_rows[sparse], from_columns[sparse])
    if is_cut(before, thumbnail.at(rows[sparse], columns[sparse])):
        return None
    moved = last.labels.take(from_rows * width + from_columns)
    return np.where(moved < 0, unmoved, moved)


def _newcomers(labels: Labels, scene: Scene) -> Bools:
    """Cells unlike their superpixel, in those at the border: something is entering there."""
    at_border = np.zeros(labels.max() + 2, bool)
    at_border[labels[[0, -1]]] = at_border[labels[:, [0, -1]]] = True
    at_border[OUTSIDE] = False
    places = np.flatnonzero(at_border.take(labels))
    label, colours = labels.take(places), scene.colours.reshape(labels.size, -1).take(places, 0)
    sizes, distance = np.bincount(label).clip(1), np.zeros(places.size)
    for channel, weight in zip(colours.T, scene.weights, strict=True):
        distance += weight * abs(channel - (np.bincount(label, channel) / sizes).take(label))
    unlike = np.zeros(labels.shape, bool)
    unlike.ravel()[places] = distance > _UNLIKE
    return unlike


def _with_old_names(new: Labels, old: Labels, count: int) -> Labels:
    """Name each new region after the old label that it shares most with; the rest get free ones."""
    inside = (new >= 0) & (old < count)
    pairs, shared = np.unique(
        old[inside].astype(np.int64) * count + new[inside], return_counts=True
    )
    names, regions = np.divmod(pairs[np.argsort(-shared, kind="stable")], count)
    # The first mention of a label is its largest part; the first of a region among those, its own.
    heirs = np.sort(np.unique(names, return_index=True)[1])
    chosen = heirs[np.unique(regions[heirs], return_index=True)[1]]
    name_of = np.full(count + 1, OUTSIDE, np.int32)
    name_of[regions[chosen]] = names[chosen]
    name_of[np.flatnonzero(name_of[:count] < 0)] = np.delete(np.arange(count), names[chosen])
    return name_of[new]


def carry_over(last: Frame, thumbnail: Thumbnail, job: Job, mean_size: int) -> Start | None:
    """A valid start that follows on from the last frame; None if this frame is unrelated."""
    if last.labels.shape != job.scene.shape:
        return None
    height, width = job.scene.shape
    grid = grid_lattice(height, width, max(height * width // mean_size, 1))
    blocks = block_levels(grid, job.options.levels)
    # The edge of a mask cuts through blocks.
    on_blocks = blocks and job.mask is None
    lattice = blocks[:_START_DEPTH][-1] if on_blocks else Lattice.of_pixels(height, width)
    rows, columns = _centres_of_cells(lattice)
    moved = _moved_labels(last, thumbnail, rows, columns)
    if moved is None:
        return None

    moved[moved < 0] = last.count  # ground that the last frame's mask hid starts as one more label
    if job.mask is not None:
        moved[~job.mask] = OUTSIDE

    # Superpixels stretch where new ground enters the picture, and vanish where it leaves.
    sizes = np.bincount(moved[moved >= 0])
    shares = sizes * job.count / sizes.sum()
    lost = job.count - np.count_nonzero(shares >= SPECK)
    cuts = int(max(lost, np.count_nonzero(shares > _OVERGROWN)))
    cut = split_largest(moved, sizes.size, cuts) if cuts else moved
    scene = replace(job.scene, colours=_at(job.scene.colours, rows, columns))
    cut = cut + _newcomers(cut, scene) * (cut.max() + 1)
    fitted, count = with_count(cut, scene, job.count, no_specks=False)
    return Start(Partition(lattice, _with_old_names(fitted, moved, count)), count, grid, mean_size)
