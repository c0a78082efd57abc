"""The reader for Zarr: a lone array, a variable of an xarray data set, or an OME-Zarr image.

In a group, each variable, image or microplate well is a *series*, which the user chooses with
`--select`. An array takes its axes, spacing and georeferencing from the groups above it, even if
the user names the array's own folder.

A *group* is Zarr's folder of arrays and further groups, and a *level* is one resolution of an
OME-Zarr pyramid. Opening reads the metadata, and pixels are decoded only when they are asked for.
"""

import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.geo import cf, xarray_zarr
from seedscv._app.files.interface.grid import PixelGrid
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.kinds import is_zarr, natural_sort_key
from seedscv._app.files.microscopy import ome_zarr
from seedscv._core.libraries.extras import require
from seedscv._core.warning import warn


def open_zarr(path: Path, request: ReadRequest) -> StoredArray:
    """Read the metadata of the array in a folder, or of the requested image in a group."""
    if not is_zarr(path):
        raise UnreadableError("is a folder but not a readable Zarr array; give one image")
    folder = _find_array(Path(os.path.abspath(path)), request)
    array = _open_node(folder)
    groups = _groups_above(folder)
    level = _ome_level_at(folder, groups)
    xarray_group = None if level else groups.get(folder.parent)

    zarr_2_names = array.attrs.get("_ARRAY_DIMENSIONS")
    names = getattr(array.metadata, "dimension_names", None) or zarr_2_names or ()
    dimensions = xarray_zarr.read_dimensions(
        level.axis_names if level else names, array.shape, xarray_group
    )
    axes = cf.name_axes(dimensions)
    georeferencing = xarray_zarr.read_georeferencing(array, xarray_group, dimensions, axes)
    if georeferencing.is_georeferenced and 0 <= axes.find("X") < axes.find("Y"):
        # The transform is for the stored order, so the first of the two must stay the rows.
        axes = axes.translate(str.maketrans("XY", "YX"))

    if level:
        grid = level.grid
    elif transformations := array.attrs.get("coordinateTransformations"):
        # Labels that were written as a plain array have the attributes of an OME-Zarr level.
        grid = ome_zarr.read_grid(array.attrs.get("axes", []), transformations)
    else:
        grid = PixelGrid() if georeferencing.has_crs else cf.grid_from_coordinates(dimensions, axes)
    return StoredArray(
        path,
        array.shape,
        xarray_zarr.stored_dtype(array),
        axes,
        partial(_decode, array),
        packing=xarray_zarr.read_packing(array, is_variable=bool(zarr_2_names) and level is None),
        grid=grid,
        georeferencing=georeferencing,
    )


def _find_array(folder: Path, request: ReadRequest) -> Path:
    """Return the folder of the array that holds the requested series and level."""
    node = _open_node(folder)
    is_array = hasattr(node, "shape")
    if is_array:
        request.check_single_series(folder.name)
    else:
        folder /= _choose_image(node, request)
    if levels := ome_zarr.read_levels(_open_node(folder)):
        return folder / levels[request.choose_level(len(levels))].path
    request.check_level(1)
    return folder


def _open_node(folder: Path) -> Any:
    """Open a Zarr array or group."""
    try:
        zarr = require("zarr", "large", "Reading Zarr")
    except ImportError as error:  # In a batch, this must fail one input and not the whole run.
        raise UnreadableError(str(error)) from error
    try:
        return zarr.open(folder, mode="r")
    except (ValueError, KeyError, TypeError, FileNotFoundError) as error:
        raise UnreadableError(f"is not a readable Zarr array ({error})") from error


def _choose_image(group: Any, request: ReadRequest) -> str:
    """Return the path of the requested image, relative to the group."""
    paths = _image_paths(group)
    if not paths:
        raise UnreadableError("is a Zarr group with no image in it")
    # A slide that bioformats2raw converted has its image first, and then a label and an overview.
    attributes = ome_zarr.ome_attributes(group)
    is_converted_slide = "bioformats2raw.layout" in attributes and "plate" not in attributes
    if request.series is None and is_converted_slide:
        if len(paths) > 1:
            warn(
                f"holds {len(paths)} images, of which only series 0 is read; choose another as in "
                "--select series=1"
            )
        return paths[0]
    try:
        return paths[request.choose_series(paths)]
    except UnreadableError as error:
        raise UnreadableError(f"{error}, or give the path of one array in it") from error


def _image_paths(group: Any) -> list[str]:
    """List a group's own images or, if it has none, those in the groups below it."""
    if ome_zarr.read_levels(group):
        return [""]
    arrays = dict(group.arrays())
    own_images = {name for name, array in arrays.items() if array.ndim >= 2}
    own_images -= xarray_zarr.auxiliary_names(list(arrays.values()), group)
    nested_images = (
        f"{name}/{path}".rstrip("/")
        for name, subgroup in group.groups()
        for path in _image_paths(subgroup)
    )
    return sorted(own_images or nested_images, key=natural_sort_key)


def _groups_above(folder: Path) -> dict[Path, Any]:
    """Open the parent and the grandparent of an array, as far as they are Zarr groups."""
    groups = {}
    for parent in filter(is_zarr, folder.parents[:2]):
        with suppress(UnreadableError):
            groups[parent] = _open_node(parent)
    return groups


def _ome_level_at(folder: Path, groups: dict[Path, Any]) -> ome_zarr.PyramidLevel | None:
    """Find the array in `folder` among the levels that these groups list."""
    for group_folder, group in groups.items():
        for level in ome_zarr.read_levels(group):
            if group_folder / level.path == folder:
                return level
    return None


def _decode(array: Any, index: Index) -> MaskedPixels:
    try:
        return MaskedPixels(array[index].astype(xarray_zarr.stored_dtype(array), copy=False))
    except (MemoryError, OSError):
        raise
    except Exception as error:  # Each codec has its own type of exception.
        raise UnreadableError(f"has a damaged chunk ({error}); copy it again") from error
