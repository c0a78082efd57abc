"""Makes a label map that was moved from the previous frame a valid partition again.

Every label must be exactly one connected component. The largest component of a label keeps it, and
the others are *strays*. Usually it is enough to join each stray to the neighbour of the most
similar colour. If a label has vanished, or some pixels cannot reach a label, the engine merges and
splits regions to restore the count. The resulting regions are then matched greedily to the old
labels by their overlap.

The *engine* is the built-in implementation of SEEDS. A label is *required* if it must be present in
the result. The label -1 marks pixels that are left out.
"""

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._engines.builtin import force_count
from seedscv._video.cells import Float32s, label_sizes
from seedscv._video.components import LabelComponents
from seedscv._video.frame import DownsampledFrame


def _first_occurrences(values: Ints) -> Ints:
    """Return the index at which each distinct value first occurs."""
    return np.unique(values, return_index=True)[1]


def _match_by_overlap(regions: Labels, old_labels: Ints, is_required: Bools) -> tuple[Ints, Ints]:
    """Assign the required labels to as many regions, keeping old labels where they overlap.

    Returns the label of each region, and the labels that went to a region without a match.
    """
    region_count = np.count_nonzero(is_required)
    has_both = (regions >= 0) & (old_labels < is_required.size)
    # Each (old label, region) pair is packed into one integer, so that `np.unique` can count it.
    keys = old_labels[has_both].astype(np.int64) * region_count + regions[has_both]
    pairs, overlaps = np.unique(keys, return_counts=True)
    pair_labels, pair_regions = np.divmod(pairs[np.argsort(-overlaps, kind="stable")], region_count)

    # The pairs are in descending order of overlap. Each label proposes its best region, and each
    # region accepts the best of those proposals.
    proposals = np.sort(_first_occurrences(pair_labels))
    accepted = proposals[_first_occurrences(pair_regions[proposals])]
    label_of_region = np.full(region_count, OUTSIDE)
    label_of_region[pair_regions[accepted]] = pair_labels[accepted]
    unmatched_labels = np.setdiff1d(np.flatnonzero(is_required), pair_labels[accepted])
    label_of_region[label_of_region < 0] = unmatched_labels
    return label_of_region, unmatched_labels


def enforce_connectivity(
    labels: Ints, is_required: Bools, frame: DownsampledFrame, mean_colours: Float32s
) -> Ints:
    """Change the (H, W) `labels` in place, so that each required label is one connected component.

    `is_required` has an entry for each label. Pixels with a higher label than those are given to a
    neighbour. Returns the labels that had to be given to a new superpixel.
    """
    image = frame.job.image
    label_count = is_required.size
    components = LabelComponents.find(labels, frame.compiled)
    kept_labels = components.keep_largest(label_count)
    new_labels, _ = components.absorb_strays(
        kept_labels, image.colours, image.weights, mean_colours
    )
    is_present = label_sizes(new_labels, label_count) > 0
    if new_labels.min() >= 0 and np.array_equal(is_present, is_required):
        components.relabel(labels, new_labels)
        return np.zeros(0, np.intp)

    # This slow path handles details that downsampling the frame has lost, such as a thin mask.
    regions, _ = force_count(frame.job, labels, int(is_required.sum()), absorb_small_regions=False)
    label_of_region, unmatched_labels = _match_by_overlap(regions, labels, is_required)
    labels[...] = np.append(label_of_region, OUTSIDE).take(regions)
    return unmatched_labels
