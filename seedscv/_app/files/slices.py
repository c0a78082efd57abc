"""Read a folder of 2-D images in order, as the slices of a volume or the frames of a video."""

import re
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from seedscv._app.files import kinds
from seedscv._app.files.interface.picture import MaskedPixels, stack_planes
from seedscv._app.files.interface.request import DEFAULT_REQUEST, ReadRequest
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.opening import open_file
from seedscv._app.files.raster import Raster, open_image
from seedscv._core.warning import warn

_MAX_CHANNEL_PAGES = 4
"""More pages than this are slices, even if marked as channels, as many writers do by default."""


def images_in(folder: Path) -> list[Path]:
    """List a folder's images in the order of the numbers in their names.

    Images in unsupported formats are included, so that they cause an error and not a silent gap.
    """
    return [
        path
        for path in kinds.visible_entries(folder)
        if kinds.looks_readable(path) or kinds.is_unsupported_image(path)
    ]


def are_slices(paths: list[Path], request: ReadRequest = DEFAULT_REQUEST) -> bool:
    """Whether these files hold 2-D images and not volumes, judged by the first one that opens."""
    for path in paths:
        try:
            stored = open_file(path, request)
        except (ValueError, OSError, ImportError):
            continue
        return _count_spatial_axes(stored) <= 2
    return False


def _count_spatial_axes(stored: StoredArray) -> int:
    """Count the axes that are longer than 1 and do not hold channels."""
    count = 0
    for axis, (letter, length) in enumerate(zip(stored.axes, stored.shape, strict=True)):
        is_last = axis == len(stored.axes) - 1
        holds_channels = letter == "C" and (is_last or length <= _MAX_CHANNEL_PAGES)
        if length > 1 and not holds_channels:
            count += 1
    return count


def open_image_sequence(folder: Path, request: ReadRequest = DEFAULT_REQUEST) -> list[Raster]:
    """Read the headers of a folder's images in order, and check that all have the same size."""
    paths = images_in(folder)
    if not paths:
        raise ValueError(f"{folder}: no images in this folder")
    images = [open_image(path, request=request) for path in paths]
    for previous, image in pairwise(images):
        if image.size != previous.size:
            raise ValueError(
                f"{folder}: {_describe_size(previous)} but {_describe_size(image)}; keep only "
                "images of one size in it"
            )
    _warn_of_missing_numbers(paths)
    return images


def _describe_size(image: Raster) -> str:
    height, width = image.size
    return f"{image.stored.path.name} is {width}×{height}"


def _warn_of_missing_numbers(paths: list[Path]) -> None:
    """Warn if exactly one number varies among the files' names, and its steps are uneven."""
    numbers = [list(map(int, re.findall(r"\d+", path.stem))) for path in paths]
    counters = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(counters) != 1:
        return
    steps = np.diff(counters[0]).tolist()
    if len(set(steps)) > 1:
        widest = steps.index(max(steps))
        warn(f"images seem to be missing between {paths[widest].name} and {paths[widest + 1].name}")


def open_slices(folder: Path, request: ReadRequest) -> StoredArray:
    """Open a folder's images as one (Z, Y, X, C) array, with the first image's pixel size."""
    images = open_image_sequence(folder, request)
    first = images[0]
    for image in images:
        if image.channels != first.channels:
            raise ValueError(
                f"{folder}: {first.stored.path.name} has {first.channels} channel(s) but "
                f"{image.stored.path.name} has {image.channels}; save all slices in one way"
            )
    grid = replace(first.grid, affine=None, header=None)
    if grid.in_own_unit(grid.spacing, "Z", 1) == 1:  # This is ImageJ's default, not a measurement.
        in_plane = {axis: size for axis, size in grid.spacing.items() if axis != "Z"}
        grid = replace(grid, spacing=in_plane)
    return StoredArray(
        folder,
        (len(images), *first.size, first.channels),
        np.result_type(*{image.stored.dtype for image in images}),
        "ZYXC",
        partial(_read_slices, images),
        in_windows=all(image.stored.in_windows for image in images),
        is_transparent=any(image.stored.is_masked for image in images),
        grid=grid,
        georeferencing=first.georeferencing,
    )


def _read_slices(images: list[Raster], index: Index) -> MaskedPixels:
    depths, rows, columns = index[:3]
    selected = images[depths]
    return stack_planes((image.read_window(rows, columns) for image in selected), (len(selected),))
