"""Chooses the reader for a file or folder, mostly by its first bytes, and reads its header.

Every reader returns a `StoredArray`, which decodes pixels only when they are asked for. A single
image then gets the contents of any *sidecars*: the files in which GDAL keeps masks, overviews and
georeferencing in the same folder as an image.

A `ReadRequest` selects what to read: a *series*, which is one of several images in a file, a time
point, and a *level* of a resolution pyramid, where 0 is the full size.
"""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import tifffile

from seedscv._app.files import kinds
from seedscv._app.files.errors import UnreadableError, naming_file_in_errors, needs_gdal
from seedscv._app.files.geo import gdal
from seedscv._app.files.geo import reader as gdal_reader
from seedscv._app.files.geo.hdf5 import HDF5_START
from seedscv._app.files.geo.netcdf import NETCDF_STARTS
from seedscv._app.files.geo.sidecars import find_sidecar, with_sidecars
from seedscv._app.files.interface.request import DEFAULT_REQUEST, ReadRequest
from seedscv._app.files.interface.stored import StoredArray
from seedscv._app.files.medical import dicom, itk, nifti
from seedscv._app.files.microscopy import tiff_metadata
from seedscv._app.files.microscopy.mrc import is_mrc, open_mrc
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
        stored = _open_folder(path, request) if path.is_dir() else _open_by_content(path, request)
        if stored.stored_type.kind not in "buif":
            raise UnreadableError(f"holds {stored.stored_type} values; an image needs real numbers")
        return stored if request.time is None else stored.at_time(request.time)


def _open_folder(path: Path, request: ReadRequest) -> StoredArray:
    if not kinds.is_zarr(path) and kinds.dicom_files(path):
        return dicom.open_dicom(path, request)
    return open_zarr(path, request)


def _open_by_content(path: Path, request: ReadRequest) -> StoredArray:
    head = kinds.read_head(path)
    if nifti.is_nifti(path):
        request.check_single()
        return nifti.open_nifti(path)
    if not head:
        raise UnreadableError("the file is empty (0 bytes)")
    is_tiff = head.startswith(kinds.TIFF_SIGNATURES)
    is_dicom = kinds.is_dicom(path, head)
    is_jpeg2000 = head.startswith(kinds.JPEG2000_SIGNATURES)

    # These readers choose among series and levels themselves.
    may_be_slide = is_tiff or is_dicom or path.suffix.lower() in kinds.SLIDE_SUFFIXES
    if may_be_slide and (slide := open_slide(path, request)):
        return _with_sidecars(slide, request)
    if request.level and (is_jpeg2000 or find_sidecar(path, f"{path.suffix}.ovr")):
        return _open_with_gdal(path, request, "is asked for an overview")
    if is_tiff and not is_dicom:
        return _with_sidecars(open_tiff(path, request), request)
    if is_tiff and not dicom.is_installed():
        with suppress(ValueError):  # Some DICOM files are complete TIFFs too.
            return open_tiff(path, request)
    if is_dicom and not kinds.is_photo(head):
        return dicom.open_dicom(path, request)
    if head.startswith(HDF5_START):
        return _open_with_gdal(path, request, "is an HDF5 or netCDF-4 file")

    if head.startswith(kinds.NPY_SIGNATURE):
        stored = open_npy(path)
    elif is_jpeg2000:
        stored = open_jpeg2000(path, request.indices)
    elif kinds.is_photo(head):
        stored = open_with_pillow(path, head, request.indices)
    elif itk_format := itk.image_io_for(path, head):
        stored = itk.open_with_itk(path, itk_format)
    elif is_mrc(path):
        stored = open_mrc(path)
    elif _is_for_gdal(path, head):
        return _open_with_gdal(path, request, "is in a GIS format")
    else:  # Pillow knows a few more formats, and explains a file that nothing reads.
        stored = open_with_pillow(path, head, request.indices)
    request.check_single()
    return _with_sidecars(stored, request)


def _with_sidecars(stored: StoredArray, request: ReadRequest) -> StoredArray:
    """Apply GDAL's sidecar files to a single image, at any level of its pyramid."""
    if stored.axes not in ("YX", "YXC"):
        return stored
    if not request.level:
        return with_sidecars(stored)
    # Sidecars describe the full-size image, so their georeferencing must be scaled down.
    full = _open_by_content(stored.path, replace(request, level=0))
    if full.mask_band is not None and stored.mask_band is None:
        return _open_with_gdal(stored.path, request, "is asked for an overview")
    factors = (full.shape[axis] / stored.shape[axis] for axis in (0, 1))
    georeferencing = full.georeferencing.downsampled(*factors)
    return replace(stored, packing=full.packing, georeferencing=georeferencing)


def _is_for_gdal(path: Path, head: bytes) -> bool:
    """Return whether GDAL is the reader to use, even if it is not installed."""
    # Raw values can start like any picture, so an accompanying ENVI header overrules Pillow.
    if kinds.is_photo(head) or (is_for_pillow(path) and not kinds.has_header_beside(path)):
        return False
    if gdal.has_gdal():
        return gdal_reader.is_known_to_gdal(gdal_reader.data_file_of(path))
    is_named_as_gis = kinds.suffix_of(path) in kinds.GIS_SUFFIXES
    return is_named_as_gis or head.startswith(NETCDF_STARTS) or kinds.has_header_beside(path)


def _open_with_gdal(path: Path, request: ReadRequest, why: str) -> StoredArray:
    if not gdal.has_gdal():
        raise needs_gdal(why)
    return gdal_reader.open_with_gdal(gdal_reader.data_file_of(path), request)


def is_scan(path: Path) -> bool:
    """Return whether a file is in one of the medical formats, or a folder holds DICOM files."""
    with suppress(OSError, UnreadableError):
        if path.is_dir():
            return not kinds.is_zarr(path) and bool(kinds.dicom_files(path))
        head = kinds.read_head(path)
        is_for_itk = itk.image_io_for(path, head) is not None
        return nifti.is_nifti(path) or kinds.is_dicom(path, head) or is_for_itk
    return False


def files_of(path: Path) -> set[Path]:
    """Return an input and the other files that it is read from, as far as they can be found."""
    found = {path}
    with suppress(Exception):  # Whatever is wrong with the input is reported when it is opened.
        if path.is_dir():
            return found if kinds.is_zarr(path) else {path, *kinds.dicom_files(path)}
        head = kinds.read_head(path)
        for ending in ".msk", ".ovr":
            if sidecar := find_sidecar(path, path.suffix + ending):
                found.add(sidecar)
        if head.startswith(kinds.TIFF_SIGNATURES):
            with tifffile.TiffFile(path) as tiff:
                found.update(tiff_metadata.companion_files(tiff))
        elif itk_format := itk.image_io_for(path, head):
            found.update(itk.files_of(path, itk_format))
        elif not is_scan(path) and _is_for_gdal(path, head):
            found.update(gdal_reader.files_of(gdal_reader.data_file_of(path)))
    return found
