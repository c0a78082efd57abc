"""Count a user's scribbles in each superpixel, and enforce them on the result of a labelling.

The scribbles are called *strokes*, and a *marked* pixel is one that was painted with a class. The
*seeds* are the counts of marked pixels for each superpixel and class, which the classifiers learn
from. Afterwards, the strokes override the prediction in three ways:

- A superpixel with marked pixels gets their class proportions as its probabilities.
- A superpixel with several classes is split: each pixel takes the class of the nearest marked pixel
  in that superpixel, which is found with a k-d tree.
- Every marked pixel keeps the class that it was painted with.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes, Floats, Ints
from seedscv._labelling.graph import load_scipy
from seedscv._labelling.strokes import MarkedPixels, check_classes
from seedscv._labelling.superpixels import Superpixels

MAX_CLASSES_TIMES_SUPERPIXELS = 50_000_000
"""A call needs about 100 bytes for each class in each superpixel, so this stands for 5 GB."""


@dataclass(frozen=True)
class Seeds:
    """The marked pixels of one set of strokes, and the superpixels that they fall in."""

    marked: MarkedPixels
    classes: NDArray[Any]
    """The sorted values that the strokes have inside the mask."""
    counts: Ints
    """The number of marked pixels, as (superpixels, classes)."""

    @classmethod
    def from_marked_pixels(cls, marked: MarkedPixels, superpixels: Superpixels) -> "Seeds":
        """Count the marked pixels. Those outside the mask keep their class but are not learnt."""
        labels = superpixels.labels.take(marked.indices).astype(np.intp)
        inside = labels >= 0
        classes, class_indices = np.unique(marked.values[inside], return_inverse=True)
        check_classes(classes, "" if inside.all() else " inside the mask", marked.unmarked)
        pair_count = superpixels.count * classes.size
        if pair_count > MAX_CLASSES_TIMES_SUPERPIXELS:
            raise ValueError(
                f"{classes.size} classes times {superpixels.count:,} superpixels is over the limit "
                f"of {MAX_CLASSES_TIMES_SUPERPIXELS:,}. Lower n_segments, or paint fewer classes."
            )
        counts = np.bincount(labels[inside] * classes.size + class_indices, minlength=pair_count)
        return cls(marked, classes, counts.reshape(-1, classes.size))

    def override_probabilities(self, probabilities: Floats) -> None:
        """Give each marked superpixel the shares of its own strokes, in (classes, superpixels)."""
        seeded = np.unique(np.flatnonzero(self.counts) // self.classes.size)
        probabilities[:, seeded] = self.counts[seeded].T / self.counts[seeded].sum(axis=1)

    def to_stroke_values(self, class_map: Bytes, superpixels: Superpixels) -> NDArray[Any]:
        """Convert classes that are numbered from 1, with 0 outside, to the values of the strokes.

        Every marked pixel gets the value that it was painted with.
        """
        result = np.insert(self.classes, 0, self.marked.unmarked)[class_map]
        # This lists a superpixel once for each class that is marked in it.
        seeded = np.flatnonzero(self.counts) // self.classes.size
        has_several_classes = np.bincount(seeded, minlength=superpixels.count) > 1
        if has_several_classes.any():
            self._split_by_nearest_stroke(has_several_classes, superpixels, result)
        result.put(self.marked.indices, self.marked.values)
        return np.asarray(result)

    def _split_by_nearest_stroke(
        self, is_split: Bools, superpixels: Superpixels, result: NDArray[Any]
    ) -> None:
        """In the chosen superpixels, give each pixel the class of the nearest stroke inside it."""
        labels = superpixels.labels
        is_split = np.append(is_split, False)  # The label -1 selects this entry.
        # An extra coordinate puts each superpixel far from all others, so one search serves all.
        separation = 2 * np.dot(labels.shape, superpixels.spacing)

        def coordinates(indices: Ints) -> Floats:
            positions = np.column_stack(np.unravel_index(indices, labels.shape))
            return np.column_stack(
                [positions * superpixels.spacing, separation * labels.take(indices)]
            )

        is_source = is_split[labels.take(self.marked.indices)]
        sources = load_scipy("spatial").KDTree(coordinates(self.marked.indices[is_source]))
        targets = np.flatnonzero(is_split[labels])
        _, nearest = sources.query(coordinates(targets))
        result.put(targets, self.marked.values[is_source][nearest])
