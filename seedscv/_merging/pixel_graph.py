"""Build the region adjacency graph of an image's label map.

The work is done on runs, which are stretches of one label within a row, and not on pixels. The
middle pixel of a run stands for the whole run. That takes a fraction of the time, and it avoids the
mixed colours at the rim of a region. A border is sampled likewise, in the middle of each *contact*,
which is the stretch along which two runs of different regions touch.

Each region gets the sums of its colours and of some *feature planes*, which are the images of
contrast and texture from `features`. Each border gets its length and the sums of all the planes.
The colours are bytes, and their first channel is the lightness.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bytes, Floats, Ints, Labels
from seedscv._core.components import Runs, components_of_runs, find_runs
from seedscv._merging.features import FINE_CONTRAST, PLANE_COUNT, TEXTURE, BoundaryFeatures
from seedscv._merging.graph import RegionGraph, sum_by_group, unique_pairs

# The rows of the graph's `region_sums` are the size, the feature planes in REGION_PLANES, the
# squared lightness, and the image's channels. The rows of its `border_sums` are the length, and
# then all the feature planes.
REGION_PLANES = slice(TEXTURE, FINE_CONTRAST + 1)  # Texture, colour contrast and fine contrast.
FIRST_PLANE_ROW = 1
SQUARES_ROW = FIRST_PLANE_ROW + REGION_PLANES.stop - REGION_PLANES.start
FIRST_CHANNEL_ROW = SQUARES_ROW + 1


class RunLengthLabels(NamedTuple):
    """A run-length encoded label map: the length and the region of each run, in raster order."""

    shape: tuple[int, ...]
    lengths: Ints
    regions: Ints

    def paint(self, label_of_region: Ints) -> Labels:
        """Decode the label map, and give each region a new label. OUTSIDE stays as it is."""
        label_of_run = np.append(label_of_region, OUTSIDE).astype(np.int32).take(self.regions)
        return label_of_run.repeat(self.lengths).reshape(self.shape)

    def region_values(self, value_map: Ints, region_count: int) -> Ints:
        """Return each region's value in a map that is constant within every region."""
        values = np.empty(region_count + 1, value_map.dtype)  # The last entry is for OUTSIDE.
        values[self.regions] = value_map.take(self.lengths.cumsum() - 1)
        return values[:-1]


def graph_of_components(
    labels: Ints, colours: Bytes, features: BoundaryFeatures | None = None
) -> tuple[RegionGraph, RunLengthLabels]:
    """Return the graph whose regions are a label map's connected components, and their pixels.

    Negative labels belong to no region. Without `features`, the regions' feature sums are 0, and
    the borders have only their lengths.
    """
    runs = find_runs(labels)
    region_of_run, count = components_of_runs(runs)
    # Adding 1 sends OUTSIDE to group 0, which is dropped at the end.
    region_sums = sum_by_group(region_of_run + 1, _run_sums(runs, colours, features), count + 1)
    label_runs = RunLengthLabels(labels.shape, runs.lengths, region_of_run)

    region_a, region_b, lengths, middles = _find_contacts(runs, region_of_run)
    del runs  # Freeing this and the next two arrays early saves a third of the peak memory.
    first, second, pair_of_contact = unique_pairs(region_a, region_b)
    del region_a, region_b
    # `unique_pairs` numbers the borders from 1, so group 0 is dropped here too.
    border_sums = sum_by_group(pair_of_contact, [lengths], first.size + 1)
    if features:
        samples = features.at(middles, labels.shape[1])
        plane_sums = _sum_planes_by_group(pair_of_contact, samples, lengths, first.size + 1)
        border_sums = np.vstack([border_sums, plane_sums])
    return RegionGraph(region_sums[:, 1:], first, second, border_sums[:, 1:]), label_runs


def _find_contacts(runs: Runs, region_of_run: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """List the contacts between runs of different regions, in adjacent rows or in the same row.

    Returns, for each contact, the upper or left region, the lower or right region, the length in
    pixels, and the flat index of the middle pixel on the upper or left side.
    """
    width = runs.shape[1]
    starts, ends = runs.starts, runs.starts + runs.lengths

    upper_runs, lower_runs = runs.touching_pairs
    region_a, region_b = region_of_run.take(upper_runs), region_of_run.take(lower_runs)
    # The bitwise or of two regions is negative if either of them is OUTSIDE.
    vertical_contacts = np.flatnonzero((region_a != region_b) & ((region_a | region_b) >= 0))
    has_right_neighbour = (region_of_run[:-1] | region_of_run[1:]) >= 0
    last_runs_of_rows = starts.searchsorted(np.arange(width, ends[-1], width)) - 1
    has_right_neighbour[last_runs_of_rows] = False
    left_runs = np.flatnonzero(has_right_neighbour)
    region_a = np.concatenate([region_a.take(vertical_contacts), region_of_run.take(left_runs)])
    region_b = np.concatenate([region_b.take(vertical_contacts), region_of_run[1:].take(left_runs)])

    upper_runs, lower_runs = upper_runs.take(vertical_contacts), lower_runs.take(vertical_contacts)
    # Subtracting the width moves a lower run's flat indices up into the row of the upper run.
    overlap_starts = np.maximum(starts.take(upper_runs), starts.take(lower_runs) - width)
    overlaps = np.minimum(ends.take(upper_runs), ends.take(lower_runs) - width) - overlap_starts
    lengths = np.concatenate([overlaps, np.ones(left_runs.size, np.intp)])
    middles = np.concatenate([overlap_starts + (overlaps >> 1), ends.take(left_runs) - 1])
    return region_a, region_b, lengths, middles


def _sum_planes_by_group(group: Ints, samples: Bytes, lengths: Ints, group_count: int) -> Ints:
    """Sum (contacts, 8) feature samples, weighted by their lengths. Returns (8, group_count).

    To halve the work, planes i and i + 4 are summed together, in the two halves of a 64-bit word.
    """
    words = samples.view("<u8").ravel()
    weights = lengths.astype(np.uint64)
    packed_sums = np.zeros((PLANE_COUNT // 2, group_count), np.uint64)
    for plane, sums in enumerate(packed_sums):
        # Keep bytes `plane` and `plane + 4`, which each have 32 bits of room for their sum.
        two_planes = words >> np.uint64(8 * plane)
        two_planes &= np.uint64(0xFF_0000_00FF)
        two_planes *= weights
        np.add.at(sums, group, two_planes)
    return np.vstack([packed_sums & np.uint64(0xFFFF_FFFF), packed_sums >> np.uint64(32)])


def _run_sums(runs: Runs, colours: Bytes, features: BoundaryFeatures | None) -> Iterator[Floats]:
    """Yield what each run contributes to its region, for one row of `region_sums` at a time."""
    middles = runs.starts + (runs.lengths >> 1)
    lengths = runs.lengths.astype(float)
    channels = colours.reshape(-1, colours.shape[2]).take(middles, 0).T
    yield lengths
    if features:
        yield from _weighted_by(lengths, features.at(middles, runs.shape[1]).T[REGION_PLANES])
    else:
        yield from [0 * lengths] * (SQUARES_ROW - FIRST_PLANE_ROW)
    yield from _weighted_by(lengths, [np.square(channels[0], dtype=np.uint16), *channels])


def _weighted_by(lengths: Floats, rows: Iterable[Ints]) -> Iterator[Floats]:
    """Yield each row times the lengths. One array is reused, because fresh memory is slow."""
    product = np.empty_like(lengths)
    for row in rows:
        product[:] = row
        product *= lengths
        yield product
