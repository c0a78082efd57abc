"""A file of strokes: class numbers, or colours painted on a layer."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from seedscv._app.files.alignment import check_same_size, fit_image
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.plain.pillow import pillow_limit_lifted
from seedscv._app.files.raster import Raster
from seedscv._app.files.read import as_labels, check_lossless
from seedscv._core.arrays import Bools, Bytes, Ints, Labels
from seedscv._core.components import connected_components
from seedscv._core.warning import warn

_MOST_INDICES, _MOST_TRIED = 255, 500
_FEW_COLOURS = 12
"""Up to here, no colour is a mixture. More may come from a brush with a soft rim."""
_MUCH = 0.05
"""A colour with this share of the paint is meant, however thin its strokes."""
_ALIKE = 24
"""A stray colour that is this near to a class's in each channel is that class."""
_FAINT = 1 / 8
"""Of the fullest opacity. Below it, editors' rounding leaves little of the colour."""
_BLACK, _WHITE = 0, 0xFFFFFF


class Strokes(NamedTuple):
    """0 where unmarked. If the file has colours, row n of `palette` is that of class n."""

    classes: Labels
    palette: Bytes | None = None


def read_strokes(path: Path, image: Raster) -> Strokes:
    """Read strokes on the grid of an image or a volume."""
    file = image.beside(path, ReadRequest(indices=True))
    check_lossless(file, "strokes")
    if sorted(file.size) != sorted(image.size):  # A mask could be scaled up, but strokes are thin.
        check_same_size(path, file.size, image)
    fit, (values, shows) = fit_image(file, image), file.read_bands()
    if shows is not None and file.stored.is_transparent:
        shows = _without_faint(shows, path)
    if file.channels == 1 and (in_colour := image.beside(path)).channels == 3:
        strokes = _indexed(values[..., 0], in_colour.read_bands(), path)
    elif _is_paint(values, shows if file.stored.is_transparent else None):
        strokes = _painted(values, shows, path)
    else:
        values = values if shows is None else np.where(shows[..., None], values, 0)
        strokes = Strokes(as_labels(MaskedPixels(values), path))
    return strokes._replace(classes=fit.window(strokes.classes))


def _without_faint(shows: Bools, path: Path) -> Bools:
    """The readers tell only what shows at all, so this asks Pillow, where it knows the file."""
    with (
        suppress(OSError, ValueError),
        pillow_limit_lifted(),
        Image.open(path, formats=["PNG", "WEBP", "TIFF"]) as file,
    ):
        opacity = np.asarray(ImageOps.exif_transpose(file).getchannel("A"))
        if opacity.shape == shows.shape:
            return np.asarray(shows & (opacity >= _FAINT * opacity.max()))
    return shows


def _is_paint(values: NDArray[Any], shows: Bools | None) -> bool:
    """Greys are class numbers, unless they are on white, or black is painted on a clear layer."""
    if (values != values[..., :1]).any():
        return True
    if shows is not None and shows.mean() < 0.5:
        return not values[shows].all()
    return bool(values.dtype == np.uint8 and (values == 255).mean() > 0.5)


def _indexed(indices: NDArray[Any], shown: MaskedPixels, path: Path) -> Strokes:
    """A palette's indices are the classes if 0 is the ground. An editor orders it as it likes."""
    colours, shows = shown
    if shows is None:
        codes = _codes(colours, path)
        shows = codes != _WHITE if (codes == _WHITE).mean() > 0.5 else indices != 0
    if not np.array_equal(shows, indices != 0) or indices.max() > _MOST_INDICES:
        return _painted(colours, shows, path)
    palette = np.zeros((int(indices.max()) + 1, 3), np.uint8)
    palette[indices[shows]] = _colours(_codes(colours[shows], path))
    return Strokes(indices.astype(np.int32), palette)


