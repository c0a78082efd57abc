"""Zarr arrays, alone or in groups: xarray's data sets, and OME-Zarr's pyramids and plates."""

import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.geo import labelled
from seedscv._app.files.interface.grid import PixelGrid
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.kinds import in_natural_order, is_zarr
from seedscv._app.files.microscopy import ome_zarr
from seedscv._core.axes import axis_letters
from seedscv._core.libraries.extras import require
from seedscv._core.warning import warn


def open_zarr(path: Path, request: ReadRequest) -> StoredArray:
    """Open the array in a folder, or an image in a group."""
    if not is_zarr(path):
        raise UnreadableError("is a folder but not a readable Zarr array; give one image")
    folder = Path(os.path.abspath(path))
    if _is_group(node := _open(folder)):
        folder /= _series_in(node, request)
    else:
        request.choose_series([folder.name])
    if levels := ome_zarr.levels_of(node := _open(folder)):
        folder /= levels[request.choose_level(len(levels))].path
        node = _open(folder)
    else:
        request.choose_level(1)
    # An array is described by the groups above it, however it was reached.
    groups = _groups_above(folder)
    levels_above = (
        (at / one.path, one) for at, group in groups.items() for one in ome_zarr.levels_of(group)
    )
    level = next((one for at, one in levels_above if at == folder), None)
    group = None if level else groups.get(folder.parent)
    dimensions = node.attrs.get("_ARRAY_DIMENSIONS")
    names = getattr(node.metadata, "dimension_names", None) or dimensions or ()
    axes = _axes(level.names if level else names, node.ndim)
    lengths = zip(axes, names, node.shape, strict=False)
    plane = {letter: (name, length) for letter, name, length in lengths if letter in "YX"}
    return StoredArray(
        path,
        node.shape,
        labelled.number_type(node),
        axes,
        partial(_decode, node),
        packing=labelled.packing_of(node, is_variable=bool(dimensions) and level is None),
        grid=level.grid if level else _own_grid(node),
        georeferencing=labelled.place_of(node, group, plane),
    )


def _open(folder: Path) -> Any:
    try:
        zarr = require("zarr", "large", "Reading Zarr")
    except ImportError as error:  # In a folder, this is one file's trouble.
        raise UnreadableError(str(error)) from error
    try:
        return zarr.open(folder, mode="r")
    except (ValueError, KeyError, TypeError, FileNotFoundError) as error:
        raise UnreadableError(f"is not a readable Zarr array ({error})") from error


def _is_group(node: Any) -> bool:
    return not hasattr(node, "shape")


def _series_in(group: Any, request: ReadRequest) -> str:
    names, notes = _images_in(group), ome_zarr.notes_of(group)
    if not names:
        raise UnreadableError("is a Zarr group with no image in it")
    # A converted slide has its image first, and then a label and an overview.
    if request.series is None and "bioformats2raw.layout" in notes and "plate" not in notes:
        if len(names) > 1:
            warn(
                f"holds {len(names)} images, of which only series 0 is read; choose another as in "
                "--select series=1"
            )
        return names[0]
    try:
        return names[request.choose_series(names)]
    except UnreadableError as error:
        raise UnreadableError(f"{error}, or give the path of one array in it") from error


def _images_in(group: Any) -> list[str]:
    """The paths of a group's arrays, or else of the images in the groups below it."""
    if ome_zarr.levels_of(group):
        return [""]
    arrays = dict(group.arrays())
    names = {name for name, array in arrays.items() if array.ndim >= 2}
    names -= labelled.auxiliaries(list(arrays.values()), group)
    below = (f"{name}/{n}".rstrip("/") for name, one in group.groups() for n in _images_in(one))
    return sorted(names or below, key=in_natural_order)


def _groups_above(folder: Path) -> dict[Path, Any]:
    groups = {}
    for parent in filter(is_zarr, folder.parents[:2]):
        with suppress(UnreadableError):
            groups[parent] = _open(parent)
    return groups


def _own_grid(array: Any) -> PixelGrid:
    """Labels in a plain array have OME-Zarr's attributes of a level."""
    steps = array.attrs.get("coordinateTransformations")
    return ome_zarr.grid_of(array.attrs.get("axes", []), steps) if steps else PixelGrid()


def _decode(array: Any, index: Index) -> MaskedPixels:
    try:
        return MaskedPixels(array[index].astype(labelled.number_type(array), copy=False))
    except (MemoryError, OSError):
        raise
    except Exception as error:  # Each codec has its own type of exception.
        raise UnreadableError(f"has a damaged chunk ({error}); copy it again") from error


def _axes(names: Any, count: int) -> str:
    axes = axis_letters(names)[-count:].rjust(count, "?")
    # Beside rows and columns, an axis that is neither depth nor time holds the bands.
    return axes.replace("?", "C") if sorted(axes) == ["?", "X", "Y"] else axes
