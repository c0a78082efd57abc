"""Find the classes in a picture of coloured scribbles (*strokes*), by greedy colour clustering.

The user paints each class in its own colour, on a transparent, black or white *layer*. With hard
brushes, each colour is a class. Soft brushes, resampling and lossy compression add many blends at
the rims of the strokes, and such a layer is called *soft*. A *paint* is a colour that the user
chose, as opposed to a blend. A colour is *solid* if it fills a square of 3×3 pixels somewhere, and
is a *fringe* if it does not and mostly touches other colours.

A soft layer is read in these steps:

1. On an opaque background, keep only the *ridge* of each stroke: the pixels whose contrast with the
   background is about the highest in their 5×5 window. A rim passes through every shade between the
   paint and the background, and one of those may be another class.
2. Sort the colours so that the likeliest paints come first. Those are solid, and are the commonest
   colour of a stroke, that is, of a connected component of painted pixels.
3. In that order, make a class of each colour that is solid, is the commonest in a stroke, or covers
   many pixels. It absorbs the unassigned colours within `MAX_COLOUR_DISTANCE`. The distance between
   two colours is their largest difference in any channel.
4. Leave the remaining blends unmarked. Refuse the layer if its classes are still in doubt.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._app.files.lossy import is_lossy
from seedscv._app.files.strokes.classes import ClassMap, StrokeClass, index_values
from seedscv._app.files.strokes.soft_edges import (
    find_fringe_values,
    find_solid_values,
    has_soft_edges,
    neighbour_pairs,
    warn_of_fringes,
)
from seedscv._core.arrays import Bools, Bytes, Ints, Labels
from seedscv._core.components import connected_components
from seedscv._core.warning import warn

BLACK = 0x000000
WHITE = 0xFFFFFF
MAX_COLOUR_DISTANCE = 24
"""A colour joins a class if no channel differs by more than this, out of 255. A higher value
absorbs more of a stroke's rim, but may merge two similar classes."""
_MAX_ROUNDING_ERROR = 6
"""Colours that differ by no more than this, out of 255, are the same paint in a soft layer."""
_MIN_CONTRAST = 40
"""In a soft layer, pixels that differ less from the background, out of 255, are noise. A higher
value removes more of the ripples of lossy compression, but also darker paints."""
_MAX_CANDIDATES = 500
"""How many colours are considered as classes. This bounds the time spent on a photograph."""
_MAX_UNBLENDED_COLOURS = 12
"""Up to this many colours without soft edges are all classes, however thin their strokes."""
_MIN_CLASS_SHARE = 0.05
"""A colour with this share of the painted pixels is a class, however thin its strokes. A lower
value would also make classes of the blends where two strokes cross."""
_MIN_UNEVEN_DISTANCE = 96
"""A colour that is not solid, and fills no stroke, becomes a class only if it differs from the
others by this much, out of 255. Otherwise it may be the same paint, altered by compression."""
_MIN_THIN_OPACITY = 0.65
"""The lowest opacity on the ridge of a thin, antialiased stroke. A fainter one is another paint."""
_MAX_INTERLEAVED_SHARE = 0.5
"""If a larger share of a class's pixels lies within two pixels of other classes, it is taken for
noise inside their strokes, and the layer is refused."""
_MIXED_COLOURS = "has uneven colours within its strokes, as after dithering or lossy compression"
_NO_CLASS = -1


def pack_rgb(colours: NDArray[Any], path: Path) -> Labels:
    """Convert grey or RGB pixels of 8 or 16 bits to integers of the form 0xRRGGBB."""
    if colours.shape[-1] not in (1, 3) or colours.dtype not in (np.uint8, np.uint16):
        raise ValueError(
            f"{path}: has {colours.shape[-1]} channels of {colours.dtype}, but strokes are one "
            "whole number a pixel, or RGB colours of 8 or 16 bits"
        )
    # A 16-bit value keeps only its upper 8 bits, and grey is repeated in all three channels.
    high_bytes = (colours >> 8 * (colours.itemsize - 1)).astype(np.int32)
    red, green, blue = np.moveaxis(np.broadcast_to(high_bytes, (*colours.shape[:-1], 3)), -1, 0)
    return np.asarray(red << 16 | green << 8 | blue)


def unpack_rgb(codes: ArrayLike) -> Bytes:
    """Convert integers of the form 0xRRGGBB to an array with a last axis of three channels."""
    channels = [(np.asarray(codes) >> shift & 255).astype(np.uint8) for shift in (16, 8, 0)]
    return np.stack(channels, axis=-1)


