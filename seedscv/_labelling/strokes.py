"""Strokes: checking them, finding the superpixels that they mark, and obeying them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Floats, Ints, Labels
from seedscv._core.checks import as_array
from seedscv._labelling.sparse import scipy
from seedscv._labelling.superpixels import Superpixels

MOST_CLASSES = 255
"""Time and memory grow with the classes, and more of them are seldom meant as strokes."""


def as_strokes(strokes: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """An integer array of this shape. What a masked array hides is unmarked."""
    array = as_array(strokes.filled(0) if np.ma.isMaskedArray(strokes) else strokes, "strokes")
    if array.shape != shape:
        sides = "the image's height and width" if len(shape) == 2 else "the volume's shape"
        raise ValueError(
            f"strokes must have {sides}, {shape}, with one integer a pixel and no channels; "
            f"got shape {array.shape}"
        )
    if array.dtype.kind not in "iu":
        raise TypeError(
            f"strokes must hold integers: 0 where unmarked, and a number for each class; got "
            f"{array.dtype}. Use astype(int)."
        )
    return array


def check_classes(classes: NDArray[Any], where: str = "") -> None:
    """Refuse too few or too many."""
    if not classes.size:
        raise ValueError(
            f"there are no strokes{where}. Mark two classes or more, with 1, 2, …; 0 is unmarked."
        )
    if classes.size == 1:
        raise ValueError(
            f"the strokes{where} mark only one class, {classes[0]}. Mark another too, such as the "
            "background; 0 is unmarked."
        )
    if classes.size > MOST_CLASSES:
        raise ValueError(
            f"the strokes have {classes.size:,} different values, over the limit of {MOST_CLASSES} "
            "classes. Paint each class with one value, with a hard brush."
        )


@dataclass(frozen=True)
class Marks:
    """The pixels that strokes cover, and `ink`: how many of each class each superpixel has."""

    classes: NDArray[Any]
    pixels: Ints
    values: NDArray[Any]
    ink: Ints

    @classmethod
    def of(cls, strokes: Any, superpixels: Superpixels) -> "Marks":
        """Check strokes. Those outside the mask are obeyed, and teach nothing."""
        labels = superpixels.labels
        flat = as_strokes(strokes, labels.shape).ravel()
        pixels = np.flatnonzero(flat != 0)
        values, owners = flat.take(pixels), labels.take(pixels).astype(np.intp)
        inside = owners >= 0
        classes, of_pixel = np.unique(values[inside], return_inverse=True)
        check_classes(classes, "" if inside.all() else " inside the mask")
        keys = owners[inside] * classes.size + of_pixel
        ink = np.bincount(keys, minlength=superpixels.count * classes.size)
        return cls(classes, pixels, values, ink.reshape(-1, classes.size))

    def overruling(self, chances: Floats) -> Floats:
        """(classes, superpixels) chances, with the strokes' own shares in marked superpixels."""
        marked = np.unique(np.flatnonzero(self.ink) // self.classes.size)
        chances[:, marked] = self.ink[marked].T / self.ink[marked].sum(axis=1)
        return chances

    def obeyed(self, numbers: NDArray[np.uint8], superpixels: Superpixels) -> NDArray[Any]:
        """The class of each pixel, given its number from 1, or 0 outside."""
        labels, owners = superpixels.labels, np.flatnonzero(self.ink) // self.classes.size
        kinds = np.bincount(owners, minlength=superpixels.count)
        painted = np.insert(self.classes, 0, 0)[numbers]
        if (kinds > 1).any():
            self._share_out(np.append(kinds > 1, False), labels, superpixels.spacing, painted)
        painted.put(self.pixels, self.values)
        return np.asarray(painted)

    def _share_out(self, is_shared: Bools, labels: Labels, spacing: Any, out: NDArray[Any]) -> None:
        """Where classes share a superpixel, give each pixel that of its nearest stroke in it."""
        far = 2 * np.dot(labels.shape, spacing)  # apart, along an axis of the labels

        def points(pixels: Ints) -> Any:
            places = np.column_stack(np.unravel_index(pixels, labels.shape)) * spacing
            return np.column_stack([places, far * labels.take(pixels)])

        drawn, shared = is_shared[labels.take(self.pixels)], np.flatnonzero(is_shared[labels])
        nearest = scipy("spatial").KDTree(points(self.pixels[drawn])).query(points(shared))[1]
        out.put(shared, self.values[drawn][nearest])
