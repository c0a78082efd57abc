"""All that is measured of an image before any stroke."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats, Ints, Labels
from seedscv._core.borders import neighbours_along
from seedscv._core.choices import Color
from seedscv._core.components import graph_components
from seedscv._core.workspace import Workspace
from seedscv._labelling import looks
from seedscv._labelling.sparse import Graph, distances, laplacian, means_over
from seedscv._merging.graph import unique_pairs
from seedscv._prepare import calibrate, take_sample
from seedscv._regions.statistics import region_stats
from seedscv._segment.tree import MergeTree

_IN_A_GROUP, _GROUPS = 5, {2: (1000, 10_000), 3: (1000, 3000)}
"""The walk runs on groups of superpixels, within these counts: faster, and as accurate. In a
volume, the time to solve it grows as the square of their number."""
_CONTOUR, _COLOUR, _LEAK = 2.0, 1.5, 1e-6
"""How fast a border closes with its contour and its gap in colour, each over its mean; and what
still passes the strongest."""
_WIDEST_GAP = 16
"""Pixels of a mask that a walk crosses. A dead row or a stripe of no data is no boundary."""
_MOST_BRIDGED = 1000
"""Each island adds a group. More of them, all joined, would make the walk slow to solve."""


@dataclass(frozen=True)
class Superpixels:
    """The finest cut of a tree. Arrays have a row for each superpixel."""

    labels: Labels
    spacing: Floats
    places: Floats
    """Centres, in units of the image's mean side."""
    looks: looks.Looks
    pairs: tuple[Ints, Ints]
    """Those that touch, or face each other over a narrow gap."""
    groups: Ints
    laplacian: Any
    """Of the groups. What flows over a border is its width, less what its edge closes."""
    blur: Any
    """A sparse matrix that averages each one's neighbours."""
    edge_blur: Any
    """The same, but not across edges."""

    @property
    def count(self) -> int:
        """How many there are."""
        return len(self.places)

    @classmethod
    def of(
        cls, tree: MergeTree, values: NDArray[Any], spacing: Floats, color: Color
    ) -> "Superpixels":
        """Measure (..., C) values under their tree, whose labels are from 0."""
        count = tree.n_segments
        labels = tree.labels(count)
        stats = region_stats(labels)
        sizes, ndim = stats["area"], labels.ndim
        centres = [stats[f"centroid_{axis}"] for axis in ("slice", "row", "col")[-ndim:]]
        extent = (sizes.sum() * spacing.prod()) ** (1 / ndim)
        places = (np.column_stack(centres) * spacing / extent).astype(np.float32)

        # Thick slices leave a supervoxel one slice deep.
        side = min(extent / count ** (1 / ndim), sizes.mean() ** 0.5)
        sides = tuple(np.clip(np.rint(side / spacing), 1, labels.shape).astype(int).tolist())
        inside = None if sizes.sum() == labels.size else labels >= 0
        calibration = calibrate(take_sample(values, inside, sides), color)
        colours = calibration.colours(values, Workspace())
        means = means_over(labels, colours, count)

        first, second, widths, contours = _borders(labels, tree.contours(), spacing)
        islands = graph_components(count, first, second)[1]
        if inside is not None and islands <= _MOST_BRIDGED:
            first, second, widths, contours = _bridged(
                labels, spacing, first, second, widths, contours
            )
        gaps = relative(distances(means * calibration.weights, first, second))
        openness = widths * (np.exp(-_CONTOUR * relative(contours) - _COLOUR * gaps) + _LEAK)
        groups = np.empty(count + 1, np.intp)  # the last is for the outside
        fewest, most = _GROUPS[ndim]
        wanted = min(max(count // _IN_A_GROUP, fewest), most) + 2 * islands
        groups[labels] = tree.labels(min(wanted, count))
        groups = groups[:-1]
        flows = laplacian(int(groups.max()) + 1, groups[first], groups[second], openness)

        blur = Graph(count, first, second).averaging
        described = looks.describe(
            means.astype(np.float32),
            looks.shapes(colours[..., 0], labels, count, spacing, side),
            means_over(labels, values, count) if values.shape[-1] > looks.FEW_BANDS else None,
            blur(widths, 0.35),
            blur(widths * np.exp(-_COLOUR * gaps), 0.05),
        )
        blurs = blur(widths, 1e-9), blur(openness, 0.02)
        return cls(labels, spacing, places, described, (first, second), groups, flows, *blurs)


def relative(values: Floats) -> Floats:
    """Values over their mean."""
    return values / values.mean() if values.any() else values


def _borders(labels: Labels, contours: Floats, spacing: Floats) -> tuple[Any, ...]:
    """The pairs that touch, what flows between them in a flat image, and their contours."""
    stretches = []
    for axis in range(labels.ndim):
        here, ahead = neighbours_along(axis)
        one, other = labels[here], labels[ahead]
        apart = np.zeros(labels.shape, bool)
        apart[here] = (one != other) & ((one | other) >= 0)
        pixels = np.flatnonzero(apart)
        beyond = pixels + math.prod(labels.shape[axis + 1 :])
        width = np.full(pixels.size, spacing[axis] ** -2, np.float32)
        stretches.append((labels.take(pixels), labels.take(beyond), width, contours.take(pixels)))
    return _by_pair(stretches)


def _by_pair(stretches: list[Any]) -> tuple[Any, ...]:
    one, other, width, drawn = map(np.concatenate, zip(*stretches, strict=True))
    first, second, pair_of = unique_pairs(one, other)
    # A pixel shows the strongest of the borders at it, so a border's own is its weakest.
    weakest = np.ones(first.size + 1, np.float32)
    np.minimum.at(weakest, pair_of, drawn)
    return first, second, np.bincount(pair_of, width, first.size + 1)[1:], weakest[1:]


def _bridged(labels: Labels, spacing: Floats, *borders: Any) -> tuple[Any, ...]:
    """The borders, and further ones of the usual strength across the mask's narrow gaps."""
    usual, stretches = borders[3].mean() if borders[3].size else 0, [borders]
    for axis in range(labels.ndim):
        lines = np.moveaxis(labels, axis, -1).ravel()
        steps = np.diff((lines >= 0).view(np.int8))
        before, after = np.flatnonzero(steps < 0), np.flatnonzero(steps > 0) + 1
        after = after[int(lines[0] < 0) :]
        before, side = before[: after.size], labels.shape[axis]
        kept = (after - before <= _WIDEST_GAP + 1) & (before // side == after // side)
        kept &= lines[before] != lines[after]
        widths = spacing[axis] ** -2 / (after - before)[kept]
        stretches.append(
            (lines[before[kept]], lines[after[kept]], widths, np.full(widths.size, usual))
        )
    return _by_pair(stretches)
