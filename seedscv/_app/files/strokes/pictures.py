"""Read scribble annotations from an image or volume of class numbers, palette indices or colours.

The scribbles, or *strokes*, mark examples of each class, and leave the other pixels *unmarked*. The
result is a `ClassMap`: a list of classes, and a map with k for the k-th class and 0 for unmarked
pixels. `read_picture` takes the first of these cases that applies:

1. A very large image with one channel holds class numbers, and is read window by window.
2. In a palette image, the indices are the class numbers if the background has index 0 or 255, or
   the index that the user gave as `unmarked`. Otherwise its colours are clustered into classes.
3. In a colour image, the colours are clustered into classes.
4. In a grey image, the values are the class numbers.

Palette and grey images are clustered too if they have *soft edges*, as from an antialiased brush.
These are detected by *fringe* values, which occur only in thin lines along other values. A file
that shows a photograph, or the annotated image itself, is refused.
"""

import math
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from seedscv._app.files.interface.picture import MaskedPixels, intersect_masks
from seedscv._app.files.kinds import is_zarr
from seedscv._app.files.lossy import is_lossy
from seedscv._app.files.opening import is_scan
from seedscv._app.files.plain.pillow import pillow_limit_lifted
from seedscv._app.files.raster import Raster, WindowedArray, tile_windows
from seedscv._app.files.read import as_labels, check_lossless
from seedscv._app.files.strokes.classes import ClassMap, StrokeClass, index_values
from seedscv._app.files.strokes.colours import (
    BLACK,
    MAX_COLOUR_DISTANCE,
    WHITE,
    classes_from_colours,
    colour_distance,
    not_a_layer_error,
    pack_rgb,
    unpack_rgb,
)
from seedscv._app.files.strokes.soft_edges import (
    find_fringe_values,
    has_continuous_tones,
    has_soft_edges,
    warn_of_fringes,
)
from seedscv._core.arrays import Bools
from seedscv._core.warning import warn
from seedscv._labelling.strokes import MAX_CLASSES

_MIN_OPACITY = 1 / 8
"""Pixels below this share of the layer's highest opacity are unmarked, because an editor's rounding
leaves little of their colour."""
_MAX_WHOLE_PIXELS = 2**25
"""A larger image of class numbers is read by window, if its format allows, to bound the memory."""
_WINDOW_SIDE = 2048
"""The side in pixels of the windows in which such an image is searched for its classes."""
_OTHER_UNMARKED = 255
"""The value that data sets use for unmarked pixels if 0 is a class."""
_MAX_COPY_ERROR = 3
"""How far a saved copy of the image may be from it in brightness, out of 255, through rounding."""
_MIN_COPY_SHARE = 0.6
"""If this share of the marked pixels equals the image, the strokes were painted onto the image."""
_MIN_COPY_SHADES = 8
"""The fewest shades in which sparse strokes must equal the image to be taken for a copy of it."""
_LUMA_WEIGHTS = np.array([0.299, 0.587, 0.114], np.float32)


def read_picture(file: Raster, image: Raster, unmarked: int | None) -> ClassMap:
    """Read the strokes for `image` from `file`, which was opened without applying a palette."""
    path = file.stored.path
    check_lossless(file, "strokes")
    has_alpha = file.stored.is_transparent
    if is_lossy(path) and not has_alpha:
        raise ValueError(
            f"{path}: its lossy compression alters values, so it cannot hold strokes; save them as "
            "a PNG, or as a TIFF with LZW or Deflate"
        )
    in_colour = image.open_companion(path)
    is_large = file.dimensions == 2 and math.prod(file.size) > _MAX_WHOLE_PIXELS
    if is_large and file.stored.in_windows and in_colour.channels == 1:
        return _numbers_by_window(file, unmarked)

    # Applying a palette turns one channel of indices into several of colour.
    has_palette = file.channels != in_colour.channels
    values, is_visible = in_colour.read_bands()
    if is_visible is not None and in_colour.stored.is_transparent:
        is_visible = _drop_faint_pixels(is_visible, path)
    pixels = MaskedPixels(values, is_visible)
    if has_palette:
        strokes = _from_palette(file, pixels, unmarked)
    elif _holds_colours(file, pixels, unmarked):
        strokes = classes_from_colours(pack_rgb(values, path), is_visible, path)
    else:
        return _from_grey(file, pixels, unmarked, image)
    _refuse_copy_of_image(file, values, strokes.indices, image)
    return strokes


def _drop_faint_pixels(is_visible: Bools, path: Path) -> Bools:
    """Mask nearly transparent pixels. The readers keep no opacity, so Pillow reads it again."""
    with (
        suppress(OSError, ValueError),
        pillow_limit_lifted(),
        Image.open(path, formats=["PNG", "WEBP", "TIFF"]) as file,
    ):
        upright = ImageOps.exif_transpose(file)
        with_alpha = upright.convert("RGBA") if upright.mode == "P" else upright
        opacity = np.asarray(with_alpha.getchannel("A"))
        if opacity.shape == is_visible.shape:
            return np.asarray(is_visible & (opacity >= _MIN_OPACITY * opacity.max()))
    return is_visible


