"""`fit_classifier`: train a pixel classifier from a user's scribbles (*strokes*) on a few images.

1. Painted and unpainted pixels are sampled at random from each image that has strokes.
2. A standardisation and a principal component analysis of the bands are fitted to the samples.
3. A `Labeller`, which is seedscv's interactive segmentation, extends the strokes to the whole
   image. Its classes serve as pseudo-labels for the unpainted pixels.
4. Filter responses at several scales are computed for the sampled pixels, tile by tile.
5. A multilayer perceptron is trained to predict the classes from those features.

"Marked" means painted. The filters take a *stack* of slices, (D, H, W, bands), in which an image is
a single slice.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.arrays import Floats, Ints
from seedscv._core.axes import UNSPECIFIED_AXIS
from seedscv._core.window import Window
from seedscv._labelling import filters
from seedscv._labelling.classifier import blocks
from seedscv._labelling.classifier.channels import ChannelMap
from seedscv._labelling.classifier.interface import Classifier
from seedscv._labelling.classifier.model import ClassifierModel, relative_spacing
from seedscv._labelling.classifier.painted_images import PaintedImage, check_painted_images
from seedscv._labelling.classifier.pixel_features import describe_features
from seedscv._labelling.classifier.training import LabelledPixels, train_on_samples
from seedscv._labelling.graph import load_scipy
from seedscv._labelling.labeller import Labeller
from seedscv._labelling.strokes import check_classes, check_unmarked
from seedscv._options.checked import options_from
from seedscv._options.keywords import SegmentKeywords

_SAMPLE_SIZE = 40_000
"""About the most painted pixels that are sampled from all images together, and the most unpainted
ones. It bounds the memory of training."""
_MIN_SAMPLE_SIZE = 500
"""The size of each image's samples, however many images there are."""
_MAX_VALUES_FOR_CHANNELS = 4_000_000
"""The principal components are fitted to at most this many values, to bound their time."""


