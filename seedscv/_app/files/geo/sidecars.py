"""Apply the metadata in GDAL's sidecar files to an image that was opened without GDAL.

A sidecar is a file in the image's folder that is named after the image. An .aux.xml can hold
georeferencing and the "packing": no-data values, a scale and an offset. A .msk is a mask, a world
file is an affine transform, and an .RPB or _rpc.txt is a sensor model (rational polynomial
coefficients). GDAL is loaded only if a sidecar holds something that it must interpret.
"""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from seedscv._app.files import kinds
from seedscv._app.files.errors import UnreadableError, naming_file_in_errors, needs_gdal
from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.georeferencing import read_with_gdal
from seedscv._app.files.geo.reader import read_packing
from seedscv._app.files.interface.picture import Bools
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.interface.stored import StoredArray
from seedscv._app.files.tiff.reader import open_tiff
from seedscv._core.warning import warn

_DECLARES_NO_DATA = re.compile(rb"<NoDataValue|NODATA_VALUES")
_DECLARES_SCALING = re.compile(rb"<(Scale|Offset)>")
_DECLARES_GEOREFERENCING = re.compile(rb'<(SRS|GeoTransform|GCPList|Metadata domain="RPC")')


def with_sidecars(stored: StoredArray) -> StoredArray:
    """Add the contents of any sidecar files to the header of a (Y, X) or (Y, X, C) image."""
    with naming_file_in_errors(stored.path):
        aux_file = find_sidecar(stored.path, f"{stored.path.suffix}.aux.xml")
        xml = aux_file.read_bytes() if aux_file else b""  # Most hold only statistics.
        if aux_file and (_DECLARES_NO_DATA.search(xml) or _DECLARES_SCALING.search(xml)):
            stored = _with_aux_packing(stored, aux_file, xml)
        source = aux_file if _DECLARES_GEOREFERENCING.search(xml) else _find_world_or_rpc(stored)
        if source:
            georeferencing = read_with_gdal(stored.path, source.name, stored.georeferencing)
            stored = replace(stored, georeferencing=georeferencing)
    return _with_mask_file(stored)


def find_sidecar(path: Path, *endings: str) -> Path | None:
    """Replace `path`'s suffix with each ending in turn, and return the first file that exists.

    Each ending is tried as it is given, and then in upper case.
    """
    names = (path.stem + cased for ending in endings for cased in (ending, ending.upper()))
    return next(filter(os.path.isfile, map(path.with_name, names)), None)


def _find_world_or_rpc(stored: StoredArray) -> Path | None:
    """Find a sensor model or, for an image that has no transform of its own, a world file."""
    suffix = stored.path.suffix
    endings = [".rpb", "_rpc.txt"]
    if suffix and stored.georeferencing.transform is None:
        endings += [f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld"]  # .tfw, .tifw and .wld
    return find_sidecar(stored.path, *endings)


def _with_aux_packing(stored: StoredArray, aux_file: Path, xml: bytes) -> StoredArray:
    """Apply the no-data value, the scale and the offset of an .aux.xml, whose content is `xml`."""
    if _DECLARES_NO_DATA.search(xml):
        why = f"has its no-data value in {aux_file.name}"
        stored = replace(stored, mask_band=gdal.mask_reader(stored.path, stored.shape[:2], why))
    elif not gdal.has_gdal():
        warn(str(needs_gdal(f"its values are left unscaled: the scale is in {aux_file.name}")))
        return stored
    channels = stored.shape[2] if len(stored.shape) > 2 else 1
    with gdal.opened(stored.path) as dataset:
        bands = [band for band, role in enumerate(dataset.colorinterp) if role.name != "alpha"]
        if len(bands) != channels:  # A palette has turned one band into three channels.
            return stored
        return replace(stored, packing=read_packing(dataset, bands))


def _with_mask_file(stored: StoredArray) -> StoredArray:
    """Take the image's mask from its .msk file, which is a TIFF, if it has one."""
    path = find_sidecar(stored.path, f"{stored.path.suffix}.msk")
    if path is None or stored.mask_band is not None:
        return stored
    with naming_file_in_errors(path):
        kinds.check_ordinary_file(path)  # Opening a pipe would block.
        mask = open_tiff(path, ReadRequest(indices=True))
        if mask.shape[:2] != stored.shape[:2]:
            raise UnreadableError(f"is the mask of {stored.path.name}, but of another size")
    return stored.with_mask_band(partial(_read_mask, mask))


def _read_mask(mask: StoredArray, rows: slice, columns: slice) -> Bools:
    is_valid: Bools = mask.decode((rows, columns)).pixels != 0
    return is_valid if is_valid.ndim == 2 else is_valid.max(axis=2)