def _holds_colours(file: Raster, pixels: MaskedPixels, unmarked: int | None) -> bool:
    """Whether pixels are coloured, or are grey with black paint on a mostly transparent layer."""
    values, is_visible = pixels
    if file.channels > 1 and (values != values[..., :1]).any():
        return True
    if is_visible is None or not file.stored.is_transparent:
        return False
    if is_lossy(file.stored.path):
        return True
    # A visible 0 is black paint. Read as a class number, it would count as unmarked.
    return unmarked is None and is_visible.mean() < 0.5 and not values[is_visible].all()


def _may_be_painted(file: Raster) -> bool:
    """Whether a paint program may have saved the file, so that it may have soft edges.

    Arrays, maps and medical scans are exempt, because their speckles could be mistaken for fringes.
    """
    path = file.stored.path
    is_array = path.suffix.lower() == ".npy" or is_zarr(path)
    if is_array or file.georeferencing.is_georeferenced or is_scan(path):
        return False
    return file.stored.dtype in (np.uint8, np.uint16)


def _from_grey(file: Raster, pixels: MaskedPixels, unmarked: int | None, image: Raster) -> ClassMap:
    """Read grey values as class numbers. With soft edges, cluster them first to drop the blends."""
    path = file.stored.path
    values, is_visible = pixels
    background = unmarked
    if background is None:
        is_white = np.mean(values == _OTHER_UNMARKED) > 0.5 and is_visible is None
        background = _OTHER_UNMARKED if is_white else 0
    is_marked = intersect_masks(is_visible, values[..., 0] != background)
    assert is_marked is not None
    indices, numbers = index_values(as_labels(MaskedPixels(values, is_marked), path), is_marked)

    if _may_be_painted(file):
        is_fringe = find_fringe_values(indices, numbers.size)
        if has_continuous_tones(indices, is_fringe, numbers):
            raise not_a_layer_error(path, f"has {numbers.size:,} shades of grey all over")
        if has_soft_edges(is_fringe):
            _refuse_copy_of_image(file, values, indices, image)
            return _from_soft_grey(pixels, path)
        warn_of_fringes(path, numbers[is_fringe].tolist())
    if unmarked is None and background == _OTHER_UNMARKED:
        _warn_of_other_unmarked(path)
    elif unmarked is None and is_visible is not None and not file.stored.is_transparent:
        _warn_of_zeros(path, values[..., 0], is_visible)
    return ClassMap(indices, [StrokeClass(number) for number in numbers.tolist()])


def _from_soft_grey(pixels: MaskedPixels, path: Path) -> ClassMap:
    indices, paints = classes_from_colours(pack_rgb(pixels.pixels, path), pixels.mask, path)
    if not paints:
        raise not_a_layer_error(path, "has class numbers that were blurred or resampled")
    return ClassMap(indices, [StrokeClass(paint.colour[0]) for paint in paints if paint.colour])


def _from_palette(file: Raster, in_colour: MaskedPixels, unmarked: int | None) -> ClassMap:
    """Use the indices as class numbers if the background has index 0 or 255, and edges are hard.

    A program that writes class numbers does both. An image editor orders its palette freely, and
    adds an entry for each blend, so its files are read by their colours.
    """
    path = file.stored.path
    numbers = file.read_bands().pixels[..., 0]
    codes = pack_rgb(in_colour.pixels, path)
    is_visible = in_colour.mask
    background = _background_index(numbers, codes, is_visible) if unmarked is None else unmarked
    if background is None:
        return classes_from_colours(codes, is_visible, path)

    is_marked = intersect_masks(is_visible, numbers != background)
    assert is_marked is not None
    indices, used_numbers = index_values(numbers, is_marked)
    # Look up the colour, as 0xRRGGBB, of each palette index that is in use.
    used_codes = np.zeros(used_numbers.size, np.int32)
    used_codes[indices[is_marked] - 1] = codes[is_marked]
    colours = unpack_rgb(used_codes)
    if _may_be_painted(file):
        is_fringe = find_fringe_values(indices, used_numbers.size)
        if has_continuous_tones(indices, is_fringe, _brightness(colours)):
            raise not_a_layer_error(path, f"has {used_numbers.size:,} colours all over")
        # A fringe colour is similar to itself. A second similar colour shows that it is a blend.
        is_similar = colour_distance(colours[is_fringe, None], colours) <= MAX_COLOUR_DISTANCE
        if has_soft_edges(is_fringe) or (is_similar.sum(axis=1) > 1).any():
            return classes_from_colours(codes, is_visible, path)
        warn_of_fringes(path, used_numbers[is_fringe].tolist())

    if unmarked is None and background == _OTHER_UNMARKED:
        _warn_of_other_unmarked(path)
    has_distinct_colours = np.unique(used_codes).size == used_codes.size
    classes = [
        StrokeClass(number, colour=tuple(colour) if has_distinct_colours else None)
        for number, colour in zip(used_numbers.tolist(), colours.tolist(), strict=True)
    ]
    return ClassMap(indices, classes)


