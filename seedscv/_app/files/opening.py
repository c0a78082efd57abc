"""The one way to open a file: by its content, from its header, with the files that go with it."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import tifffile

from seedscv._app.files import kinds
from seedscv._app.files.errors import UnreadableError, naming_file_in_errors, needs_gdal
from seedscv._app.files.geo import gdal
from seedscv._app.files.geo import reader as geo
from seedscv._app.files.geo.sidecars import beside, with_sidecars
from seedscv._app.files.interface.request import DEFAULT_REQUEST, ReadRequest
from seedscv._app.files.interface.stored import StoredArray
from seedscv._app.files.medical import itk, nifti
from seedscv._app.files.medical.dicom import open_series
from seedscv._app.files.microscopy import tiff_notes
from seedscv._app.files.microscopy.slides import open_slide
from seedscv._app.files.plain.jpeg2000 import open_jpeg2000
from seedscv._app.files.plain.npy import open_npy
from seedscv._app.files.plain.pillow import is_for_pillow, open_with_pillow
from seedscv._app.files.plain.zarr_store import open_zarr
from seedscv._app.files.tiff.reader import open_tiff


def open_file(path: str | os.PathLike[str], request: ReadRequest = DEFAULT_REQUEST) -> StoredArray:
    """Read a file's header, or raise a ValueError or OSError that names the file."""
    path = Path(path)
    with naming_file_in_errors(path):
        stored = _open_folder(path, request) if path.is_dir() else _open(path, request)
        if stored.stored_type.kind not in "buif":
            raise UnreadableError(f"holds {stored.stored_type} values; an image needs real numbers")
        return stored if request.time is None else stored.at_time(request.time)


def _open_folder(path: Path, request: ReadRequest) -> StoredArray:
    if not kinds.is_zarr(path) and kinds.dicom_files(path):
        return open_series(path, request)
    return open_zarr(path, request)


def _open(path: Path, request: ReadRequest) -> StoredArray:
    head = kinds.head_of(path)
    if nifti.is_nifti(path):
        request.check_single()
        return nifti.open_nifti(path)
    if not head:
        raise UnreadableError("the file is empty (0 bytes)")
    is_tiff = head.startswith(kinds.TIFF_STARTS)
    may_be_slide = (
        is_tiff or kinds.is_dicom(path, head) or path.suffix.lower() in kinds.SLIDE_SUFFIXES
    )
    if may_be_slide and (slide := open_slide(path, request)):
        return _with_sidecars(slide, request)
    has_overviews = head.startswith(kinds.JPEG2000_STARTS) or beside(path, f"{path.suffix}.ovr")
    if request.level and has_overviews:
        return _open_with_gdal(path, request)
    if is_tiff and not kinds.is_dicom(path, head):
        return _with_sidecars(open_tiff(path, request), request)
    if is_tiff and not itk.is_installed():
        with suppress(ValueError):  # Some DICOM files are whole TIFFs too.
            return open_tiff(path, request)
    if head.startswith(kinds.NPY_START):
        stored = open_npy(path)
    elif head.startswith(kinds.JPEG2000_STARTS):
        stored = open_jpeg2000(path, request.indices)
    elif not kinds.is_photo(head) and (kind := itk.kind_of(path, head)):
        stored = itk.open_with_itk(path, kind)
    elif _is_for_gdal(path, head):
        return _open_with_gdal(path, request)
    else:
        stored = open_with_pillow(path, head, request.indices)
    request.check_single()
    return _with_sidecars(stored, request)


def _with_sidecars(stored: StoredArray, request: ReadRequest) -> StoredArray:
    if stored.axes not in ("YX", "YXC"):
        return stored
    if request.level:  # They describe the full size.
        full = _open(stored.path, replace(request, level=0))
        if full.mask_band is not None and stored.mask_band is None:
            return _open_with_gdal(stored.path, request)
        factors = (full.shape[axis] / stored.shape[axis] for axis in (0, 1))
        return replace(
            stored, packing=full.packing, georeferencing=full.georeferencing.downsampled(*factors)
        )
    return with_sidecars(stored)


def _is_for_gdal(path: Path, head: bytes) -> bool:
    """Raw values can start like anything, so a header beside them decides first."""
    if kinds.is_photo(head) or (is_for_pillow(path) and not kinds.has_header_beside(path)):
        return False
    if gdal.has_gdal():
        return geo.is_known(geo.values_of(path))
    return kinds.suffix_of(path) in kinds.GIS_SUFFIXES or kinds.has_header_beside(path)


def _open_with_gdal(path: Path, request: ReadRequest) -> StoredArray:
    if not gdal.has_gdal():
        raise needs_gdal("is asked for an overview" if request.level else "is in a GIS format")
    return geo.open_with_gdal(geo.values_of(path), request)


def is_scan(path: Path) -> bool:
    """Whether a file is in one of the medical formats, or a folder is of DICOM slices."""
    with suppress(OSError, UnreadableError):
        if path.is_dir():
            return not kinds.is_zarr(path) and bool(kinds.dicom_files(path))
        return nifti.is_nifti(path) or itk.kind_of(path, kinds.head_of(path)) is not None
    return False


def files_of(path: Path) -> set[Path]:
    """An input, and all the other files that it is read from, as far as they can be told."""
    found = {path}
    with suppress(Exception):  # Whatever is wrong with it is reported when it is opened.
        if path.is_dir():
            return found if kinds.is_zarr(path) else {path, *kinds.dicom_files(path)}
        head = kinds.head_of(path)
        found.update(filter(None, (beside(path, path.suffix + e) for e in (".msk", ".ovr"))))
        if head.startswith(kinds.TIFF_STARTS):
            with tifffile.TiffFile(path) as tiff:
                found.update(tiff_notes.other_files(tiff))
        elif kind := itk.kind_of(path, head):
            found.update(itk.files_of(path, kind))
        elif not nifti.is_nifti(path) and _is_for_gdal(path, head):
            found.update(geo.files_of(geo.values_of(path)))
    return found
