"""Any other raster that GDAL opens from local files: VRT, netCDF, ENVI, ERDAS, NITF and more."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.georeferencing import from_dataset
from seedscv._app.files.geo.sources import sources_of
from seedscv._app.files.interface.packing import Packing
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.kinds import has_header_beside, head_of, in_natural_order, listed
from seedscv._core.choices import Color

_COLORS: dict[str, Color] = {"red green blue": "auto", "blue green red": "bgr"}


def is_known(path: Path) -> bool:
    """Whether GDAL takes the file for one of its formats, even if a damaged one."""
    sources_of(path)
    try:
        with gdal.opened(path):
            return True
    except OSError as error:
        return "not recognized" not in str(error)


def values_of(path: Path) -> Path:
    """The file that GDAL wants to be given: that of the values, and not their .hdr."""
    if path.suffix.lower() != ".hdr":
        return path
    others = (one for one in listed(path.parent) if path.stem in (one.stem, one.name))
    return next((one for one in others if has_header_beside(one) and one.is_file()), path)


def files_of(path: Path) -> set[Path]:
    """All the files that make up a raster."""
    found = sources_of(path)
    with gdal.opened(path) as dataset:
        return found | set(map(Path, dataset.files))


def open_with_gdal(path: Path, request: ReadRequest) -> StoredArray:
    """Read a raster's header. Its variables or subdatasets are series, and its overviews levels."""
    sources_of(path)
    name = _series(path, request)
    with gdal.opened(name) as dataset:
        level = request.level and request.choose_level(1 + len(dataset.overviews(1)))
        roles = [role.name for role in dataset.colorinterp]
        bands = [n for n, role in enumerate(roles) if role != "alpha"] or [0]
        packing, palette = packing_of(dataset, bands), None
        flags = {flag.name for flags in dataset.mask_flag_enums for flag in flags}
        if roles[0] == "palette" and len(bands) == 1 and not request.indices:
            palette = np.array(list(dataset.colormap(1).values()), np.uint8)[:, :3]
        if any("complex" in kind for kind in dataset.dtypes):
            raise UnreadableError("holds complex values; an image needs real numbers")
        dtype = np.result_type(*(dataset.dtypes[n] for n in bands))
        further = dataset.tags().get("NETCDF_DIM_EXTRA", "").lower()  # GDAL makes bands of these.
        is_in_time = "time" in further and "," not in further
    has_mask = "per_dataset" in flags or (palette is not None and "nodata" in flags)
    if has_mask:
        packing = Packing(scale=packing.scale, offset=packing.offset)
    with gdal.opened(name, level) as dataset:
        size, place = dataset.shape, from_dataset(dataset)
    decode = _Bands(name, level, bands, dtype, palette, has_mask, is_in_time).decode
    if is_in_time:
        shape, axes = (len(bands), *size), "TYX"
        packing = Packing(packing.nodata[:1], packing.scale[:1], packing.offset[:1])
    elif palette is not None:
        shape, axes, dtype, packing = (*size, 3), "YXC", palette.dtype, Packing()
    else:
        shape, axes = (*size, len(bands)), "YXC"
    return StoredArray(
        path,
        shape,
        dtype,
        axes,
        decode,
        is_transparent=has_mask,
        packing=packing,
        color="auto" if palette is not None else _COLORS.get(" ".join(roles[:3]), "raw"),
        georeferencing=place,
    )


def packing_of(dataset: Any, bands: list[int]) -> Packing:
    """The no-data values, scales and offsets of these bands, which count from 0."""
    return Packing(
        tuple(() if dataset.nodatavals[n] is None else (dataset.nodatavals[n],) for n in bands),
        tuple(dataset.scales[n] for n in bands),
        tuple(dataset.offsets[n] for n in bands),
    )


def _series(path: Path, request: ReadRequest) -> str:
    """GDAL's name for the raster that is asked for."""
    with gdal.opened(name := os.path.abspath(path)) as dataset:
        notes, has_own = dataset.tags(ns="SUBDATASETS"), dataset.count > 0
        is_raw = dataset.driver == "ENVI" and dataset.tags(ns="ENVI").get("file_compression") != "1"
    keys = sorted((key for key in notes if key.endswith("_NAME")), key=in_natural_order)
    parts = [str(notes[key]) for key in keys if not notes[key].endswith(("_bnds", "_bounds"))]
    # In these formats GDAL would take what is cut off for zeros.
    is_raw |= head_of(path).startswith(b"CDF")
    if is_raw and sum(map(_bytes_in, parts or [name])) > path.stat().st_size:
        raise UnreadableError("truncated: its pixels run past its end; copy it again")
    if has_own and (request.series is None or not parts):
        request.choose_series([""])
        return name
    if not parts:
        raise UnreadableError("holds no raster")
    return parts[request.choose_series([part.rsplit(":")[-1].lstrip("/") for part in parts])]


def _bytes_in(name: str) -> int:
    with gdal.opened(name) as dataset:
        depth = sum(np.dtype(kind).itemsize for kind in dataset.dtypes if "complex" not in kind)
        return int(math.prod(dataset.shape) * depth)


@dataclass(frozen=True, eq=False)
class _Bands:
    name: str
    level: int
    bands: list[int]
    dtype: np.dtype[Any]
    palette: Any
    has_mask: bool
    is_in_time: bool

    def decode(self, index: Index) -> MaskedPixels:
        bands, (rows, columns) = self.bands, index[:2]
        if self.is_in_time:
            bands, (rows, columns) = bands[index[0]], index[1:]
        window = gdal.window(rows, columns)
        with gdal.opened(self.name, self.level) as dataset:
            # rasterio reads bands together only if they are of one type.
            groups = [bands] if len(set(dataset.dtypes)) == 1 else [[n] for n in bands]
            parts = [dataset.read([n + 1 for n in group], window=window) for group in groups]
            mask = gdal.shown(dataset, rows, columns) if self.has_mask else None
        planes = parts[0] if len(parts) == 1 else np.concatenate(parts, dtype=self.dtype)
        if self.is_in_time:
            return MaskedPixels(
                planes, None if mask is None else np.broadcast_to(mask, planes.shape)
            )
        if self.palette is not None:
            return MaskedPixels(
                self.palette.take(planes[0].astype(np.intp), axis=0, mode="clip"), mask
            )
        return MaskedPixels(planes.transpose(1, 2, 0), mask)
