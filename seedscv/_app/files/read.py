"""Interpret an opened image or volume as a picture, a mask, an edge map or a label map.

`as_mask`, `as_edges` and `as_labels` convert a file's values. `aligned_mask`, `aligned_edges` and
`aligned_labels` also put the result on the pixel grid of a given image. Masks, and the edge maps of
volumes, are resampled by nearest-neighbour lookup. The other files must have the image's size. Most
results are *lazy*: they read a window of the file only when they are sliced.
"""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.alignment import align_to_image, check_same_size
from seedscv._app.files.geo.rasterising import rasterise
from seedscv._app.files.geo.vector_files import read_features
from seedscv._app.files.interface.picture import Bools, MaskedPixels
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.kinds import JPEG_SIGNATURE, read_head
from seedscv._app.files.raster import Raster, WindowedArray, open_image, tile_windows

_SEARCH_WINDOW_SIDE = {2: 2048, 3: 256}
"""The side in pixels of the windows in which a mask is searched for a non-zero value, by the number
of dimensions. Larger windows need fewer reads and more memory."""
_JPEG_MASK_THRESHOLD = 127
"""JPEG scatters faint values over the black around every edge, so only brighter ones count."""


def read_image(path: str | os.PathLike[str], channel_axis: int | None = None) -> MaskedPixels:
    """Read a whole image as a viewer shows it. For `channel_axis`, see `open_image`."""
    return open_image(path, channel_axis).read()


def read_mask(path: str | os.PathLike[str]) -> Bools:
    """Read a whole mask, which is True where the file is neither black nor transparent."""
    image = open_image(path)
    image.check_size()
    return as_mask(image).whole()


def aligned_mask(image: Raster, mask: Raster, image_mask: Any = None) -> WindowedArray:
    """Return a lazy mask on the image's grid. It is also False where `image_mask` is."""
    resample = partial(align_to_image(mask, image).resample, as_mask(mask))
    return _intersection(WindowedArray(image.size, np.dtype(bool), resample), image_mask)


def aligned_vector_mask(image: Raster, path: Path, image_mask: Any = None) -> WindowedArray:
    """Return a lazy mask that is True on a file's shapes, except where `image_mask` is False."""
    features = read_features(path)
    shapes = rasterise(features, [1] * len(features.geometries), image)
    if shapes.is_empty:
        raise ValueError(f"no shape of the mask {path} lies on the image; check its coordinates")
    return _intersection(shapes.as_array(), image_mask)


def _intersection(mask: WindowedArray, image_mask: Any) -> WindowedArray:
    layers = [mask] if image_mask is None else [mask, image_mask]
    return WindowedArray(mask.shape, np.dtype(bool), partial(_nonzero_in_all, layers))


def as_mask(image: Raster) -> WindowedArray:
    """Return a lazy mask that is True where the image is neither black nor transparent."""
    pixels, is_valid = image.sliceable()
    if pixels.dtype == np.uint8 and _is_jpeg(image):
        pixels = pixels[:, :] > _JPEG_MASK_THRESHOLD
    if is_valid is None:
        layers = [pixels]
    elif _has_any_nonzero([pixels, is_valid], image.size):
        layers = [pixels, is_valid]
    else:  # A shape that is painted in black on a transparent layer is a mask too.
        layers = [is_valid]
    return WindowedArray(image.size, np.dtype(bool), partial(_nonzero_in_all, layers))


def _nonzero_in_all(layers: list[Any], *window: slice) -> Bools:
    """Return the logical AND of several masks or images, within a window.

    A pixel of an image counts as True if all its channels are finite and at least one is not 0.
    """
    masks = []
    for layer in layers:
        block = layer[window]
        has_channels = block.ndim > len(window)
        masks.append(block.any(-1) & np.isfinite(block).all(-1) if has_channels else block)
    return np.asarray(np.logical_and.reduce(masks))


def _has_any_nonzero(layers: list[Any], size: tuple[int, ...]) -> bool:
    windows = tile_windows(size, _SEARCH_WINDOW_SIDE[len(size)])
    return any(_nonzero_in_all(layers, *window).any() for window in windows)