def colour_distance(first: ArrayLike, second: ArrayLike) -> Any:
    """Return the largest difference in any channel. The channels are on the last axis."""
    return abs(np.asarray(first, np.int16) - np.asarray(second, np.int16)).max(axis=-1)


def not_a_layer_error(path: Path, cause: str) -> ValueError:
    """Build the error for a picture in which the strokes cannot be told from the rest."""
    return ValueError(
        f"{path}: {cause}, and is no layer of strokes. Paint with a hard brush, a colour for each "
        "class, on a transparent layer, and save that layer alone as a PNG."
    )


def classes_from_colours(codes: Labels, is_visible: Bools | None, path: Path) -> ClassMap:
    """Make a class of each painted colour. `codes` has the 0xRRGGBB of each pixel.

    Without `is_visible`, the background is opaque, and is black or white.
    """
    background = None
    if is_visible is None:
        median_green = np.median(codes >> 8 & 255)  # Green stands in for the brightness.
        background = WHITE if median_green > 127 else BLACK
    is_painted = codes != background if is_visible is None else is_visible
    indices, used_codes = index_values(codes, is_painted)
    too_many_colours = not_a_layer_error(path, f"has {used_codes.size:,} colours")
    is_fringe = find_fringe_values(indices, used_codes.size)
    has_many_colours = used_codes.size > _MAX_UNBLENDED_COLOURS
    is_soft = has_soft_edges(is_fringe) or (has_many_colours and is_fringe.any()) or is_lossy(path)

    is_used = is_painted
    if is_soft and background is not None:
        contrasts = colour_distance(unpack_rgb(used_codes), unpack_rgb(background))
        # Keep only the ridge of each stroke. The inserted 0 is for the unpainted pixels.
        contrast = np.insert(contrasts, 0, 0)[indices]
        is_painted = contrast >= _MIN_CONTRAST
        is_used = is_painted & (contrast >= _highest_nearby(contrast) - _MAX_ROUNDING_ERROR)
        indices, used_codes = index_values(codes, is_used)
    if is_painted.all():
        raise too_many_colours
    colours = unpack_rgb(used_codes)
    clusters: Ints = np.arange(len(colours))
    if is_soft and len(colours):
        clusters = _cluster_colours(indices, colours, is_painted, background, path)

    # Number the classes from 1, with 0 for blends, and look up each pixel's class by its colour.
    class_colours = np.unique(clusters[clusters != _NO_CLASS])
    class_by_colour = np.where(clusters == _NO_CLASS, 0, class_colours.searchsorted(clusters) + 1)
    class_indices = np.insert(class_by_colour, 0, 0).astype(indices.dtype)[indices]
    marked_count = np.count_nonzero(class_indices)
    if marked_count < np.count_nonzero(is_used) / 2:
        raise too_many_colours
    if is_soft and _are_interleaved(class_indices):
        raise not_a_layer_error(path, _MIXED_COLOURS)
    if not is_soft:
        warn_of_fringes(path, [f"#{code:06x}" for code in used_codes[is_fringe]])
    if blended_count := np.count_nonzero(is_painted) - marked_count:
        warn(f"{path} has {blended_count:,} pixels of mixed colours, which are taken as unmarked")
    classes = [StrokeClass(colour=tuple(colour)) for colour in colours[class_colours].tolist()]
    return ClassMap(class_indices, classes)


def _highest_nearby(values: NDArray[Any]) -> NDArray[Any]:
    """Return the maximum over each pixel's window, which is 5 pixels wide."""
    highest = values.copy()
    for _ in range(2):
        for here, there in neighbour_pairs(values.ndim):
            highest[here] = np.maximum(highest[here], highest[there])
    return highest


def _are_interleaved(class_indices: NDArray[Any]) -> bool:
    """Whether most of some class's pixels lie within two pixels of another class."""
    is_marked = class_indices != 0
    # A maximum filter finds neighbours of a higher class. With the order of the classes reversed,
    # it finds those of a lower class.
    reversed_indices = np.where(is_marked, class_indices.max() + 1 - class_indices.astype(int), 0)
    is_beside_other = _highest_nearby(class_indices) != class_indices
    is_beside_other |= _highest_nearby(reversed_indices) != reversed_indices
    sizes = np.bincount(class_indices[is_marked])
    beside_counts = np.bincount(class_indices[is_marked], is_beside_other[is_marked])
    return bool((beside_counts > _MAX_INTERLEAVED_SHARE * sizes).any())


