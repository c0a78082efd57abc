"""Write labels as a Zarr array or, if the name ends in .ome.zarr, as an OME-Zarr label image.

The write is atomic: the new store is built in a temporary *draft* folder, and is renamed at the
end. zarr writes through Python's own file objects, so a failed write raises an error before the
rename. `outside` is the label of the pixels outside the mask, and becomes the array's fill value.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from seedscv._app.files.geo.georeferencing import Georeferencing
from seedscv._app.files.interface.grid import PixelGrid
from seedscv._app.files.microscopy import ome_zarr
from seedscv._app.files.writing.chunks import ChunkRunner, fill_zarr, zarr_chunk_shape
from seedscv._core.atomic_files import draft_folder
from seedscv._core.libraries.extras import require

_LEVEL_NAME = "0"
"""The name of the only resolution level in our OME-Zarr label images."""


def check_zarr_writable(path: Path) -> None:
    """Refuse to replace anything but a Zarr array, or an OME-Zarr label image with one level."""
    zarr = require("zarr", "large", f"Writing {path}")
    if not path.exists():
        return
    with suppress(ValueError, KeyError, TypeError, OSError):
        node = zarr.open(path, mode="r")
        if isinstance(node, zarr.Array):
            return
        if "image-label" in ome_zarr.ome_attributes(node) and list(node.keys()) == [_LEVEL_NAME]:
            return
    raise ValueError(f"{path}: exists and is not a Zarr array; choose another name")


def write_zarr(
    path: Path,
    labels: Any,
    outside: int,
    georeferencing: Georeferencing,
    grid: PixelGrid,
    run: ChunkRunner | None,
) -> int:
    """Write labels atomically, and return the highest. `run` computes them if they are lazy."""
    check_zarr_writable(path)
    zarr = require("zarr", "large", "Zarr")
    axes = "ZYX"[-labels.ndim :]
    is_ome = path.name.lower().endswith(".ome.zarr")
    attributes = georeferencing.as_zarr_attributes()
    if grid.spacing and not is_ome:
        attributes = attributes | ome_zarr.level_attributes(grid, axes)
    with draft_folder(path) as draft:
        store = draft / "new"
        array_folder = store / _LEVEL_NAME if is_ome else store
        array = zarr.create_array(
            array_folder,
            shape=labels.shape,
            chunks=zarr_chunk_shape(labels) if run else "auto",
            dtype=labels.dtype,
            fill_value=outside,
            dimension_names=tuple(axes.lower()),
            attributes=attributes,
        )
        # Missing chunks would read as `outside`. Withhold the metadata until all are there, so that
        # nobody can mistake the draft of a killed run for a result.
        metadata_file = array_folder / "zarr.json"
        metadata = metadata_file.read_bytes()
        metadata_file.unlink()
        if run is None:
            array[...] = labels
            highest = int(labels.max())
        else:
            highest = fill_zarr(draft, array, labels, run)
        metadata_file.write_bytes(metadata)
        if is_ome:
            group_attributes = ome_zarr.label_image_attributes(grid, axes, _LEVEL_NAME)
            zarr.open_group(store, mode="a", attributes=group_attributes)
        check_zarr_writable(path)  # Something else may have appeared there during a long run.
        _replace_folder(Path(os.path.realpath(path)), store, backup=draft / "old")
    return highest


def _replace_folder(target: Path, replacement: Path, backup: Path) -> None:
    """Rename a folder over another. That takes two steps, so undo the first if the second fails."""
    try:
        if target.exists():
            target.rename(backup)
        replacement.rename(target)
    finally:
        if backup.exists() and not target.exists():
            backup.rename(target)
