"""What an opened image or volume means as a picture, a mask or a label map."""

import os
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.alignment import check_same_size, fit_image
from seedscv._app.files.interface.picture import Bools, MaskedPixels
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.kinds import JPEG_START, head_of
from seedscv._app.files.raster import Raster, Windows, open_image

_SEARCH_WINDOW = {2: 2048, 3: 256}


def read_image(path: str | os.PathLike[str], channel_axis: int | None = None) -> MaskedPixels:
    """Read a whole image as a viewer shows it; see `open_image`."""
    return open_image(path, channel_axis).read()


def read_mask(path: str | os.PathLike[str]) -> Bools:
    """Read a whole mask; see `as_mask`."""
    image = open_image(path)
    image.check_size()
    return as_mask(image)[:, :]


def mask_over(image: Raster, mask: Raster, shows: Any = None) -> Windows:
    """A mask on the grid of an image, and false also where the image's own `shows` is."""
    fit = fit_image(mask, image)
    parts = [Windows(image.size, np.dtype(bool), partial(fit.window, as_mask(mask)))]
    return Windows(image.size, np.dtype(bool), partial(_lit, parts + [shows] * (shows is not None)))


def as_mask(image: Raster) -> Windows:
    """True where the image is neither black nor transparent."""
    pixels, shows = image.sliceable()
    if pixels.dtype == np.uint8 and _is_jpeg(image):
        pixels = pixels[:, :] > 127  # JPEG scatters faint values over the black around every edge.
    parts = [pixels] if shows is None else [pixels, shows]
    # A shape painted in black on a transparent layer is a mask too.
    if shows is not None and not _any_lit(parts, image.size):
        parts = [shows]
    return Windows(image.size, np.dtype(bool), partial(_lit, parts))


def _lit(parts: list[Any], *window: slice) -> Bools:
    blocks = (part[window] for part in parts)
    lit = [b if b.ndim == len(window) else b.any(axis=-1) & np.isfinite(b).all(-1) for b in blocks]
    return np.asarray(np.logical_and.reduce(lit))


def _any_lit(parts: list[Any], size: tuple[int, ...]) -> bool:
    step = _SEARCH_WINDOW[len(size)]
    sides = ([slice(at, at + step) for at in range(0, n, step)] for n in size)
    return any(_lit(parts, *window).any() for window in product(*sides))


def edges_over(image: Raster, edges: Raster) -> Windows:
    """An edge map of the image's size. That of a volume is turned as a mask is."""
    if image.dimensions == 2:
        check_same_size(edges.stored.path, edges.size, image)
        return as_edges(edges)
    fit, strength = fit_image(edges, image), as_edges(edges)
    return Windows(image.size, strength.dtype, partial(fit.window, strength))


def as_edges(image: Raster) -> Windows:
    """A map of boundary strength, which is 0 where the file is transparent or has no data."""
    if image.channels not in (1, 3):
        raise _not_grey(image.stored.path, image.channels, "an edge map")
    pixels, shows = image.sliceable()
    return Windows(image.size, pixels.dtype, partial(_strength, image.stored.path, pixels, shows))


def _strength(path: Path, pixels: Any, shows: Any, *window: slice) -> NDArray[Any]:
    values = _one_channel(pixels[window], path, "an edge map")
    return values if shows is None else np.where(shows[window], values, values.dtype.type(0))


def _one_channel(values: NDArray[Any], path: Path, content: str) -> NDArray[Any]:
    """Grey, also where it was saved as RGB."""
    count = values.shape[-1]
    if count != 1 and (count != 3 or (values != values[..., :1]).any()):
        raise _not_grey(path, count, content)
    return values[..., 0]


def _not_grey(path: Path, channels: int, content: str) -> ValueError:
    return ValueError(
        f"{path}: has {channels} channels, but {content} has one number a pixel; "
        "save it as a grey PNG, a TIFF or .npy"
    )


def labels_over(image: Raster, labels: Raster, outside: int) -> Windows:
    """The labels that a run wrote for an image or a volume, left on disk if their format allows."""
    check_same_size(labels.stored.path, labels.size, image)
    if labels.stored.dtype.kind != "i" or labels.channels != 1:
        raise ValueError(f"{labels.stored.path}: holds no labels; remove it, or choose another -o")
    return Windows(image.size, labels.stored.dtype, partial(_filled, labels.by_band(), outside))


def _filled(pixels: Any, outside: int, *window: slice) -> NDArray[Any]:
    return np.asarray(pixels[window].filled(outside)[..., 0])


def read_labels(path: str | os.PathLike[str], outside: int = -1) -> NDArray[np.int32]:
    """Read an (H, W) label map. A palette gives its indices, and masked pixels give `outside`."""
    image = open_image(path, request=ReadRequest(indices=True))
    check_lossless(image, "labels")
    return as_labels(image.read_bands(), Path(path), outside)


def check_lossless(image: Raster, content: str) -> None:
    """Refuse a JPEG."""
    if _is_jpeg(image):
        raise ValueError(
            f"{image.stored.path}: JPEG alters values, so it cannot hold {content}; use PNG or TIFF"
        )


def as_labels(bands: MaskedPixels, path: Path, outside: int = -1) -> NDArray[np.int32]:
    """The whole numbers in a file's one channel."""
    values, shows = _one_channel(bands.pixels, path, "a label map"), bands.mask
    with np.errstate(invalid="ignore"):
        labels = values.astype(np.int32, order="C")
    altered = labels != values
    if shows is not None:
        # Where labels start below 0, -1 is one of them.
        is_taken = (labels[shows] == outside).any()
        labels[~shows] = labels[shows].min() - 1 if is_taken else outside
        altered &= shows
    if altered.any():
        raise ValueError(
            f"{path}: labels must be whole numbers that fit in int32, got {values[altered][0]}"
        )
    return labels


def _is_jpeg(image: Raster) -> bool:
    path = image.stored.path
    return path.is_file() and head_of(path).startswith(JPEG_START)