def _cluster_colours(
    indices: NDArray[Any], colours: Bytes, is_painted: Bools, background: int | None, path: Path
) -> Ints:
    """Return for each of the (N, 3) `colours` the index of its class's colour, or -1 for a blend.

    `indices` has k for the pixels of ``colours[k - 1]``, and 0 for those that are not used.
    """
    counts = np.bincount(indices[indices != 0])[1:]
    is_solid = find_solid_values(indices, len(colours))
    stroke_shares = _main_colour_shares(indices, len(colours), is_painted)
    fills_a_stroke = stroke_shares > 0.5
    is_grey = np.ptp(colours, axis=1) <= _MAX_ROUNDING_ERROR
    # Against an opaque background, the purest paint is the one with the highest contrast.
    purity = counts if background is None else colour_distance(colours, unpack_rgb(background))
    # The likeliest paints come first. The last key of `lexsort` has the highest priority, so the
    # criteria are: solid and fills over half of a stroke; solid; commonest in a stroke; purity;
    # number of pixels.
    order = np.lexsort(
        [-counts, -purity, stroke_shares == 0, ~is_solid, ~(is_solid & fills_a_stroke)]
    )

    clusters = np.full(len(colours), _NO_CLASS)
    paints: list[int] = []
    for candidate in order[:_MAX_CANDIDATES]:
        colour = colours[candidate]
        distances = colour_distance(colours, colour)
        is_distinct = bool((distances[paints] > _MAX_ROUNDING_ERROR).all())
        # A colour that has already joined a paint becomes a paint itself only on strong evidence.
        is_pure = is_solid[candidate] and fills_a_stroke[candidate] and is_distinct
        if clusters[candidate] != _NO_CLASS and not is_pure:
            continue
        is_near = (distances <= MAX_COLOUR_DISTANCE) & (clusters == _NO_CLASS)
        is_common = counts[is_near].sum() >= _MIN_CLASS_SHARE * counts.sum()
        if not (is_solid[candidate] or stroke_shares[candidate] or is_common):
            continue

        # A thin stroke on an opaque background may be a faded form of a paint that is known.
        paint = candidate
        if background is not None and not is_solid[candidate]:
            if is_grey[candidate] and is_grey[paints].any():
                raise not_a_layer_error(path, "has thin, soft strokes in several shades of grey")
            sources = (each for each in paints if _is_faded(colour, colours[each], background))
            paint = next(sources, candidate)
        if paint == candidate:
            is_even = is_solid[candidate] or fills_a_stroke[candidate]
            if not is_even and (distances[paints] < _MIN_UNEVEN_DISTANCE).any():
                raise not_a_layer_error(path, _MIXED_COLOURS)
            paints.append(candidate)
        clusters[is_near] = paint
        clusters[candidate] = paint
    return clusters


def _is_faded(colour: Bytes, paint: Bytes, background: int) -> bool:
    """Whether `colour` is `paint` mixed with a little of the background, as in a thin stroke."""
    origin = unpack_rgb(background).astype(float)
    direction = paint - origin
    # Project the colour onto the line from the background (opacity 0) to the paint (opacity 1).
    opacity = np.dot(colour - origin, direction) / np.dot(direction, direction)
    is_mixture = colour_distance(origin + opacity * direction, colour) <= MAX_COLOUR_DISTANCE
    return bool(is_mixture and opacity >= _MIN_THIN_OPACITY)


def _main_colour_shares(indices: NDArray[Any], colour_count: int, is_painted: Bools) -> Any:
    """Return each colour's highest share of a stroke in which it is the commonest, or else 0.

    A stroke is a connected component of the painted pixels.
    """
    components, _ = connected_components(np.where(is_painted, 0, -1))
    is_used = indices != 0
    stroke_sizes = np.bincount(components[is_used])
    # Each (stroke, colour) pair is packed into one integer, so that `np.unique` can count it.
    pairs = components[is_used].astype(np.int64) * colour_count + indices[is_used] - 1
    pairs, counts = np.unique(pairs, return_counts=True)
    commonest_first = np.argsort(-counts, kind="stable")
    strokes, colours = np.divmod(pairs[commonest_first], colour_count)
    # In this order, a stroke's first pair has its commonest colour.
    distinct_strokes, first = np.unique(strokes, return_index=True)
    shares = np.zeros(colour_count)
    np.maximum.at(
        shares, colours[first], counts[commonest_first][first] / stroke_sizes[distinct_strokes]
    )
    return shares
