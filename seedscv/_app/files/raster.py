"""An opened file as one (H, W, C) image or (D, H, W, C) volume, read whole or by window."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.errors import UnreadableError, naming_file_in_errors
from seedscv._app.files.geo.georeferencing import Georeferencing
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
from seedscv._app.files.kinds import TIFF_STARTS, head_of
from seedscv._app.files.medical.nifti import is_nifti
from seedscv._app.files.opening import open_file
from seedscv._core.axes import LAST, MAX_CHANNELS
from seedscv._core.checks import MAX_PIXELS
from seedscv._core.choices import Color
from seedscv._core.lazy_arrays import find_channels

_MOST_AT_ONCE = {2: (MAX_PIXELS, "pixels"), 3: (1_000_000_000, "voxels")}
"""What `segment` and `segment_volume` take."""
_FEW_CHANNELS = 4
_SMALLEST_SLICE = 32
"""An unnamed array that ends in a square of at least this side is taken for a stack of them."""


@dataclass(frozen=True)
class Windows:
    """An array that is worked out for each window asked for."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[..., NDArray[Any]]
    """Takes a slice for each axis in space."""
    has_channels: bool = False

    def __getitem__(self, index: Index) -> NDArray[Any]:
        sides = self.shape[: len(self.shape) - self.has_channels]
        return self.read(*(slice(*index[axis].indices(n)[:2]) for axis, n in enumerate(sides)))

    def whole(self) -> NDArray[Any]:
        """All of it."""
        return self[(slice(None),) * len(self.shape)]


