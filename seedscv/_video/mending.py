"""Making carried pixels a valid partition again."""

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._engines.builtin import force_count
from seedscv._video.cells import Singles, sizes_of
from seedscv._video.frame import Frame
from seedscv._video.pieces import Pieces


def _old_names(regions: Labels, old: Ints, wanted: Bools) -> tuple[Ints, Ints]:
    """Name each region after the old label that it shares most with. The rest get free ones.

    Returns the names, and those that were free.
    """
    count, inside = np.count_nonzero(wanted), (regions >= 0) & (old < wanted.size)
    keys = old[inside].astype(np.int64) * count + regions[inside]
    pairs, shared = np.unique(keys, return_counts=True)
    names, parts = np.divmod(pairs[np.argsort(-shared, kind="stable")], count)
    # The first mention of a label is its largest part; the first of a region among those, its own.
    heirs = np.sort(np.unique(names, return_index=True)[1])
    chosen = heirs[np.unique(parts[heirs], return_index=True)[1]]
    name_of, free = np.full(count, OUTSIDE), np.setdiff1d(np.flatnonzero(wanted), names[chosen])
    name_of[parts[chosen]] = names[chosen]
    name_of[name_of < 0] = free
    return name_of, free


def mend(labels: Ints, wanted: Bools, frame: Frame, remembered: Singles) -> Ints:
    """Make each wanted label one piece, in place, and return those that had to begin anew."""
    pieces, scene = Pieces.of(labels, frame.compiled), frame.job.image
    names, _ = pieces.adoption(pieces.heirs(wanted.size), scene.colours, scene.weights, remembered)
    if names.min() >= 0 and np.array_equal(sizes_of(names, wanted.size) > 0, wanted):
        pieces.rename(labels, names)
        return np.zeros(0, np.intp)
    # What cells cannot show, such as a mask's thin parts, takes the slow and general way.
    regions, _ = force_count(frame.job, labels, int(wanted.sum()), absorb_small_regions=False)
    names, free = _old_names(regions, labels, wanted)
    labels[...] = np.append(names, OUTSIDE).take(regions)
    return free
