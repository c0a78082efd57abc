"""A user's labelled images: checked, cut into parts to hold out, and seen from several sides."""

from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Ints
from seedscv._core.axes import in_order_of
from seedscv._core.checks import as_array
from seedscv._options.checked import Options
from seedscv._prepare.islands import allocate_labels
from seedscv._segment.inputs import check_inputs

SIDES = 8
"""An image can be turned and mirrored in so many ways."""
PARTS = 4
_MOST_IN_A_PART = 0.85
"""If one image has more than this share of the labelled pixels, the parts are bands instead."""
_MISSING = object()


class Example(NamedTuple):
    """An (H, W, C) image. `truth` counts from 0, and is -1 where there is no label.

    In `parts`, each labelled pixel has one bit set.
    """

    image: NDArray[Any]
    mask: Bools | None
    truth: Ints
    parts: Ints

    def seen_from(self, side: int) -> "Example":
        """Turned and mirrored. Each side gives other superpixels, and so other pairs."""

        def turned(array: Any) -> Any:
            return np.rot90(array[:, ::-1] if side % 2 else array, side // 2)

        return Example._make(
            None if array is None else np.ascontiguousarray(turned(array)) for array in self
        )


def examples_of(
    images: Any, labels: Any, ignore_label: int | None, options: Options
) -> list[Example]:
    """The images that have labels, in up to PARTS parts."""
    _check_several(images, "images")
    _check_several(labels, "labels")
    checked = []
    for number, given in enumerate(zip_longest(images, labels, fillvalue=_MISSING)):
        if given[0] is _MISSING or given[1] is _MISSING:
            short, long = ("images", "labels") if given[0] is _MISSING else ("labels", "images")
            raise ValueError(
                f"each image needs one map of labels, but there are only {number} {short}, and "
                f"more {long}"
            )
        try:
            checked.append(_checked(*given, ignore_label, options))
        except Exception as error:
            error.add_note(f"in images[{number}] or labels[{number}]")
            raise
    if not checked:
        raise ValueError("images is empty; a fit needs at least one image, with its labels")
    if not any(truth.max() > 0 for _, _, truth in checked):
        raise ValueError(
            "the labels show no boundary: no image has two different ones. Negative labels and "
            "the ignored label count as unlabelled; label the ground around the objects too"
        )
    return _in_parts([each for each in checked if each[2].max() >= 0])


def _in_parts(checked: list[tuple[NDArray[Any], Bools | None, Ints]]) -> list[Example]:
    """Whole images make the parts where they can: within one, a fit looks better than it is."""
    counts = np.array([np.count_nonzero(truth >= 0) for _, _, truth in checked])
    examples, total = [], counts.sum()
    for (image, mask, truth), count, end in zip(checked, counts, counts.cumsum(), strict=True):
        is_banded = counts.max() > _MOST_IN_A_PART * total
        places = np.arange(end - count, end) if is_banded else end - (count + 1) // 2
        bits = np.zeros(truth.shape, np.uint8)
        bits[truth >= 0] = 1 << places * PARTS // total
        examples.append(Example(image, mask, truth, bits))
    return examples


def _check_several(given: Any, name: str) -> None:
    shape = getattr(given, "shape", None)
    is_one = isinstance(shape, tuple) and (len(shape) < 3 or (len(shape) == 3 and shape[2] <= 4))
    if is_one or isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        got = f"shape {shape}" if is_one else type(given).__name__
        raise TypeError(
            f"{name} must be a list of arrays; got {got}. For one image, use "
            "fit_score([image], [labels])"
        )


def _checked(
    image: Any, labels: Any, ignore_label: int | None, options: Options
) -> tuple[NDArray[Any], Bools | None, Ints]:
    array, mask, _, _ = check_inputs(image, None, None, None, options)
    labels = in_order_of(labels, image)
    values = as_array(labels, "labels")
    if values.shape != array.shape[:2]:
        raise ValueError(
            f"labels must have the image's height and width, {array.shape[:2]}, and no channels; "
            f"got shape {values.shape}"
        )
    known = values >= 0  # which NaN is not
    if isinstance(labels, np.ma.MaskedArray):
        known &= ~np.ma.getmaskarray(labels)
    if ignore_label is not None:
        known &= values != ignore_label
    if mask is not None:
        if mask.any():
            mask = allocate_labels(mask, options.n_segments, "drop").undivided().mask
        known &= mask
    names, segments = np.unique(values[known], return_inverse=True)
    if values.dtype.kind == "f" and not (np.isfinite(names) & (names == np.floor(names))).all():
        raise ValueError(
            "labels must be whole numbers, one for each class or object. Threshold probabilities "
            "first, and resize labels by the nearest neighbour"
        )
    truth = np.full(values.shape, -1, np.int32)
    truth[known] = segments
    return array, mask, truth
