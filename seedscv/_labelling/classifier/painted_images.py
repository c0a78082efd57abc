"""Checking the lists that `fit_classifier` takes, and pairing each image with its strokes.

`fit_classifier` trains a pixel classifier on a user's scribbles. The *strokes* of an image are an
integer array of its shape, with the class of each painted (*marked*) pixel, and the value
`unmarked` elsewhere. Strokes with three dimensions mean that the image is a volume.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from seedscv._core.checks import as_array
from seedscv._core.choices import Gaps
from seedscv._labelling.classifier.inputs import CheckedImage, check_image
from seedscv._labelling.strokes import MarkedPixels, find_marked_pixels
from seedscv._volume.geometry import unwrap_volume
from seedscv._volume.options import VolumeOptions


class PaintedImage(NamedTuple):
    """A training image or volume, and the pixels that are painted inside its mask."""

    image: CheckedImage
    marked: MarkedPixels

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without the bands."""
        return self.image.values.shape[:-1]


def check_painted_images(
    images: Any,
    strokes: Any,
    masks: Any,
    spacing: Any,
    unmarked: int,
    channel_axis: int | None,
    gaps: Gaps,
) -> list[PaintedImage]:
    """Check all the images and their strokes. An error names the index of the pair at fault."""
    if len(getattr(strokes, "shape", ())) == 2:  # This is one image, and not a list.
        images, strokes, masks = [images], [strokes], [masks]
    images = _as_list(images, "images")
    strokes = _as_list(strokes, "strokes", len(images))
    masks = [None] * len(images) if masks is None else _as_list(masks, "masks", len(images))
    has_several_spacings = np.iterable(spacing) and any(map(np.iterable, spacing))
    spacings = [spacing] * len(images)
    if has_several_spacings:
        spacings = _as_list(spacing, "spacing", len(images))

    painted: list[PaintedImage] = []
    for index, arguments in enumerate(zip(images, strokes, masks, spacings, strict=True)):
        try:
            painted.append(_check_pair(*arguments, unmarked, channel_axis, gaps))
            _check_alike(painted[-1], painted[0])
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"image {index}: {error}") from None
    return painted


def _as_list(items: Any, name: str, image_count: int | None = None) -> list[Any]:
    if isinstance(items, str | bytes) or not np.iterable(items):
        raise TypeError(
            f"{name} must be a list with an array for each image; got {type(items).__name__}"
        )
    listed = list(items)
    if image_count is None and not listed:
        raise ValueError("images is empty; give at least one image with its strokes")
    if image_count is not None and len(listed) != image_count:
        raise ValueError(
            f"{name} must have one entry for each of the {image_count} images; got {len(listed)}"
        )
    return listed


def _check_pair(
    image: Any,
    strokes: Any,
    mask: Any,
    spacing: Sequence[float] | None,
    unmarked: int,
    channel_axis: int | None,
    gaps: Gaps,
) -> PaintedImage:
    # Only an image of SimpleITK has `GetSize`.
    strokes = unwrap_volume(strokes).values if hasattr(strokes, "GetSize") else strokes
    strokes = getattr(strokes, "dataobj", strokes)  # This is where nibabel keeps the values.
    stroke_shape = as_array(np.ma.getdata(strokes), "strokes").shape
    # Strokes of shape (H, W, 3) or (H, W, 4) are probably an RGB(A) picture, and not a volume.
    # Treating them as 2-D makes `find_marked_pixels` report that strokes must have no channels.
    is_in_colour = stroke_shape[2:] in ((3,), (4,)) and spacing is None
    ndim = 3 if len(stroke_shape) == 3 and not is_in_colour else 2
    if ndim == 2 and spacing is not None:
        raise ValueError("spacing is for volumes, but the strokes have two dimensions")
    checked = check_image(image, ndim, mask, channel_axis, spacing, gaps)
    if checked.spacing is not None:
        checked = checked._replace(spacing=VolumeOptions(spacing=checked.spacing).spacing)
    marked = find_marked_pixels(strokes, checked.values.shape[:-1], unmarked)
    if checked.mask is not None:
        inside = checked.mask.take(marked.indices)
        marked = marked._replace(indices=marked.indices[inside], values=marked.values[inside])
    return PaintedImage(checked, marked)


def _check_alike(painted: PaintedImage, first: PaintedImage) -> None:
    if len(painted.shape) != len(first.shape):
        raise ValueError("images and volumes cannot be mixed; fit a classifier for each kind")
    band_count = painted.image.values.shape[-1]
    first_count = first.image.values.shape[-1]
    if band_count != first_count:
        raise ValueError(
            f"its number of channels is {band_count}, but that of image 0 is {first_count}. All "
            "images need the same bands, in the same order."
        )
