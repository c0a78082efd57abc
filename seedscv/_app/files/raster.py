"""An opened file as one (H, W, C) image or (D, H, W, C) volume, to read whole or by window.

A `StoredArray` is what a format's reader returns: the array with its axes as they are in the file.
A `Raster` reorders those axes and applies the EXIF orientation, so that callers see the same
*upright* layout whatever the format.

A *window* is a rectangular part of the image, given as one slice for each spatial axis. A *band* is
a channel. A *mask* is True for valid pixels, and is None if there is nothing to leave out.
"""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.errors import UnreadableError, naming_file_in_errors
from seedscv._app.files.geo.georeferencing import Georeferencing
from seedscv._app.files.image_axes import find_image_axes
from seedscv._app.files.interface.grid import PixelGrid
from seedscv._app.files.interface.picture import (
    ORIENTATION_TAG,
    Bools,
    MaskedPixels,
    flip_axes,
    intersect_masks,
    orientation_steps,
)
from seedscv._app.files.interface.request import DEFAULT_REQUEST, ReadRequest
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.opening import open_file
from seedscv._core.axes import MAX_CHANNELS
from seedscv._core.checks import MAX_PIXELS
from seedscv._core.choices import Color

_MAX_VOXELS = 1_000_000_000
"""The largest volume that `segment_volume` takes."""


@dataclass(frozen=True)
class WindowedArray:
    """A lazy array, which reads or computes each window when it is sliced."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[..., NDArray[Any]]
    """Takes one slice, with a start and a stop, for each spatial axis."""
    has_channels: bool = False
    """Whether the last axis holds channels. They are always read together."""

    def __getitem__(self, index: Index) -> NDArray[Any]:
        sides = self.shape[:-1] if self.has_channels else self.shape
        bounds = (index[axis].indices(side)[:2] for axis, side in enumerate(sides))
        return self.read(*(slice(start, stop) for start, stop in bounds))

    def whole(self) -> NDArray[Any]:
        """Read the entire array."""
        return self[(slice(None),) * len(self.shape)]


@dataclass(frozen=True, eq=False)
class Raster:
    """An image in a file, upright as a viewer shows it. The subclass `Volume` adds a depth."""

    dimensions: ClassVar[int] = 2

    stored: StoredArray
    order: tuple[int, ...]
    """The indices of the stored axes that hold the slices (in a volume), the rows, the columns and
    the channels (if there are any), in that order. All other stored axes have length 1."""

    @property
    def size(self) -> tuple[int, ...]:
        """The (height, width) of an image, or the (depth, height, width) of a volume."""
        sides = tuple(self.stored.shape[axis] for axis in self.order[: self.dimensions])
        return sides[::-1] if self._is_transposed else sides

    @property
    def channels(self) -> int:
        """The number of channels, not counting alpha."""
        return self.stored.shape[self.order[-1]] if len(self.order) > self.dimensions else 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The size, followed by the number of channels."""
        return (*self.size, self.channels)

    @property
    def color(self) -> Color:
        """The colour model that the file declares, if it has enough channels for one."""
        return self.stored.color if self.channels >= 3 else "auto"

    @property
    def georeferencing(self) -> Georeferencing:
        """The position of the upright image on the map."""
        return self.stored.georeferencing.upright(self.stored.orientation, self.size)

    @property
    def grid(self) -> PixelGrid:
        """The pixel grid of the upright image."""
        return self.stored.grid.transposed() if self._is_transposed else self.stored.grid

    @property
    def _is_transposed(self) -> bool:
        return orientation_steps(self.stored.orientation).transposes

    def open_companion(self, path: Path, request: ReadRequest = DEFAULT_REQUEST) -> "Raster":
        """Open a file that belongs to this one, such as its mask, with as many dimensions."""
        return open_image(path, request=request)

    def with_spacing(self, sizes: tuple[float, ...]) -> Self:
        """Return a copy with the user's pixel size, which is along the upright axes."""
        grid = self.stored.grid.with_spacing(sizes[::-1] if self._is_transposed else sizes)
        return replace(self, stored=replace(self.stored, grid=grid))

    def without_orientation(self) -> Self:
        """Return a copy that reads the pixels as they are stored, without turning them upright.

        The orientation moves to the georeferencing tags, so that TIFF labels declare it too.
        """
        stored = self.stored
        if stored.orientation == 1:
            return self
        tags = stored.georeferencing.tags | {ORIENTATION_TAG: [stored.orientation]}
        georeferencing = replace(stored.georeferencing, tags=tags)
        return replace(self, stored=replace(stored, orientation=1, georeferencing=georeferencing))

    @property
    def is_too_large(self) -> bool:
        """Whether it has too many pixels to be read whole."""
        return math.prod(self.size) > (MAX_PIXELS if self.dimensions == 2 else _MAX_VOXELS)

    def check_size(self) -> None:
        """Refuse an image or volume that is too large to be read whole."""
        if self.is_too_large:
            limit, noun = (
                (MAX_PIXELS, "pixels") if self.dimensions == 2 else (_MAX_VOXELS, "voxels")
            )
            remedy = "" if self.stored.in_windows else "save it as a tiled TIFF or a Zarr and "
            raise ValueError(
                f"{self.stored.path}: too large: {format_size(self.size)} is over the "
                f"limit of {limit:,} {noun}; {remedy}use --region-size, which works in tiles"
            )

    def read(self) -> MaskedPixels:
        """Read everything. An image with one channel is returned as (H, W)."""
        pixels, mask = self.read_bands()
        return MaskedPixels(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels, mask)

    def read_bands(self, *, by_band: bool = False) -> MaskedPixels:
        """Read everything, with a channel axis even for one channel.

        The mask also leaves out pixels with a NaN or an infinity, and is None if all are valid.
        With `by_band`, the pixels are a masked array that hides each single missing value.
        """
        self.check_size()
        pixels, mask = self.read_window(*(slice(0, side) for side in self.size), by_band=by_band)
        if pixels.dtype.kind == "f":
            is_finite = np.isfinite(np.asarray(pixels))
            if not is_finite.all():
                mask = intersect_masks(mask, np.asarray(is_finite.all(axis=-1)))
        return MaskedPixels(pixels, None if mask is None or mask.all() else mask)

    def read_masked(self) -> np.ma.MaskedArray[Any, Any]:
        """Read everything as a masked array, which hides each single missing value."""
        return np.ma.asarray(self.read_bands(by_band=True).pixels)

    def by_band(self) -> Any:
        """Return what `read_masked` does, as a lazy array if the format can be read by window."""
        if not self.stored.in_windows:
            return self.read_masked()
        read = partial(self._read_pixels, by_band=True)
        return WindowedArray(self.shape, self.stored.dtype, read, has_channels=True)

    def sliceable(self) -> tuple[Any, Any]:
        """Return the pixels and the mask or None, as lazy arrays if the format allows.

        A lazy mask does not leave out NaN and infinity, so the caller must.
        """
        if not self.stored.in_windows:
            return self.read_bands()
        # Reading the pixels should not cost a read of a separate mask band as well.
        unmasked = replace(self, stored=replace(self.stored, mask_band=None))
        pixels = WindowedArray(
            self.shape, self.stored.dtype, unmasked._read_pixels, has_channels=True
        )
        if not self.stored.is_masked:
            return pixels, None
        return pixels, WindowedArray(self.size, np.dtype(bool), self._read_mask)

    def _read_pixels(self, *window: slice, by_band: bool = False) -> NDArray[Any]:
        return self.read_window(*window, by_band=by_band).pixels

    def _read_mask(self, *window: slice) -> Bools:
        if self.stored.mask_band is not None and self.stored.orientation == 1 and len(window) == 2:
            with naming_file_in_errors(self.stored.path):
                return self.stored.mask_band(*window)
        pixels, mask = self.read_window(*window)
        return np.ones(pixels.shape[:-1], bool) if mask is None else mask

    def read_window(self, *window: slice, by_band: bool = False) -> MaskedPixels:
        """Read all channels and the mask, given a start and a stop along each spatial axis."""
        pixels, mask = self.stored.read(self._stored_index(window), by_band=by_band)
        if mask is not None:
            # The mask needs the same axes as the pixels, to be rearranged like them.
            channel_axes = [axis for axis, letter in enumerate(self.stored.axes) if letter == "C"]
            mask = self._upright(np.expand_dims(mask, channel_axes)).max(axis=-1)
        return MaskedPixels(self._upright(pixels), mask)

    @property
    def _flips(self) -> list[bool]:
        """Whether the orientation reverses each spatial axis of the upright image."""
        steps = orientation_steps(self.stored.orientation)
        return [False] * (self.dimensions - 2) + [steps.flips_rows, steps.flips_columns]

    def _stored_index(self, window: Index) -> Index:
        """Convert a window of the upright image to an index of the stored array."""
        parts = [
            slice(side - part.stop, side - part.start) if flip else part
            for part, side, flip in zip(window, self.size, self._flips, strict=True)
        ]
        if self._is_transposed:
            parts.reverse()
        index = [slice(0, side) for side in self.stored.shape]
        for axis, part in zip(self.order, parts, strict=False):
            index[axis] = part
        return tuple(index)

    def _upright(self, array: NDArray[Any]) -> NDArray[Any]:
        """Rearrange a block of the stored array as (H, W, C) or (D, H, W, C)."""
        array = np.moveaxis(array, self.order, range(len(self.order)))
        array = array.reshape(*array.shape[: self.dimensions], -1)
        return flip_axes(array.swapaxes(0, 1) if self._is_transposed else array, self._flips)


