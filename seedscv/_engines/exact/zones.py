"""Cutting superpixels along zones that are known exactly.

A hill climb leaves a tooth or a sliver here and there, and cannot move a label to where it is
needed. Two kinds of image show their regions plainly enough to do better: `flats` and `spots`.
"""

from functools import partial

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bytes, Floats, Ints, Labels
from seedscv._core.components import connected_components
from seedscv._merging.agglomeration import agglomerate
from seedscv._merging.graph import RegionGraph
from seedscv._merging.pixel_graph import CHANNELS, graph_of_components
from seedscv_reference.extensions.counting import split_largest

SMALLEST_ZONE, _AMPLE = 12, 0.45
"""A zone counts from so many pixels if it is thicker than a line, and always from this share of a
mean superpixel."""
_MOST_SMALL = 0.78
"""The share of the count that small zones may take, largest first. The ground needs the rest."""
_COVERED = 0.9
"""The share of the image that zones must cover. The rest is noise, and joins the likeliest zone."""
_ALIKE = 4
"""The difference of colour that counts as much as twice the size, in choosing a neighbour."""
_ATTEMPTS = 4
"""Merging slivers away and splitting to make up for them can leave new ones."""


def zones_of(patches: Labels, colours: Bytes, count: int) -> Labels | None:
    """The patches, less the tiny ones; None unless `count` superpixels can follow them all."""
    graph, painter = graph_of_components(patches, colours)
    sizes, ends = graph.sizes, (graph.first, graph.second)
    rims = sum(np.bincount(end, graph.borders[0], graph.count) for end in ends)
    is_ample = sizes >= _AMPLE * sizes.sum() / count
    small = np.flatnonzero(~is_ample & (sizes >= SMALLEST_ZONE) & (rims < 1.5 * sizes))
    room = min(int(_MOST_SMALL * count), count - np.count_nonzero(is_ample))
    is_zone = is_ample.copy()
    is_zone[small[np.argsort(-sizes[small], kind="stable")[: max(room, 0)]]] = True
    zones = np.count_nonzero(is_zone)
    if not 1 < zones <= count or sizes[is_zone].sum() < _COVERED * sizes.sum():
        return None
    marked = RegionGraph(
        np.vstack([sizes, is_zone, graph.regions[CHANNELS:]]), *ends, graph.borders
    )
    return painter.paint(agglomerate(marked, int(zones), _by_colour).owners(int(zones)))


def _by_colour(graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
    """Two zones merge only if nothing else can, and noise joins the nearest colour."""
    means, is_zone = graph.regions[2:] / graph.sizes, graph.regions[1] > 0
    gaps = abs(means[:, smaller] - means[:, larger]).sum(axis=0) + 1
    return np.where(is_zone[smaller] & is_zone[larger], np.inf, gaps)


def cut_along(zones: Labels, labels: Labels, colours: Bytes, count: int, least: float) -> Labels:
    """As many superpixels as before, none across two zones.

    Within a zone, those under the share `least` of the mean size are merged away.
    """
    merged = partial(_merged_within, zones, colours, count, least)
    for _ in range(_ATTEMPTS):
        labels, present = merged(labels, no_specks=True)
        if present >= count:
            return labels
        while present < count:
            labels, present = connected_components(split_largest(labels, present, count - present))
    return merged(labels, no_specks=False)[0]


def _merged_within(
    zones: Labels, colours: Bytes, count: int, least: float, labels: Labels, no_specks: bool
) -> tuple[Labels, int]:
    """Cut labels along the zones, and merge the pieces of each down to `count` or fewer in all."""
    names = int(labels.max()) + 1
    cut = np.where(labels < 0, OUTSIDE, zones.astype(np.int64) * names + labels)
    graph, painter = graph_of_components(cut, colours)
    within = graph.within(painter.read(zones, graph.count))
    speck = least * graph.sizes.sum() / count
    cost = partial(_by_size_and_colour, speck)
    owners = agglomerate(within, count, cost).owners(count)
    if no_specks and (specks := within.count_specks(owners, speck)):
        owners = agglomerate(within, count - specks, cost).owners(count - specks)
    return painter.paint(owners), int(owners.max()) + 1


def _by_size_and_colour(speck: float, graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
    """Specks go first and then the smallest, each to a small neighbour of its own colour."""
    small, joint = graph.sizes[smaller], graph.sizes[smaller] + graph.sizes[larger]
    means = graph.regions[CHANNELS:] / graph.sizes
    gaps = abs(means[:, smaller] - means[:, larger]).sum(axis=0)
    return np.asarray(small * joint * (1 + gaps / _ALIKE) * np.where(small < speck, 2.0**-30, 1))