def aligned_edges(image: Raster, edges: Raster) -> WindowedArray:
    """Return a lazy edge map on the image's grid. A volume's edge map is aligned like a mask."""
    if image.dimensions == 2:
        check_same_size(edges.stored.path, edges.size, image)
        return as_edges(edges)
    alignment = align_to_image(edges, image)
    strength = as_edges(edges)
    return WindowedArray(image.size, strength.dtype, partial(alignment.resample, strength))


def as_edges(image: Raster) -> WindowedArray:
    """Return a lazy map of boundary strength. It is 0 where the file has no valid pixel."""
    path = image.stored.path
    if image.channels not in (1, 3):
        raise _not_grey_error(path, image.channels, "an edge map")
    pixels, is_valid = image.sliceable()
    return WindowedArray(image.size, pixels.dtype, partial(_read_edges, path, pixels, is_valid))


def _read_edges(path: Path, pixels: Any, is_valid: Any, *window: slice) -> NDArray[Any]:
    values = _single_channel(pixels[window], path, "an edge map")
    return values if is_valid is None else np.where(is_valid[window], values, values.dtype.type(0))


def _single_channel(values: NDArray[Any], path: Path, content: str) -> NDArray[Any]:
    """Drop the channel axis of grey pixels, which may have been saved as three equal channels."""
    channels = values.shape[-1]
    if channels != 1 and (channels != 3 or (values != values[..., :1]).any()):
        raise _not_grey_error(path, channels, content)
    return values[..., 0]


def _not_grey_error(path: Path, channels: int, content: str) -> ValueError:
    return ValueError(
        f"{path}: has {channels} channels, but {content} has one number a pixel; "
        "save it as a grey PNG, a TIFF or .npy"
    )


def aligned_labels(image: Raster, labels: Raster, outside: int) -> WindowedArray:
    """Return as a lazy array the labels that an earlier run wrote. Masked pixels are `outside`."""
    check_same_size(labels.stored.path, labels.size, image)
    if labels.stored.dtype.kind != "i" or labels.channels != 1:
        raise ValueError(f"{labels.stored.path}: holds no labels; remove it, or choose another -o")
    read = partial(_read_filled, labels.by_band(), outside)
    return WindowedArray(image.size, labels.stored.dtype, read)


def _read_filled(pixels: Any, outside: int, *window: slice) -> NDArray[Any]:
    return np.asarray(pixels[window].filled(outside)[..., 0])


def read_labels(path: str | os.PathLike[str], outside: int = -1) -> NDArray[np.int32]:
    """Read an (H, W) label map. A palette gives its indices, and masked pixels give `outside`."""
    image = open_image(path, request=ReadRequest(indices=True))
    check_lossless(image, "labels")
    return as_labels(image.read_bands(), Path(path), outside)


def check_lossless(image: Raster, content: str) -> None:
    """Refuse a JPEG as the file of `content`, such as "labels", whose values must be exact."""
    if _is_jpeg(image):
        raise ValueError(
            f"{image.stored.path}: JPEG alters values, so it cannot hold {content}; use PNG or TIFF"
        )


def as_labels(bands: MaskedPixels, path: Path, outside: int = -1) -> NDArray[np.int32]:
    """Convert one channel of whole numbers to int32 labels. Masked pixels become `outside`.

    If `outside` is itself one of the labels, masked pixels get the value below the lowest label.
    """
    values = _single_channel(bands.pixels, path, "a label map")
    with np.errstate(invalid="ignore"):
        labels = values.astype(np.int32, order="C")
    is_altered = labels != values
    if (is_valid := bands.mask) is not None:
        valid_labels = labels[is_valid]
        labels[~is_valid] = valid_labels.min() - 1 if (valid_labels == outside).any() else outside
        is_altered &= is_valid
    if is_altered.any():
        raise ValueError(
            f"{path}: labels must be whole numbers that fit in int32, got {values[is_altered][0]}"
        )
    return labels


def _is_jpeg(image: Raster) -> bool:
    path = image.stored.path
    return path.is_file() and read_head(path).startswith(JPEG_SIGNATURE)
