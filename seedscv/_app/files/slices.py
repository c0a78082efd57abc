"""A folder of 2-D images as the slices of one volume, or the frames of a clip."""

import re
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from seedscv._app.files import kinds
from seedscv._app.files.interface.picture import Picture, stacked
from seedscv._app.files.interface.request import WHOLE, Request
from seedscv._app.files.interface.stored import Index, Stored
from seedscv._app.files.opening import open_file
from seedscv._app.files.raster import Raster, open_image
from seedscv._core.warning import warn

_MOST_CHANNEL_PAGES = 4
"""Writers call a stack's pages channels unless told otherwise, so more than this are slices."""


def images_in(folder: Path) -> list[Path]:
    """In the order of their numbers. Those that cannot be read too, so that none is lost unseen."""
    return [p for p in kinds.listed(folder) if kinds.looks_readable(p) or kinds.is_other_image(p)]


def are_slices(paths: list[Path], request: Request = WHOLE) -> bool:
    """Whether these files are flat, going by the first that opens."""
    for path in paths:
        try:
            stored = open_file(path, request)
        except (ValueError, OSError, ImportError):
            continue
        sides = [
            (axis, side) for axis, side in zip(stored.axes, stored.shape, strict=True) if side > 1
        ]
        bands = sum(axis == "C" and side <= _MOST_CHANNEL_PAGES for axis, side in sides[:-1])
        return len(sides) - bands - stored.axes.endswith("C") * (stored.shape[-1] > 1) <= 2
    return False


def open_in_turn(folder: Path, request: Request = WHOLE) -> list[Raster]:
    """The headers of a folder's images, which must be of one size."""
    if not (paths := images_in(folder)):
        raise ValueError(f"{folder}: no images in this folder")
    images = [open_image(path, request=request) for path in paths]
    for before, image in pairwise(images):
        if image.size != before.size:
            one, other = (
                f"{i.stored.path.name} is {i.size[1]}×{i.size[0]}" for i in (before, image)
            )
            raise ValueError(f"{folder}: {one} but {other}; keep only images of one size in it")
    _note_gap(paths)
    return images


def _note_gap(paths: list[Path]) -> None:
    numbers = [list(map(int, re.findall(r"\d+", path.stem))) for path in paths]
    counters = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(counters) == 1 and len(set(steps := np.diff(counters[0]).tolist())) > 1:
        after = steps.index(max(steps))
        warn(f"images seem to be missing between {paths[after].name} and {paths[after + 1].name}")


def open_slices(folder: Path, request: Request) -> Stored:
    """The images in a folder as one stack."""
    first, *others = images = open_in_turn(folder, request)
    if odd := next((image for image in others if image.channels != first.channels), None):
        raise ValueError(
            f"{folder}: {first.stored.path.name} has {first.channels} channel(s) but "
            f"{odd.stored.path.name} has {odd.channels}; save all slices in one way"
        )
    grid = replace(first.grid, affine=None, header=None)
    if grid.in_own_unit(grid.spacing, "Z", 1) == 1:  # ImageJ's default says nothing of the steps.
        grid = replace(grid, spacing={a: size for a, size in grid.spacing.items() if a != "Z"})
    return Stored(
        folder,
        (len(images), *first.size, first.channels),
        np.result_type(*{image.stored.dtype for image in images}),
        "ZYXC",
        partial(_decode, images),
        in_windows=all(image.stored.in_windows for image in images),
        is_transparent=any(image.stored.is_masked for image in images),
        grid=grid,
        georeferencing=first.georeferencing,
    )


def _decode(images: list[Raster], index: Index) -> Picture:
    chosen = images[index[0]]
    return stacked((image.read_window(*index[1:3]) for image in chosen), (len(chosen),))
