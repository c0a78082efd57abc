"""Read a file of brush strokes, which mark examples of each class for `seedscv label`.

The file may hold class numbers, indices into a palette, or colours painted on a layer. Soft brushes
and resampling blend colours at the rims of strokes. So painted colours are clustered greedily: each
colour that is clearly intended becomes a class and absorbs the colours near it, and the remaining
blends count as unmarked.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from seedscv._app.files.alignment import align_to_image, check_same_size
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.plain.pillow import pillow_limit_lifted
from seedscv._app.files.raster import Raster
from seedscv._app.files.read import as_labels, check_lossless
from seedscv._core.arrays import Bools, Bytes, Ints, Labels
from seedscv._core.components import connected_components
from seedscv._core.warning import warn

_MAX_PALETTE_INDEX = 255
_MAX_CANDIDATES = 500
"""How many colours are considered as classes. This bounds the time spent on a photograph."""
_MAX_UNBLENDED_COLOURS = 12
"""With up to this many colours, none is taken for a blend. More suggest a soft brush."""
_MIN_CLASS_SHARE = 0.05
"""A colour with this share of the painted pixels is a class, however thin its strokes. A lower
value would also make classes of the blends at the rims."""
_MAX_COLOUR_DISTANCE = 24
"""A colour joins a class if no channel differs by more than this, out of 255. A higher value
absorbs more of a stroke's rim, but may merge two similar classes."""
_MIN_OPACITY = 1 / 8
"""Pixels below this share of the layer's highest opacity are unmarked, because an editor's rounding
leaves little of their colour."""
_BLACK = 0x000000
_WHITE = 0xFFFFFF
_NO_CLASS = -1


class Strokes(NamedTuple):
    """A class number for each pixel, with 0 for unmarked ones.

    If the file has colours, row n of `palette` is the RGB colour of class n.
    """

    classes: Labels
    palette: Bytes | None = None


def read_strokes(path: Path, image: Raster) -> Strokes:
    """Read strokes, and align them with an image or a volume."""
    file = image.beside(path, ReadRequest(indices=True))
    check_lossless(file, "strokes")
    if sorted(file.size) != sorted(image.size):  # A mask could be scaled up, but strokes are thin.
        check_same_size(path, file.size, image)
    alignment = align_to_image(file, image)
    values, is_visible = file.read_bands()
    has_alpha = file.stored.is_transparent
    if is_visible is not None and has_alpha:
        is_visible = _drop_faint_pixels(is_visible, path)
    if file.channels == 1 and (with_palette := image.beside(path)).channels == 3:
        strokes = _from_palette(values[..., 0], with_palette.read_bands(), path)
    elif _holds_colours(values, is_visible if has_alpha else None):
        strokes = _from_colours(values, is_visible, path)
    else:
        if is_visible is not None:
            values = np.where(is_visible[..., None], values, 0)
        strokes = Strokes(as_labels(MaskedPixels(values), path))
    return strokes._replace(classes=alignment.resample(strokes.classes))


def _drop_faint_pixels(is_visible: Bools, path: Path) -> Bools:
    """Mask nearly transparent pixels. The readers keep no opacity, so Pillow reads it again."""
    with (
        suppress(OSError, ValueError),
        pillow_limit_lifted(),
        Image.open(path, formats=["PNG", "WEBP", "TIFF"]) as file,
    ):
        opacity = np.asarray(ImageOps.exif_transpose(file).getchannel("A"))
        if opacity.shape == is_visible.shape:
            return np.asarray(is_visible & (opacity >= _MIN_OPACITY * opacity.max()))
    return is_visible


def _holds_colours(values: NDArray[Any], is_visible: Bools | None) -> bool:
    """Tell painted colours from class numbers.

    Grey values are class numbers, unless they are on a white background, or black is painted on a
    mostly transparent layer.
    """
    if (values != values[..., :1]).any():
        return True
    if is_visible is not None and is_visible.mean() < 0.5:
        return not values[is_visible].all()
    return bool(values.dtype == np.uint8 and (values == 255).mean() > 0.5)


def _from_palette(indices: NDArray[Any], in_colour: MaskedPixels, path: Path) -> Strokes:
    """Use the indices as classes if index 0 is the background, and otherwise go by the colours.

    A program that writes class numbers puts the background first. An image editor need not.
    """
    colours, is_marked = in_colour
    if is_marked is None:
        is_white = _pack_rgb(colours, path) == _WHITE
        is_marked = ~is_white if is_white.mean() > 0.5 else indices != 0
    if not np.array_equal(is_marked, indices != 0) or indices.max() > _MAX_PALETTE_INDEX:
        return _from_colours(colours, is_marked, path)
    palette = np.zeros((int(indices.max()) + 1, 3), np.uint8)
    palette[indices[is_marked]] = _unpack_rgb(_pack_rgb(colours[is_marked], path))
    return Strokes(indices.astype(np.int32), palette)