def open_image(
    path: str | os.PathLike[str],
    channel_axis: int | None = None,
    request: ReadRequest = DEFAULT_REQUEST,
) -> Raster:
    """Open a file that holds one image, or raise a ValueError or OSError that names the file.

    `channel_axis` applies to files that do not name their channel axis. These are plain arrays,
    where the default is the last axis, and stacks, which are otherwise refused.
    """
    stored = open_file(path, request)
    with naming_file_in_errors(path):
        image = Raster(stored, find_image_axes(stored, channel_axis))
        if 0 in stored.shape:
            raise UnreadableError(f"the image is empty (its shape is {stored.shape})")
        if image.channels > MAX_CHANNELS:
            raise UnreadableError(
                f"has {image.channels:,} channels, over the limit of {MAX_CHANNELS}; check "
                "--channel-axis, or average neighbouring bands"
            )
    return image


def tile_windows(size: tuple[int, ...], side: int) -> Iterator[Index]:
    """Yield the windows of a grid of tiles that covers an array of this size."""
    spans = (
        [slice(start, min(start + side, length)) for start in range(0, length, side)]
        for length in size
    )
    return product(*spans)


def format_size(size: tuple[int, ...]) -> str:
    """Write a size for a message, with the width first, as in "640×480"."""
    return "×".join(map(str, size[::-1]))
