"""What speaks for each class in each superpixel, and what the strokes tell of the task."""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._labelling import likeness
from seedscv._labelling.sparse import spread
from seedscv._labelling.superpixels import Superpixels
from seedscv._labelling.walk import walk


class Cues(NamedTuple):
    """The inputs of the judge. After a change to them, it has to be refitted."""

    local: Floats
    """(classes, cues, superpixels)"""
    overall: Floats
    """(classes, cues)"""


def gather_cues(superpixels: Superpixels, ink: Ints) -> Cues:
    """The cues, given how many pixels of each class are marked in each superpixel."""
    looks, places, groups = superpixels.looks, superpixels.places, superpixels.groups
    examples, (count, classes) = likeness.Examples.of(ink), ink.shape
    features = likeness.weighted(looks, examples)
    alike, unlikeness = likeness.regression(features, examples)
    plain = likeness.linear(looks.features[:, : looks.plain], examples)
    reached, found, strokes = walk(superpixels, ink)
    members = np.empty(groups.max() + 1, np.intp)  # one stands for each group
    members[groups] = np.arange(count)
    near = -np.log(likeness.nearest_example(places, members, examples) + 0.02).take(groups, 1)
    typical = -np.log(unlikeness + 0.1)
    blurred = spread(superpixels.blur, alike, 1), spread(superpixels.edge_blur, alike, 4)
    around = spread(superpixels.blur, reached, 3)
    compared = [alike, reached, typical, near]
    best = [np.broadcast_to(cue.max(axis=0), cue.shape) for cue in compared]
    cues = [*compared, *best, *blurred, around, np.log(reached + 0.003), plain.T]

    # Where looks count, they claim much that the walk does not, firmly, and in many pieces.
    claimed = (alike == best[0]).astype(np.float32)
    areas, marked = claimed.sum(axis=1) + 1, np.bincount(np.flatnonzero(ink) % classes)
    neighbours = spread(superpixels.blur, claimed, 1)
    agreed, sure, usual, whole = (
        np.einsum("ij,ij->i", claimed, cue) / areas for cue in (reached, alike, typical, neighbours)
    )
    walked = reached.sum(axis=1) + 1
    extents = [
        places[rows].var(axis=0).sum() ** 0.5
        for rows in np.split(examples.rows, examples.starts[1:])
    ]
    signs = np.array(
        [found, 1 / strokes, agreed, agreed * areas / walked, sure, usual, whole, extents]
    )
    shares = [np.log(classes * each / each.sum() + 0.01) for each in (marked, walked, areas)]
    density = np.log(marked / count).clip(-8, -2)
    task = np.append(signs.mean(axis=1), [density.mean(), 1 / classes])
    overall = np.hstack([np.column_stack([*signs, *shares, density]), np.tile(task, (classes, 1))])
    return Cues(np.stack(cues, axis=1), overall.astype(np.float32))