def _pack_rgb(colours: NDArray[Any], path: Path) -> Labels:
    """Convert grey or RGB pixels of 8 or 16 bits to integers of the form 0xRRGGBB."""
    if colours.shape[-1] not in (1, 3) or colours.dtype not in (np.uint8, np.uint16):
        raise ValueError(
            f"{path}: has {colours.shape[-1]} channels of {colours.dtype}, but strokes are one "
            "whole number a pixel, or RGB colours of 8 or 16 bits"
        )
    high_bytes = (colours >> 8 * (colours.itemsize - 1)).astype(np.int32)
    red, green, blue = np.moveaxis(np.broadcast_to(high_bytes, (*colours.shape[:-1], 3)), -1, 0)
    return np.asarray(red << 16 | green << 8 | blue)


def _unpack_rgb(codes: Ints) -> Bytes:
    """Convert N integers of the form 0xRRGGBB to an (N, 3) array."""
    return np.asarray(codes[:, None] >> np.array([16, 8, 0]) & 255, np.uint8)


def _from_colours(colours: NDArray[Any], is_marked: Bools | None, path: Path) -> Strokes:
    """Make a class of each painted colour. Without `is_marked`, the background is black or white.

    Classes are numbered from 1 in descending order of 0xRRGGBB, so the same set of colours gets
    the same numbers in every file.
    """
    codes = _pack_rgb(colours, path)
    has_opaque_background = is_marked is None
    if is_marked is None:
        background = _WHITE if (codes == _WHITE).sum() > (codes == _BLACK).sum() else _BLACK
        is_marked = codes != background
    used_codes, inverse, counts = np.unique(
        codes[is_marked], return_inverse=True, return_counts=True
    )
    colour_map = np.full(codes.shape, -1, np.int32)
    colour_map[is_marked] = inverse
    clusters = _cluster_colours(colour_map, _unpack_rgb(used_codes), counts, has_opaque_background)

    is_blend = clusters == _NO_CLASS
    blended_pixels = int(counts[is_blend].sum())
    if is_marked.all() or blended_pixels > counts.sum() / 2:
        raise ValueError(
            f"{path}: has {used_codes.size:,} colours, and is no layer of strokes. Paint with a "
            "hard brush, a colour for each class, on a transparent layer, and save that layer "
            "alone."
        )
    if blended_pixels:
        warn(f"{path} has {blended_pixels:,} pixels of mixed colours, which are taken as unmarked")

    class_colours = np.unique(clusters[~is_blend])
    class_by_colour = class_colours.size - class_colours.searchsorted(clusters)
    class_by_colour[is_blend] = 0
    # The appended 0 is looked up by the -1 of unmarked pixels.
    classes = np.append(class_by_colour, 0).astype(np.int32)[colour_map]
    palette = _unpack_rgb(np.append(_BLACK, used_codes[class_colours[::-1]]))
    return Strokes(classes, palette)


def _cluster_colours(
    colour_map: Labels, colours: Bytes, counts: Ints, has_opaque_background: bool
) -> Ints:
    """Return for each colour the index of its class's colour, or -1 if it is a blend.

    `colour_map` has each pixel's index in the (N, 3) `colours`, or -1 if it is unmarked. `counts`
    has the number of pixels of each colour.
    """
    if not len(colours):
        return np.zeros(0, int)
    is_solid = np.isin(np.arange(len(colours)), _solid_colours(colour_map))
    is_intended = is_solid | (len(colours) <= _MAX_UNBLENDED_COLOURS)
    is_intended[_main_colour_of_each_stroke(colour_map, len(colours))] = True
    clusters = np.full(len(colours), _NO_CLASS)
    solid_then_commonest = np.lexsort([-counts, ~is_solid])
    for candidate in solid_then_commonest[:_MAX_CANDIDATES]:
        if clusters[candidate] != _NO_CLASS and not is_solid[candidate]:
            continue
        distances = abs(colours.astype(np.int16) - colours[candidate]).max(axis=1)
        is_near = (distances <= _MAX_COLOUR_DISTANCE) & (clusters == _NO_CLASS)
        # On an opaque background, every rim is a run of similar blends, which must not add up.
        pixel_count = counts[candidate] if has_opaque_background else counts[is_near].sum()
        if is_intended[candidate] or pixel_count >= _MIN_CLASS_SHARE * counts.sum():
            clusters[is_near] = candidate
            clusters[candidate] = candidate
    return clusters


def _solid_colours(colour_map: Labels) -> Ints:
    """Return the colours that fill a square of 3×3 pixels somewhere, by eroding along each axis."""
    for axis in -1, -2:
        lines = np.moveaxis(colour_map, axis, 0)
        is_uniform = (lines[:-2] == lines[1:-1]) & (lines[2:] == lines[1:-1])
        colour_map = np.moveaxis(np.where(is_uniform, lines[1:-1], -1), 0, axis)
    return np.unique(colour_map[colour_map >= 0])


def _main_colour_of_each_stroke(colour_map: Labels, colour_count: int) -> Ints:
    """Return the commonest colour in each connected component of the marked pixels."""
    is_marked = colour_map >= 0
    components, _ = connected_components(np.where(is_marked, 0, -1))
    pairs = components[is_marked].astype(np.int64) * colour_count + colour_map[is_marked]
    pairs, counts = np.unique(pairs, return_counts=True)
    strokes, colours = np.divmod(pairs[np.argsort(-counts, kind="stable")], colour_count)
    _, first_of_each_stroke = np.unique(strokes, return_index=True)
    return np.asarray(colours[first_of_each_stroke])
