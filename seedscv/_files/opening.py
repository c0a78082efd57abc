"""The one way to open a file: by its content, from its header, with the files that go with it."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from seedscv._files import kinds
from seedscv._files.errors import UnreadableError, blaming
from seedscv._files.geo import gdal
from seedscv._files.geo.georeferencing import read_by_gdal
from seedscv._files.picture import Bools
from seedscv._files.plain.jpeg2000 import open_jpeg2000
from seedscv._files.plain.npy import open_npy
from seedscv._files.plain.pillow import open_with_pillow
from seedscv._files.plain.zarr_store import open_zarr
from seedscv._files.stored import Stored
from seedscv._files.tiff.reader import open_tiff

_DECLARES_NO_DATA = re.compile(rb"<NoDataValue|NODATA_VALUES")
_DECLARES_PLACE = re.compile(rb"<(SRS|GeoTransform|GCPList)")


def open_file(path: str | os.PathLike[str], *, indices: bool = False) -> Stored:
    """Read a file's header, or raise a ValueError or OSError that names the file.

    With `indices`, a palette is left unapplied, as a label map needs.
    """
    path = Path(path)
    with blaming(path):
        stored = _open(path, indices)
        if stored.dtype.kind not in "buif":
            raise UnreadableError(f"holds {stored.dtype} values; an image needs real numbers")
        if stored.axes not in ("YX", "YXC") or path.is_dir():
            return stored
        stored = _with_gdal_sidecars(stored)
    return _with_mask_sidecar(stored)


def _open(path: Path, indices: bool) -> Stored:
    if path.is_dir():
        return open_zarr(path)
    head = kinds.head_of(path)
    if not head:
        raise UnreadableError("the file is empty (0 bytes)")
    if head.startswith(kinds.NPY_START):
        return open_npy(path)
    if head.startswith(kinds.TIFF_STARTS):
        return open_tiff(path, indices)
    if head.startswith(kinds.JPEG2000_STARTS):
        return open_jpeg2000(path, indices)
    return open_with_pillow(path, head, indices)


def _with_gdal_sidecars(stored: Stored) -> Stored:
    """Add what an .aux.xml or a world file says. Most .aux.xml hold only statistics."""
    path, size = stored.path, stored.shape[:2]
    auxiliary = _beside(path, f"{path.suffix}.aux.xml")
    notes = auxiliary.read_bytes() if auxiliary else b""
    if auxiliary and _DECLARES_NO_DATA.search(notes):
        mask = gdal.mask_reader(path, size, f"has its no-data value in {auxiliary.name}")
        stored = replace(stored, mask_band=mask)
    placed_by = auxiliary if _DECLARES_PLACE.search(notes) else None
    if placed_by is None and not stored.georeferencing.tags:
        short = f"{path.suffix[:2]}{path.suffix[-1:]}w"  # .tfw, .jgw, .pgw
        placed_by = _beside(path, short, f"{path.suffix}w", ".wld") if path.suffix else None
    if placed_by is None:
        return stored
    return replace(stored, georeferencing=read_by_gdal(path, placed_by.name, stored.georeferencing))


def _with_mask_sidecar(stored: Stored) -> Stored:
    path = _beside(stored.path, f"{stored.path.suffix}.msk")
    if path is None or stored.mask_band is not None:
        return stored
    with blaming(path):
        kinds.head_of(path)
        mask = open_tiff(path, indices=True)
        if mask.shape[:2] != stored.shape[:2]:
            raise UnreadableError(f"is the mask of {stored.path.name}, but of another size")
    return replace(stored, mask_band=partial(_read_mask_sidecar, mask))


def _read_mask_sidecar(mask: Stored, rows: slice, columns: slice) -> Bools:
    values = mask.decode((rows, columns)).pixels
    if not mask.in_windows:
        values = values[rows, columns]
    shows: Bools = values != 0
    return shows if shows.ndim == 2 else shows.max(axis=2)


def _beside(path: Path, *endings: str) -> Path | None:
    """The first file that has one of these endings in place of the extension."""
    names = (path.stem + cased for ending in endings for cased in (ending, ending.upper()))
    return next(filter(os.path.isfile, map(path.with_name, names)), None)