def fit_classifier(
    images: Iterable[ArrayLike],
    strokes: Iterable[ArrayLike],
    *,
    unmarked: int = 0,
    masks: Iterable[ArrayLike | None] | None = None,
    spacing: Sequence[float] | Sequence[Sequence[float]] | None = None,
    n_segments: int | None = None,
    **options: Unpack[SegmentKeywords],
) -> Classifier:
    """Learn from strokes on a few images or volumes how to classify all others like them.

    A `Labeller` first spreads the strokes over the superpixels of each painted image. A small
    neural network then learns those classes from the colour and the texture around each pixel. The
    same inputs give the same classifier. This needs the ``label`` extra, and ``fast`` for volumes.

    Parameters
    ----------
    images : list of array_like
        Images that `segment` takes, or volumes that `segment_volume` takes. They may differ in
        size, but must have the same bands in the same units. One image needs no list.
    strokes : list of (H, W) or (D, H, W) array_like of int
        For each image, the class of each painted pixel, and `unmarked` elsewhere. There must be 2
        to 255 classes in all, but an image may have strokes of only some classes, or none. Strokes
        with three dimensions mean that the images are volumes.
    unmarked : int
        The value of the pixels that are not painted. Pass 255, for example, if 0 is a class.
    masks : list of array_like of bool or None, optional
        For each image, the pixels to learn from. The others may be NaN.
    spacing : three numbers, or a list with three for each volume, optional
        The size of a voxel along each axis.
    n_segments : int, optional
        The number of superpixels in each painted image, as for a `Labeller`. The classes of an
        image times its superpixels must not exceed 50 million.
    **options
        The other arguments of the `Labeller`, such as `channel_axis`, `gaps` and `preset`, but not
        `mask`, `init` and `edges`. They apply only to the painted images.

    Returns
    -------
    Classifier

    Raises
    ------
    TypeError, ValueError
        If an image or its strokes are invalid, if the images differ in their channels, or if there
        are too few or too many classes.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> image = np.zeros((60, 80, 3), np.uint8)
    >>> image[:, 33:] = (200, 30, 30)
    >>> strokes = np.zeros((60, 80), np.uint8)
    >>> strokes[20:40, 5], strokes[20:40, 70] = 4, 9
    >>> classifier = seedscv.fit_classifier([image], [strokes])
    >>> classifier(image[:, ::-1])[0, 44:50].tolist()
    [9, 9, 9, 4, 4, 4]
    >>> classifier.probabilities(image).shape
    (60, 80, 2)
    """
    load_scipy("sparse")  # If the extra is missing, fail before any work is done.
    unmarked = check_unmarked(unmarked)
    for name in "mask", "init", "edges":
        if options.get(name) is not None:
            remedy = " Pass masks, with one for each image." if name == "mask" else ""
            raise TypeError(f"fit_classifier takes no {name}, which belongs to one image.{remedy}")
    channel_axis = options.pop("channel_axis", UNSPECIFIED_AXIS)
    gaps = options.pop("gaps", "drop")
    checked = check_painted_images(images, strokes, masks, spacing, unmarked, channel_axis, gaps)
    classes = _all_classes(checked, unmarked)
    painted = [each for each in checked if each.marked.indices.size]

    first = painted[0]
    ndim = len(first.shape)
    if ndim == 2:  # No Labeller would check the options if each image has only one class.
        options_from(1 if n_segments is None else n_segments, options)
    training_spacing = tuple(first.image.spacing or (1.0,) * ndim)
    slice_axis = None if ndim == 2 else filters.slice_axis(first.shape, np.array(training_spacing))
    rng = np.random.default_rng(0)
    sample_size = max(_SAMPLE_SIZE // len(painted), _MIN_SAMPLE_SIZE)
    pixels = [_sample_pixels(each, sample_size, rng) for each in painted]
    channel_map = ChannelMap.fit(_band_sample(painted, pixels))

    samples = []
    for each, indices in zip(painted, pixels, strict=True):
        image = each.image
        pixel_size = relative_spacing(image.spacing, training_spacing, slice_axis)
        class_map = _spread_strokes(each, pixel_size, n_segments, dict(options))
        indices = indices[class_map.take(indices) != unmarked]
        stack = blocks.stack_of(image.values, image.mask, pixel_size, slice_axis)
        features = _features_at(stack, channel_map, _in_stack(indices, each.shape, slice_axis))
        targets = classes.searchsorted(class_map.take(indices).astype(classes.dtype))
        samples.append(LabelledPixels(features, targets, np.isin(indices, each.marked.indices)))
    descriptions = describe_features(len(channel_map.weights))
    model = ClassifierModel(
        classes=classes,
        unmarked=unmarked,
        image_dtype=first.image.values.dtype.name,
        largest_value=float(abs(_band_sample(painted[:1], pixels[:1])).max()),
        spacing=training_spacing,
        slice_axis=slice_axis,
        channel_map=channel_map,
        perceptron=train_on_samples(samples, descriptions, classes.size, rng),
    )
    for each in painted:
        model.warn_of_other_units(each.image.values, each.image.mask)
    return Classifier(model)


def _all_classes(painted: list[PaintedImage], unmarked: int) -> NDArray[Any]:
    """Return the sorted classes of all the strokes, in a type that holds them all."""
    classes = np.unique(np.concatenate([each.marked.values for each in painted]))
    if classes.dtype.kind == "f":
        raise TypeError("the strokes mix uint64 with signed integers; give them all one type")
    has_masks = any(each.image.mask is not None for each in painted)
    check_classes(classes, " inside the masks" if has_masks else "", unmarked)
    return classes


def _sample_pixels(painted: PaintedImage, size: int, rng: np.random.Generator) -> Ints:
    """Return the flat indices of some painted pixels of every class, and of some other pixels."""
    marked = painted.marked
    parts = []
    for value in np.unique(marked.values):
        of_class = marked.indices[marked.values == value]
        quota = max(size * of_class.size // marked.indices.size, _MIN_SAMPLE_SIZE)
        parts.append(rng.permutation(of_class)[:quota])
    mask = painted.image.mask
    # Given a number in place of an array, `choice` draws from all the indices below it.
    candidates = int(np.prod(painted.shape)) if mask is None else np.flatnonzero(mask)
    parts.append(rng.choice(candidates, size))
    return np.unique(np.concatenate(parts))


def _band_sample(painted: list[PaintedImage], pixels: list[Ints]) -> Floats:
    """Return the (pixels, bands) values at some of the sampled pixels of all the images."""
    value_count = sum(map(len, pixels)) * painted[0].image.values.shape[-1]
    step = 1 + value_count // _MAX_VALUES_FOR_CHANNELS
    parts = [
        each.image.values[np.unravel_index(indices[::step], each.shape)]
        for each, indices in zip(painted, pixels, strict=True)
    ]
    return np.concatenate(parts, dtype=float)


def _spread_strokes(
    painted: PaintedImage, spacing: Floats, n_segments: int | None, options: dict[str, Any]
) -> NDArray[Any]:
    """Return a `Labeller`'s classes for an image, or just its strokes if they have one class."""
    marked = painted.marked
    if np.ptp(marked.values) == 0:
        strokes = np.full(painted.shape, marked.unmarked, marked.values.dtype)
        strokes.put(marked.indices, marked.values)
        return strokes
    values, mask, given_spacing = painted.image
    options |= {"mask": mask, "channel_axis": len(painted.shape)}
    if len(painted.shape) == 2:
        labeller = Labeller(values, n_segments, **options)
    else:
        labeller = Labeller.of_volume(
            values, n_segments, spacing=given_spacing or spacing.tolist(), **options
        )
    return labeller._label(marked)


def _in_stack(indices: Ints, shape: tuple[int, ...], slice_axis: int | None) -> Ints:
    """Convert flat indices to (pixels, 3) coordinates in the stack of slices."""
    coordinates = list(np.unravel_index(indices, shape))
    first = np.zeros_like(indices) if slice_axis is None else coordinates.pop(slice_axis)
    return np.column_stack([first, *coordinates])


def _features_at(stack: blocks.SliceStack, channel_map: ChannelMap, coordinates: Ints) -> Floats:
    """Return the (pixels, features) at some coordinates. Blocks without any are skipped."""
    feature_count = len(describe_features(len(channel_map.weights)))
    features = np.empty((len(coordinates), feature_count), np.float32)
    whole = Window.from_spans((0, side) for side in stack.shape)
    values_per_pixel = feature_count + stack.values.shape[-1]
    for block in blocks.split_into_blocks(whole, stack.spacing, values_per_pixel):
        offsets = coordinates - block.corner
        is_inside = ((offsets >= 0) & (offsets < block.shape)).all(axis=1)
        if is_inside.any():
            pixels = np.ravel_multi_index(tuple(offsets[is_inside].T), block.shape)
            features[is_inside] = blocks.block_features(stack, channel_map, block)[:, pixels].T
    return features
