"""The connected components of a label map, and the rule that makes each label connected again.

Moving superpixels can break one into several components. The largest of them keeps the label. The
others are *stray* components, and each joins the adjacent superpixel with the most similar colour.
The work is done on runs, which are sequences of equal labels in a row, either in numpy or in numba.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bytes, Ints
from seedscv._core.components import components_of_runs, find_runs
from seedscv._merging.graph import sum_by_group
from seedscv._video.cells import Float32s


class AbsorbedStrays(NamedTuple):
    """The result of joining the stray components to their neighbours."""

    labels: Ints
    """The new label of each component. It is -1 if no labelled component can be reached."""
    stray_colours: Ints
    """The weighted colour of each component, (C, components). It is 0 except for the strays."""


@dataclass(frozen=True)
class LabelComponents:
    """The 4-connected components of a 2-D label map, in which negative labels are outside.

    Attributes
    ----------
    width : int
        The width of the label map.
    run_bounds : (runs + 1,) ndarray of int
        The flat index at which each run starts, followed by the size of the label map.
    component_of_run : (runs,) ndarray of int
        The component that each run belongs to, or -1 outside.
    labels, sizes : (components,) ndarray of int
        The label and the size of each component.
    compiled : bool
        Whether to use numba kernels instead of numpy. The results are the same.
    """

    width: int
    run_bounds: Ints
    component_of_run: Ints
    labels: Ints
    sizes: Ints
    compiled: bool

    @classmethod
    def find(cls, label_map: Ints, compiled: bool) -> "LabelComponents":
        """Find the components of a label map, numbered in raster order."""
        if compiled:
            from seedscv._kernels.runs import find_components

            run_bounds, component_of_run, labels, sizes = find_components(label_map)
        else:
            runs = find_runs(label_map)
            run_bounds = np.append(runs.starts, label_map.size)
            component_of_run, count = components_of_runs(runs)
            labels = np.empty(count + 1, np.intp)  # The last entry receives the runs outside.
            labels[component_of_run] = runs.labels
            labels = labels[:-1]
            sizes = np.bincount(component_of_run + 1, runs.lengths, count + 1)[1:].astype(np.intp)
        return cls(label_map.shape[1], run_bounds, component_of_run, labels, sizes, compiled)

    def keep_largest(self, label_count: int) -> Ints:
        """Return each component's label if it is that label's largest component, and otherwise -1.

        Components with a label of `label_count` or higher always get -1.
        """
        # The key packs size and index into one integer, so that one maximum for each label finds
        # its largest component. Among components of equal size, the first has the highest key.
        keys = self.sizes * self.sizes.size - np.arange(self.sizes.size)
        highest_keys = np.zeros(self.labels.max(initial=0) + 1, np.intp)
        np.maximum.at(highest_keys, self.labels, keys)
        keeps_label = (keys == highest_keys[self.labels]) & (self.labels < label_count)
        return np.where(keeps_label, self.labels, OUTSIDE)

    def horizontal_neighbours(self) -> tuple[Ints, Ints]:
        """Return the left and the right component wherever two runs meet. Either may be -1."""
        # A run has a left neighbour unless it starts in column 0.
        right_runs = np.flatnonzero(self.run_bounds[:-1] % self.width)
        return self.component_of_run.take(right_runs - 1), self.component_of_run.take(right_runs)

    def _touching_pairs(self) -> tuple[Ints, Ints]:
        """Return the pairs of components that touch, with repeats and in both orders."""
        component_of_pixel = self.component_of_run.repeat(np.diff(self.run_bounds))
        left, right = self.horizontal_neighbours()
        # The vertical pairs are each pixel and the one below it. The horizontal pairs follow.
        first = np.append(component_of_pixel[: -self.width], left)
        second = np.append(component_of_pixel[self.width :], right)
        is_pair = (first != second) & (first >= 0) & (second >= 0)
        first, second = np.compress(is_pair, [first, second], 1)
        return np.append(first, second), np.append(second, first)

    def absorb_strays(
        self, kept_labels: Ints, image: Bytes, weights: tuple[int, ...], mean_colours: Float32s
    ) -> AbsorbedStrays:
        """Give each stray component the label of the adjacent superpixel with the closest colour.

        `kept_labels` is the result of `keep_largest`. `image` is (H, W, C), and `weights` are its
        channel weights. `mean_colours` is (C, labels), and is already weighted. A component's
        colour is estimated from the middle pixel of each of its runs.
        """
        new_labels = kept_labels.copy()
        label_colours = np.rint(mean_colours).astype(np.intp, order="C")
        pixels = image.reshape(-1, len(weights))
        if self.compiled:
            from seedscv._video.kernels import absorb_strays

            colours = absorb_strays(
                self.width,
                self.run_bounds,
                self.component_of_run,
                self.sizes,
                pixels,
                weights,
                label_colours,
                new_labels,
            )
            return AbsorbedStrays(new_labels, colours)

        # Find each stray's mean colour. Group 0 collects the runs outside, and is dropped.
        lengths = np.diff(self.run_bounds)
        is_stray_run = np.append(kept_labels < 0, False).take(self.component_of_run)
        run_colours = pixels.take(self.run_bounds[:-1] + lengths // 2, 0).T
        run_sums = run_colours * lengths * is_stray_run
        sums = sum_by_group(self.component_of_run + 1, run_sums, kept_labels.size + 1)[:, 1:]
        colours = sums.astype(np.intp) * np.array(weights)[:, None] // self.sizes

        label_count = label_colours.shape[1]
        components, neighbours = self._touching_pairs()
        while True:  # A stray that touches only other strays waits for a later round.
            can_join = (new_labels[components] < 0) & (new_labels[neighbours] >= 0)
            if not can_join.any():
                return AbsorbedStrays(new_labels, colours)
            strays = components[can_join]
            candidates = new_labels[neighbours[can_join]]
            distances = abs(colours[:, strays] - label_colours[:, candidates]).sum(axis=0)
            # The key packs distance and label into one integer. The smallest key has the closest
            # colour, the lower label wins a tie, and the remainder recovers the label.
            keys = distances * label_count + candidates
            best_keys = np.full(kept_labels.size, keys.max())
            np.minimum.at(best_keys, strays, keys)
            new_labels[strays] = best_keys[strays] % label_count

    def relabel(self, label_map: Ints, new_labels: Ints) -> None:
        """Write each component's new label into the label map in which it was found."""
        if self.compiled:
            from seedscv._kernels.runs import relabel_components

            flat = label_map.reshape(-1)
            relabel_components(
                flat, self.run_bounds, self.component_of_run, self.labels, new_labels
            )
        else:
            run_labels = np.append(new_labels, OUTSIDE).take(self.component_of_run)
            label_map[...] = run_labels.repeat(np.diff(self.run_bounds)).reshape(label_map.shape)
