"""Check the images and the ground-truth label maps that a user gives to `fit_score`.

`fit_score` fine-tunes the neural network that decides which superpixels merge. Each image and its
label map become one *example*, a `LabelledImage`. Its `truth` holds the labels renumbered from 0,
with -1 for unlabelled pixels. Its `folds` holds each pixel's fold for cross-validation.
"""

from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any

import numpy as np

from seedscv._core.axes import match_axis_order
from seedscv._core.checks import as_array
from seedscv._merging.fitting.examples import LabelledImage, assign_folds
from seedscv._options.checked import Options
from seedscv._prepare.islands import allocate_labels
from seedscv._segment.inputs import check_inputs

_MAX_COLOUR_CHANNELS = 4
"""A 3-D array whose last axis is no longer than this is one image, and not a stack of images."""
_MISSING = object()


def check_examples(
    images: Any, labels: Any, ignore_label: int | None, options: Options
) -> list[LabelledImage]:
    """Return the images that have any labelled pixel, divided into folds for cross-validation."""
    _check_is_collection(images, "images")
    _check_is_collection(labels, "labels")
    examples = []
    for index, (image, label_map) in enumerate(zip_longest(images, labels, fillvalue=_MISSING)):
        if image is _MISSING or label_map is _MISSING:
            fewer, more = ("images", "labels") if image is _MISSING else ("labels", "images")
            raise ValueError(
                f"each image needs one map of labels, but there are only {index} {fewer}, and "
                f"more {more}"
            )
        try:
            examples.append(_check_example(image, label_map, ignore_label, options))
        except Exception as error:
            error.add_note(f"in images[{index}] or labels[{index}]")
            raise
    if not examples:
        raise ValueError("images is empty; a fit needs at least one image, with its labels")
    if not any(example.truth.max() > 0 for example in examples):
        raise ValueError(
            "the labels show no boundary: no image has two different labels. Negative labels and "
            "the ignored label count as unlabelled, so label the background around the objects too"
        )
    return assign_folds([example for example in examples if example.truth.max() >= 0])


def _check_is_collection(value: Any, name: str) -> None:
    """Refuse a single image or a path, which Python could iterate over as well."""
    shape = getattr(value, "shape", None)
    is_one_image = isinstance(shape, tuple) and (
        len(shape) < 3 or (len(shape) == 3 and shape[2] <= _MAX_COLOUR_CHANNELS)
    )
    if is_one_image or isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        got = f"shape {shape}" if is_one_image else type(value).__name__
        raise TypeError(
            f"{name} must be a list of arrays; got {got}. For one image, use "
            "fit_score([image], [labels])"
        )


def _check_example(
    image: Any, labels: Any, ignore_label: int | None, options: Options
) -> LabelledImage:
    """Check one image and its labels, and renumber the labels from 0."""
    array, mask, _, _ = check_inputs(image, None, None, None, options)
    labels = match_axis_order(labels, image)
    values = as_array(labels, "labels")
    if values.shape != array.shape[:2]:
        raise ValueError(
            f"labels must have the image's height and width, {array.shape[:2]}, and no channels; "
            f"got shape {values.shape}"
        )

    is_labelled = values >= 0  # This is also False for NaN.
    if isinstance(labels, np.ma.MaskedArray):
        is_labelled &= ~np.ma.getmaskarray(labels)
    if ignore_label is not None:
        is_labelled &= values != ignore_label
    if mask is not None:
        if mask.any():  # Leave out the mask's components that are too small to get a superpixel.
            mask = allocate_labels(mask, options.n_segments, "drop").all_for_engine().mask
        is_labelled &= mask

    distinct, segments = np.unique(values[is_labelled], return_inverse=True)
    is_float = values.dtype.kind == "f"
    if is_float and not (np.isfinite(distinct) & (distinct == np.floor(distinct))).all():
        raise ValueError(
            "labels must be whole numbers, one for each class or object. Threshold probabilities "
            "first, and use nearest-neighbour interpolation when you resize labels"
        )
    truth = np.full(values.shape, -1, np.int32)
    truth[is_labelled] = segments
    return LabelledImage(array, mask, truth, folds=np.zeros(truth.shape, np.uint8))