def _background_index(
    numbers: NDArray[Any], codes: NDArray[Any], is_visible: Bools | None
) -> int | None:
    """Return 0 or 255 if the background of a palette image has that index, and otherwise None."""
    if is_visible is not None:
        is_background = ~is_visible
    elif np.mean(numbers == _OTHER_UNMARKED) > 0.5 and np.mean(codes == BLACK) <= 0.5:
        return _OTHER_UNMARKED
    else:
        # An opaque background is black or white, whichever covers more.
        is_background = max(codes == BLACK, codes == WHITE, key=np.count_nonzero)
        if is_background.mean() <= 0.5:
            return 0
    for index in 0, _OTHER_UNMARKED:
        # A class may share the background's colour, so most of these pixels suffice, and not all.
        if np.mean(numbers[is_background] == index) > 0.5:
            return index
    return None


def _refuse_copy_of_image(
    file: Raster, values: NDArray[Any], indices: NDArray[Any], image: Raster
) -> None:
    """Refuse strokes that were painted onto the image, whose own pixels would become classes."""
    are_bytes = values.dtype == image.stored.dtype == np.uint8
    if not are_bytes or file.size != image.size or image.channels not in (1, 3):
        return
    if math.prod(image.size) > _MAX_WHOLE_PIXELS:
        return
    original = image.read_bands().pixels
    brightness = _brightness(values)
    is_marked = indices != 0
    is_equal = abs(brightness - _brightness(original)) <= _MAX_COPY_ERROR
    if is_marked.mean() <= 0.5:
        # A few flat paints can equal a drawing's colours by chance, but many shades cannot.
        if np.unique(brightness[is_marked & is_equal].round()).size < _MIN_COPY_SHADES:
            return
    elif values.shape[-1] == 3:  # A small palette rounds the image's colours coarsely.
        is_equal |= colour_distance(values, original) <= MAX_COLOUR_DISTANCE
    # Both the whole picture and its marked pixels must mostly equal the image.
    if min(is_equal.mean(), is_equal[is_marked].mean()) > _MIN_COPY_SHARE:
        raise not_a_layer_error(file.stored.path, "shows the image itself")


def _brightness(colours: NDArray[Any]) -> NDArray[np.float32]:
    """Return the luma of grey or RGB values, whose channels are on the last axis."""
    is_grey = colours.shape[-1] == 1
    return np.asarray(colours[..., 0] if is_grey else colours @ _LUMA_WEIGHTS, np.float32)


def _warn_of_other_unmarked(path: Path) -> None:
    warn(
        f"{_OTHER_UNMARKED} covers most of {path}, and is taken as unmarked. Pass --unmarked "
        f"{_OTHER_UNMARKED} to confirm that, or --unmarked 0 if it is a class."
    )


def _warn_of_zeros(path: Path, values: NDArray[Any], has_data: Bools) -> None:
    if (values[has_data] == 0).any():
        warn(
            f"{path} has both 0 and a no-data value, and both are taken as unmarked. If 0 is a "
            f"class, pass --unmarked {_OTHER_UNMARKED}."
        )


def _numbers_by_window(file: Raster, unmarked: int | None) -> ClassMap:
    """List the class numbers of a large image in one pass, and return a lazy map of them."""
    path = file.stored.path
    numbers = np.zeros(0, np.int32)
    may_be_painted = _may_be_painted(file)
    for window in tile_windows(file.size, _WINDOW_SIDE):
        indices, found = index_values(*_read_numbers(file, unmarked or 0, window))
        is_checked = may_be_painted and found.size
        if is_checked and has_soft_edges(find_fringe_values(indices, found.size)):
            raise not_a_layer_error(path, "has soft edges")
        numbers = np.union1d(numbers, found)
        if numbers.size > MAX_CLASSES:
            raise not_a_layer_error(path, f"has over {MAX_CLASSES} different values")
    read = partial(_read_indices, file, unmarked or 0, numbers)
    lazy_indices = WindowedArray(file.size, np.dtype(np.uint8), read)
    return ClassMap(lazy_indices, [StrokeClass(number) for number in numbers.tolist()])


def _read_numbers(file: Raster, unmarked: int, window: tuple[slice, ...]) -> tuple[Any, Bools]:
    """Return a window's class numbers, and which of its pixels are marked."""
    masked = file.by_band()[window]
    is_marked = (masked[..., 0] != unmarked).filled(False)
    return as_labels(MaskedPixels(masked.data, is_marked), file.stored.path), is_marked


def _read_indices(file: Raster, unmarked: int, numbers: Any, *window: slice) -> NDArray[np.uint8]:
    values, is_marked = _read_numbers(file, unmarked, window)
    return np.where(is_marked, numbers.searchsorted(values) + 1, 0).astype(np.uint8)