@dataclass(frozen=True, eq=False)
class Raster:
    """An image in a file, as a viewer shows it. A `Volume` is one with a further axis."""

    dimensions: ClassVar[int] = 2

    stored: StoredArray
    order: tuple[int, ...]
    """The stored axes of any slices, the rows, the columns and any channels. Others are 1 long."""

    @property
    def size(self) -> tuple[int, ...]:
        """Any depth, the height and the width."""
        sides = tuple(self.stored.shape[axis] for axis in self.order[: self.dimensions])
        return sides[::-1] if orientation_steps(self.stored.orientation)[0] else sides

    @property
    def channels(self) -> int:
        """The number of channels, alpha aside."""
        return self.stored.shape[self.order[-1]] if len(self.order) > self.dimensions else 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The size and the channels."""
        return (*self.size, self.channels)

    @property
    def color(self) -> Color:
        """What the file says of its channels, where they are enough to be taken for colours."""
        return self.stored.color if self.channels >= 3 else "auto"

    @property
    def georeferencing(self) -> Georeferencing:
        """Where the pixels lie, as they are read."""
        return self.stored.georeferencing.turned(self.stored.orientation, self.size)

    @property
    def grid(self) -> PixelGrid:
        """The size of the pixels, as they are read."""
        grid = self.stored.grid
        return grid.transposed() if orientation_steps(self.stored.orientation)[0] else grid

    def beside(self, path: Path, request: ReadRequest = DEFAULT_REQUEST) -> "Raster":
        """Open a file that goes with this one, such as its mask."""
        return open_image(path, request=request)

    def with_spacing(self, sizes: tuple[float, ...]) -> Self:
        """With the size of a pixel that a user gave, along the axes as they are read."""
        sizes = sizes[::-1] if orientation_steps(self.stored.orientation)[0] else sizes
        return replace(self, stored=replace(self.stored, grid=self.stored.grid.with_spacing(sizes)))

    def unturned(self) -> Self:
        """The pixels as they are stored, with the orientation left for the labels to declare."""
        if (orientation := self.stored.orientation) == 1:
            return self
        place = self.stored.georeferencing
        place = replace(place, tags=place.tags | {ORIENTATION_TAG: [orientation]})
        return replace(self, stored=replace(self.stored, orientation=1, georeferencing=place))

    def check_size(self) -> None:
        """Refuse what is too large to be read whole."""
        most, pixels = _MOST_AT_ONCE[self.dimensions]
        if math.prod(self.size) > most:
            remedy = "" if self.stored.in_windows else "save it as a tiled TIFF or a Zarr and "
            raise ValueError(
                f"{self.stored.path}: too large: {'×'.join(map(str, self.size[::-1]))} is over the "
                f"limit of {most:,} {pixels}; {remedy}use --region-size, which works in tiles"
            )

    def read(self) -> MaskedPixels:
        """The whole image: (H, W) if it has one channel, and with no mask if all of it shows."""
        pixels, mask = self.read_bands()
        return MaskedPixels(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels, mask)

    def read_bands(self, *, by_band: bool = False) -> MaskedPixels:
        """The same with an axis of channels. For `by_band`, see `Stored.read`."""
        self.check_size()
        pixels, mask = self.read_window(*(slice(0, side) for side in self.size), by_band=by_band)
        if pixels.dtype.kind == "f" and not (finite := np.isfinite(np.asarray(pixels))).all():
            mask = intersect_masks(mask, np.asarray(finite.all(axis=-1)))
        return MaskedPixels(pixels, None if mask is None or mask.all() else mask)

    def read_masked(self) -> np.ma.MaskedArray[Any, Any]:
        """All the bands, with each value hidden that has no data in its own band."""
        return np.ma.asarray(self.read_bands(by_band=True).pixels)

    def by_band(self) -> Any:
        """The same, left on disk where the format allows."""
        if not self.stored.in_windows:
            return self.read_masked()
        return Windows(self.shape, self.stored.dtype, partial(self._pixels, by_band=True), True)

    def sliceable(self) -> tuple[Any, Any]:
        """The bands and the mask or None, left on disk where the format allows.

        NaN and infinity may be left for the caller to mask.
        """
        if not self.stored.in_windows:
            return self.read_bands()
        unmasked = replace(self, stored=replace(self.stored, mask_band=None))
        shows = Windows(self.size, np.dtype(bool), self._shows) if self.stored.is_masked else None
        return Windows(self.shape, self.stored.dtype, unmasked._pixels, True), shows

    def _pixels(self, *window: slice, by_band: bool = False) -> NDArray[Any]:
        return self.read_window(*window, by_band=by_band).pixels

    def _shows(self, *window: slice) -> Bools:
        if self.stored.mask_band is not None and self.stored.orientation == 1 and len(window) == 2:
            with naming_file_in_errors(self.stored.path):
                return self.stored.mask_band(*window)
        pixels, mask = self.read_window(*window)
        return np.ones(pixels.shape[:-1], bool) if mask is None else mask

    def read_window(self, *window: slice, by_band: bool = False) -> MaskedPixels:
        """The bands and the mask between a start and a stop along each axis in space."""
        transposes, *flips = orientation_steps(self.stored.orientation)
        flips = [False] * (self.dimensions - 2) + flips
        parts = [
            slice(side - part.stop, side - part.start) if flip else part
            for part, side, flip in zip(window, self.size, flips, strict=True)
        ]
        index = [slice(0, side) for side in self.stored.shape]
        for axis, part in zip(self.order, parts[::-1] if transposes else parts, strict=False):
            index[axis] = part
        pixels, mask = self.stored.read(tuple(index), by_band=by_band)

        def arranged(array: NDArray[Any]) -> NDArray[Any]:
            array = np.moveaxis(array, self.order, range(len(self.order)))
            array = array.reshape(*array.shape[: self.dimensions], -1)
            array = array.swapaxes(0, 1) if transposes else array
            return flip_axes(array, flips)

        if mask is not None:
            channels = [axis for axis, letter in enumerate(self.stored.axes) if letter == "C"]
            mask = arranged(np.expand_dims(mask, channels)).max(axis=-1)
        return MaskedPixels(arranged(pixels), mask)


def open_image(
    path: str | os.PathLike[str],
    channel_axis: int | None = None,
    request: ReadRequest = DEFAULT_REQUEST,
) -> Raster:
    """Open a file that holds one image, or raise a ValueError or OSError that names the file.

    `channel_axis` applies to files that do not say where their channels are: plain arrays, where
    the default is last, and stacks, which are otherwise refused.
    """
    stored = open_file(path, request)
    with naming_file_in_errors(path):
        image = Raster(stored, _order(stored, channel_axis))
        if 0 in stored.shape:
            raise UnreadableError(f"the image is empty (its shape is {stored.shape})")
        if image.channels > MAX_CHANNELS:
            raise UnreadableError(
                f"has {image.channels:,} channels, over the limit of {MAX_CHANNELS}; check "
                "--channel-axis, or average neighbouring bands"
            )
    return image


def _order(stored: StoredArray, channel_axis: int | None) -> tuple[int, ...]:
    """The axes of the rows, the columns and the channels."""
    kept = list(range(len(stored.shape)))
    if len(kept) > 3 or {"Z", "T"} & set(stored.axes):  # OME keeps axes of which it has just one
        plane = [a for a in kept if stored.axes[a] in "YX"] or kept[-2:]
        kept = [axis for axis in kept if stored.shape[axis] != 1 or axis in plane]
    shape, axes = tuple(stored.shape[axis] for axis in kept), [stored.axes[axis] for axis in kept]
    if is_nifti(stored.path) and len(kept) > 1:  # It has X first.
        kept[:2] = kept[1::-1]
    if len(kept) == 2:
        return tuple(kept)
    if len(kept) == 3 and sorted(axes) in (["C", "X", "Y"], ["?", "?", "C"]):
        channel_axis = axes.index("C")
    elif len(kept) != 3 or "C" in axes or (channel_axis is None and set(axes) != {"?"}):
        raise _not_one_image(stored, shape, axes)
    elif channel_axis is None:
        channel_axis = _last_unless_doubtful(shape)
    if not -3 <= channel_axis < 3:
        raise UnreadableError(f"has 3 axes, so --channel-axis {channel_axis} is none of them")
    channels = kept.pop(channel_axis)
    return (*kept, channels)


def _last_unless_doubtful(shape: tuple[int, ...]) -> int:
    if shape[2] > MAX_CHANNELS or 0 in shape:  # These have their own refusals.
        return -1
    ends_in_a_square = shape[1] == shape[2] >= _SMALLEST_SLICE
    if not (ends_in_a_square or shape[0] <= _FEW_CHANNELS < min(shape[1:])):
        with suppress(ValueError):  # It refuses further shapes, and warns of the less clear ones.
            find_channels(shape, LAST)
            return -1
    raise UnreadableError(
        f"its shape {shape} looks channel-first, or like a stack; pass --channel-axis 0 if its "
        "planes are bands, --volume if they are slices, or --channel-axis -1 if the bands are last"
    )


def _not_one_image(stored: StoredArray, shape: tuple[int, ...], axes: list[str]) -> UnreadableError:
    if "Y" not in axes:
        remedy = ". Pass --volume if it is a volume with channels" if len(shape) == 4 else ""
        return UnreadableError(
            f"holds an array of shape {stored.shape}; an image has 2 or 3 dimensions{remedy}"
        )
    planes = np.prod([side for side, axis in zip(shape, axes, strict=True) if axis not in "YXC"])
    is_tiff = stored.path.is_file() and head_of(stored.path).startswith(TIFF_STARTS)
    what = f"is a multi-page TIFF ({planes} pages) that " if is_tiff else ""
    in_time = " --select time=0 for one time point," if {"T", "?"} & set(axes) else ""
    as_bands = " --channel-axis 0 if they are the bands of one image," if "C" not in axes else ""
    return UnreadableError(
        f"{what}holds a stack of shape {shape}; pass --volume if they are the slices of a volume,"
        f"{as_bands}{in_time} or save each as its own file"
    )