def _codes(colours: NDArray[Any], path: Path) -> Labels:
    """Each colour as 0xRRGGBB."""
    if colours.shape[-1] not in (1, 3) or colours.dtype not in (np.uint8, np.uint16):
        raise ValueError(
            f"{path}: has {colours.shape[-1]} channels of {colours.dtype}, but strokes are one "
            "whole number a pixel, or RGB colours of 8 or 16 bits"
        )
    channels = np.moveaxis(colours >> 8 * (colours.itemsize - 1), -1, 0).astype(np.int32)
    return np.asarray(channels[0] << 16 | channels[len(channels) // 2] << 8 | channels[-1])


def _colours(codes: Ints) -> Bytes:
    return np.asarray(codes[:, None] >> np.array([16, 8, 0]) & 255, np.uint8)


def _painted(colours: NDArray[Any], shows: Bools | None, path: Path) -> Strokes:
    """Classes go by falling 0xRRGGBB, so the same colours get the same numbers in every file."""
    codes = _codes(colours, path)
    is_opaque = shows is None
    if shows is None:
        shows = codes != (_WHITE if (codes == _WHITE).sum() > (codes == _BLACK).sum() else _BLACK)
    used, of_pixel, amounts = np.unique(codes[shows], return_inverse=True, return_counts=True)
    numbers = np.full(codes.shape, -1, np.int32)
    numbers[shows] = of_pixel
    owners = _owners(numbers, _colours(used), amounts, is_opaque)
    lost = int(amounts[owners < 0].sum())
    if shows.all() or lost > amounts.sum() / 2:
        raise ValueError(
            f"{path}: has {used.size:,} colours, and is no layer of strokes. Paint with a hard "
            "brush, a colour for each class, on a transparent layer, and save that layer alone."
        )
    if lost:
        warn(f"{path} has {lost:,} pixels of mixed colours, which are taken as unmarked")
    kept = np.unique(owners[owners >= 0])
    classes = np.append(np.where(owners < 0, 0, kept.size - kept.searchsorted(owners)), 0)
    return Strokes(classes.astype(np.int32)[numbers], _colours(np.append(0, used[kept[::-1]])))


def _owners(numbers: Labels, colours: Bytes, amounts: Ints, is_opaque: bool) -> Ints:
    """For each colour, the one that it stands for, or -1 for a mixture."""
    if not len(colours):
        return np.zeros(0, int)
    is_solid = np.isin(np.arange(len(colours)), _solid(numbers))
    is_meant = is_solid | (len(colours) <= _FEW_COLOURS)
    is_meant[_commonest_of_each_stroke(numbers, len(colours))] = True
    owners = np.full(len(colours), -1)
    for one in np.lexsort([-amounts, ~is_solid])[:_MOST_TRIED]:
        if owners[one] < 0 or is_solid[one]:
            gaps = abs(colours.astype(np.int16) - colours[one]).max(axis=1)
            alike = (gaps <= _ALIKE) & (owners < 0)
            # On an opaque ground, the rim of every stroke is a run of alike mixtures.
            if is_meant[one] or amounts[one if is_opaque else alike].sum() >= _MUCH * amounts.sum():
                owners[alike], owners[one] = one, one
    return owners


def _solid(numbers: Labels) -> Ints:
    """The colours that fill three by three pixels somewhere."""
    for axis in -1, -2:
        rows = np.moveaxis(numbers, axis, 0)
        is_even = (rows[:-2] == rows[1:-1]) & (rows[2:] == rows[1:-1])
        numbers = np.moveaxis(np.where(is_even, rows[1:-1], -1), 0, axis)
    return np.unique(numbers[numbers >= 0])


def _commonest_of_each_stroke(numbers: Labels, count: int) -> Ints:
    painted = numbers >= 0
    strokes = connected_components(np.where(painted, 0, -1))[0][painted].astype(np.int64)
    pairs, amounts = np.unique(strokes * count + numbers[painted], return_counts=True)
    strokes, colours = np.divmod(pairs[np.argsort(-amounts, kind="stable")], count)
    return np.asarray(colours[np.unique(strokes, return_index=True)[1]])
