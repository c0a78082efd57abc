"""Labels as a Zarr array or, under a name that ends in .ome.zarr, as an OME-Zarr label image."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from seedscv._app.files.geo.georeferencing import Georeferencing
from seedscv._app.files.interface.grid import Grid
from seedscv._app.files.microscopy import ome_zarr
from seedscv._app.files.writing.chunks import Run, fill_zarr, zarr_chunks
from seedscv._core.atomic_files import draft_folder
from seedscv._core.libraries.extras import require

_LEVEL = "0"


def check_zarr_writable(path: Path) -> None:
    """Refuse to replace anything but an array, or a group that has one level of labels alone."""
    zarr = require("zarr", "large", f"Writing {path}")
    if not path.exists():
        return
    with suppress(ValueError, KeyError, TypeError, OSError):
        if isinstance(node := zarr.open(path, mode="r"), zarr.Array):
            return
        if "image-label" in ome_zarr.notes_of(node) and list(node.keys()) == [_LEVEL]:
            return
    raise ValueError(f"{path}: exists and is not a Zarr array; choose another name")


def write_zarr(
    path: Path, labels: Any, outside: int, place: Georeferencing, grid: Grid, run: Run | None
) -> int:
    """Write labels atomically, and return the highest."""
    check_zarr_writable(path)
    zarr, letters = require("zarr", "large", "Zarr"), "ZYX"[-labels.ndim :]
    is_ome = path.name.lower().endswith(".ome.zarr")
    own = ome_zarr.describe(grid, letters) if grid.spacing and not is_ome else {}
    target = Path(os.path.realpath(path))
    with draft_folder(target) as draft:
        new, old = draft / "new", draft / "old"
        folder = new / _LEVEL if is_ome else new
        array = zarr.create_array(
            folder,
            shape=labels.shape,
            chunks=zarr_chunks(labels) if run else "auto",
            dtype=labels.dtype,
            fill_value=outside,
            dimension_names=tuple(letters.lower()),
            attributes=place.as_zarr_attributes() | own,
        )
        # Without its metadata, not even the draft of a killed run can be opened.
        metadata = (folder / "zarr.json").read_bytes()
        (folder / "zarr.json").unlink()
        if run is None:
            array[...], highest = labels, int(labels.max())
        else:
            highest = fill_zarr(draft, array, labels, run)
        (folder / "zarr.json").write_bytes(metadata)
        if is_ome:
            zarr.open_group(new, mode="a", attributes=ome_zarr.label_image(grid, letters, _LEVEL))
        check_zarr_writable(path)
        try:
            if target.exists():  # A folder cannot be replaced in one step.
                target.rename(old)
            new.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
    return highest
