"""What GDAL keeps beside an image: .aux.xml, .msk, .ovr, world files and sensor models."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from seedscv._app.files import kinds
from seedscv._app.files.errors import UnreadableError, naming_file_in_errors, needs_gdal
from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.georeferencing import read_by_gdal
from seedscv._app.files.geo.reader import packing_of
from seedscv._app.files.interface.picture import Bools
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.interface.stored import StoredArray
from seedscv._app.files.tiff.reader import open_tiff
from seedscv._core.warning import warn

_DECLARES_NO_DATA = re.compile(rb"<NoDataValue|NODATA_VALUES")
_DECLARES_SCALING = re.compile(rb"<(Scale|Offset)>")
_DECLARES_PLACE = re.compile(rb'<(SRS|GeoTransform|GCPList|Metadata domain="RPC")')


def with_sidecars(stored: StoredArray) -> StoredArray:
    """Add what these files say of an image that was not opened by GDAL."""
    with naming_file_in_errors(stored.path):
        auxiliary = beside(stored.path, f"{stored.path.suffix}.aux.xml")
        notes = auxiliary.read_bytes() if auxiliary else b""  # Most hold only statistics.
        if auxiliary and (_DECLARES_NO_DATA.search(notes) or _DECLARES_SCALING.search(notes)):
            stored = _with_packing(stored, auxiliary, notes)
        if holder := (_DECLARES_PLACE.search(notes) and auxiliary) or _placed_by(stored):
            place = read_by_gdal(stored.path, holder.name, stored.georeferencing)
            stored = replace(stored, georeferencing=place)
    return _with_mask(stored)


def beside(path: Path, *endings: str) -> Path | None:
    """The first file that has one of these endings in place of the extension."""
    names = (path.stem + cased for ending in endings for cased in (ending, ending.upper()))
    return next(filter(os.path.isfile, map(path.with_name, names)), None)


def _placed_by(stored: StoredArray) -> Path | None:
    path, endings = stored.path, [".rpb", "_rpc.txt"]
    if path.suffix and stored.georeferencing.transform is None:
        endings += [f"{path.suffix[:2]}{path.suffix[-1:]}w", f"{path.suffix}w", ".wld"]  # .tfw
    return beside(path, *endings)


def _with_packing(stored: StoredArray, auxiliary: Path, notes: bytes) -> StoredArray:
    if _DECLARES_NO_DATA.search(notes):
        why = f"has its no-data value in {auxiliary.name}"
        stored = replace(stored, mask_band=gdal.mask_reader(stored.path, stored.shape[:2], why))
    elif not gdal.has_gdal():
        warn(str(needs_gdal(f"its values are left unscaled: the scale is in {auxiliary.name}")))
        return stored
    with gdal.opened(stored.path) as dataset:
        bands = [n for n, role in enumerate(dataset.colorinterp) if role.name != "alpha"]
        is_band_for_band = len(bands) == (*stored.shape, 1)[2]  # and no palette
        return replace(stored, packing=packing_of(dataset, bands)) if is_band_for_band else stored


def _with_mask(stored: StoredArray) -> StoredArray:
    path = beside(stored.path, f"{stored.path.suffix}.msk")
    if path is None or stored.mask_band is not None:
        return stored
    with naming_file_in_errors(path):
        kinds.head_of(path)
        mask = open_tiff(path, ReadRequest(indices=True))
        if mask.shape[:2] != stored.shape[:2]:
            raise UnreadableError(f"is the mask of {stored.path.name}, but of another size")
    return stored.with_mask_band(partial(_read_mask, mask))


def _read_mask(mask: StoredArray, rows: slice, columns: slice) -> Bools:
    shows: Bools = mask.decode((rows, columns)).pixels != 0
    return shows if shows.ndim == 2 else shows.max(axis=2)
