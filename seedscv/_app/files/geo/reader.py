"""Reads rasters through GDAL: VRT, netCDF, HDF5, ENVI, ERDAS, NITF and other GIS formats.

Opening a file reads only its header, and returns a `StoredArray` that decodes windows on demand.
The user chooses a *series*, which is one of the file's variables or subdatasets, and a *level*,
which is the full resolution or one of GDAL's overviews.

Most formats hold an image with bands, which `_open_image` describes. netCDF and HDF5 hold
N-dimensional arrays, which GDAL flattens into bands. The modules `netcdf` and `hdf5` recover their
axes, and `_open_array` describes them. Axes are written as letters: X, Y, Z, T for time, C for
channels, and ? for an axis that has no name.
"""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.geo import gdal, hdf5, netcdf
from seedscv._app.files.geo.array_layout import ArrayLayout
from seedscv._app.files.geo.georeferencing import from_dataset
from seedscv._app.files.geo.vrt_sources import check_sources_are_local, find_sources
from seedscv._app.files.interface.packing import Packing
from seedscv._app.files.interface.picture import MaskedPixels, flip_axes, intersect_masks
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.kinds import has_header_beside, natural_sort_key, read_head, visible_entries
from seedscv._core.choices import Color

_COLOR_BY_ROLES: dict[str, Color] = {"red green blue": "auto", "blue green red": "bgr"}
"""The default `--color`, by GDAL's colour interpretation of the first three bands."""

_ROWS_THEN_COLUMNS = ("YX", "??")
"""The last two axes of an array that GDAL's masks fit: Y and then X, or two unnamed axes."""


def is_known_to_gdal(path: Path) -> bool:
    """Return whether GDAL recognises the file's format, even if the file is damaged."""
    check_sources_are_local(path)  # This must come first, because GDAL would fetch them.
    try:
        with gdal.opened(path):
            return True
    except OSError as error:
        return "not recognized" not in str(error)


def data_file_of(path: Path) -> Path:
    """Return the file that GDAL must be given. For a .hdr, that is the file of raw values."""
    if path.suffix.lower() != ".hdr":
        return path
    same_name = (
        other for other in visible_entries(path.parent) if path.stem in (other.stem, other.name)
    )
    return next((file for file in same_name if has_header_beside(file) and file.is_file()), path)


def files_of(path: Path) -> set[Path]:
    """Return all the files that make up a raster."""
    sources = find_sources(path)
    with gdal.opened(path) as dataset:
        return sources | set(map(Path, dataset.files))


def open_with_gdal(path: Path, request: ReadRequest) -> StoredArray:
    """Read the header of the requested series and level."""
    check_sources_are_local(path)
    name = _choose_subdataset(path, request)
    with gdal.opened(name) as dataset:
        if any("complex" in dtype for dtype in dataset.dtypes):
            raise UnreadableError("holds complex values; an image needs real numbers")
        if request.level:
            request.check_level(1 + len(dataset.overviews(1)))
        layout = None
        if dataset.driver == "netCDF":
            layout = netcdf.read_layout(path, dataset)
        elif dataset.driver == "HDF5Image":
            layout = hdf5.read_layout(dataset)
        if layout is None:
            return _open_image(path, name, dataset, request)
        return _open_array(path, name, dataset, layout, request.level)


def read_packing(dataset: Any, bands: list[int]) -> Packing:
    """Read the no-data values, scales and offsets of these bands, which are counted from 0."""
    nodata = [dataset.nodatavals[band] for band in bands]
    return Packing(
        nodata=tuple(() if value is None else (value,) for value in nodata),
        scale=tuple(dataset.scales[band] for band in bands),
        offset=tuple(dataset.offsets[band] for band in bands),
    )


def _choose_subdataset(path: Path, request: ReadRequest) -> str:
    """Return GDAL's name for the requested series."""
    name = os.path.abspath(path)
    with gdal.opened(name) as dataset:
        tags = dataset.tags(ns="SUBDATASETS")
        has_own_bands = dataset.count > 0
        driver = dataset.driver
        is_raw_envi = driver == "ENVI" and dataset.tags(ns="ENVI").get("file_compression") != "1"
    keys = sorted((key for key in tags if key.endswith("_NAME")), key=natural_sort_key)
    subdatasets = [str(tags[key]) for key in keys if not tags[key].endswith(("_bnds", "_bounds"))]
    # In these uncompressed formats, GDAL would read zeros in place of what was cut off.
    is_uncompressed = is_raw_envi or read_head(path).startswith(netcdf.NETCDF_STARTS)
    if is_uncompressed and sum(map(_pixel_bytes, subdatasets or [name])) > path.stat().st_size:
        raise UnreadableError("truncated: its pixels run past its end; copy it again")
    if has_own_bands and (request.series is None or not subdatasets):
        if request.series is None or not _only_variable_has_name(name, request.series):
            request.check_single_series()
        return name
    if not subdatasets:
        raise UnreadableError(hdf5.NO_USABLE_DATA_SET if driver == "HDF5" else "holds no raster")
    series_names = [subdataset.rsplit(":")[-1].lstrip("/") for subdataset in subdatasets]
    return subdatasets[request.choose_series(series_names)]


def _only_variable_has_name(name: str, series: str) -> bool:
    """Return whether the only variable of the file `name` is called `series`.

    GDAL lists the names of variables only if a file has several.
    """
    with gdal.opened(name) as dataset:
        if dataset.driver != "HDF5Image":
            return bool(dataset.tags(1).get("NETCDF_VARNAME") == series)
        layout = dataset.count, dataset.shape, dataset.dtypes
    try:
        with gdal.opened(f'HDF5:"{name}"://{series.lstrip("/")}') as named:
            return (named.count, named.shape, named.dtypes) == layout
    except OSError:
        return False


def _pixel_bytes(name: str) -> int:
    """Return the size of a data set's pixels when they are not compressed."""
    with gdal.opened(name) as dataset:
        sizes = (np.dtype(dtype).itemsize for dtype in dataset.dtypes if "complex" not in dtype)
        return int(math.prod(dataset.shape) * sum(sizes))


def _mask_flags(dataset: Any) -> set[str]:
    """Return GDAL's names for the sources of the bands' masks, such as "alpha" or "nodata"."""
    return {flag.name for flags in dataset.mask_flag_enums for flag in flags}


def _open_image(path: Path, name: str, dataset: Any, request: ReadRequest) -> StoredArray:
    """Describe a data set as (H, W, C), with its palette applied and its alpha as a mask."""
    roles = [role.name for role in dataset.colorinterp]
    bands = [band for band, role in enumerate(roles) if role != "alpha"] or [0]
    flags = _mask_flags(dataset)
    has_mask_band = "per_dataset" in flags and "alpha" not in flags
    # GDAL's own mask follows alpha only in a few layouts, so the band is read as it is.
    alpha_band = None
    if len(bands) < len(roles) and not has_mask_band:
        alpha_band = roles.index("alpha")

    channels = len(bands)
    dtype = np.result_type(*(dataset.dtypes[band] for band in bands))
    packing = read_packing(dataset, bands)
    color = _COLOR_BY_ROLES.get(" ".join(roles[band] for band in bands[:3]), "raw")
    uses_gdal_mask = has_mask_band
    palette = None
    if roles[0] == "palette" and len(bands) == 1 and not request.indices:
        palette = np.array(list(dataset.colormap(1).values()), np.uint8)
        channels = 3
        dtype = palette.dtype
        packing = Packing()
        color = "auto"
        uses_gdal_mask |= "nodata" in flags  # The no-data index cannot be told from its colour.
        if has_mask_band or palette[:, 3].all():
            palette = palette[:, :3]
    elif has_mask_band:
        packing = replace(packing, nodata=((),))

    decoder = _ImageDecoder(name, request.level, bands, dtype, alpha_band, uses_gdal_mask, palette)
    with gdal.opened(name, request.level) as level:
        return StoredArray(
            path,
            (*level.shape, channels),
            dtype,
            "YXC",
            decoder.decode,
            is_transparent=decoder.has_mask,
            packing=packing,
            color=color,
            georeferencing=from_dataset(level),
        )


@dataclass(frozen=True, eq=False)
class _ImageDecoder:
    """Reads windows of an image. Its band numbers are counted from 0."""

    name: str
    level: int
    bands: list[int]
    dtype: np.dtype[Any]
    alpha_band: int | None
    uses_gdal_mask: bool
    palette: Any
    """None, or a table of RGB colours. It is RGBA if some of them are transparent."""

    @property
    def has_mask(self) -> bool:
        has_transparent_colours = self.palette is not None and self.palette.shape[1] == 4
        return self.uses_gdal_mask or self.alpha_band is not None or has_transparent_colours

    def decode(self, index: Index) -> MaskedPixels:
        rows, columns = index[:2]
        window = gdal.as_window(rows, columns)
        with gdal.opened(self.name, self.level) as dataset:
            # rasterio reads several bands at once only if they have the same type.
            has_one_type = len(set(dataset.dtypes)) == 1
            groups = [self.bands] if has_one_type else [[band] for band in self.bands]
            parts = [dataset.read([band + 1 for band in group], window=window) for group in groups]
            mask = gdal.read_mask(dataset, rows, columns) if self.uses_gdal_mask else None
            if self.alpha_band is not None:
                mask = intersect_masks(mask, dataset.read(self.alpha_band + 1, window=window) != 0)
        planes = parts[0] if len(parts) == 1 else np.concatenate(parts, dtype=self.dtype)
        if self.palette is None:
            return MaskedPixels(planes.transpose(1, 2, 0), mask)
        colours = self.palette.take(planes[0].astype(np.intp), axis=0, mode="clip")
        if colours.shape[2] == 4:
            mask = intersect_masks(mask, colours[..., 3] != 0)
        return MaskedPixels(colours[..., :3], mask)


def _open_array(
    path: Path, name: str, dataset: Any, layout: ArrayLayout, level: int
) -> StoredArray:
    """Describe a data set as the N-dimensional array that `layout` makes of its bands."""
    if level:
        layout = _overview_layout(layout, name, level)
    has_mask_band = "per_dataset" in _mask_flags(dataset)
    is_in_gdal_order = not layout.stored_row_order or layout.georeferencing.has_crs
    if has_mask_band and not (is_in_gdal_order and layout.axes.endswith(_ROWS_THEN_COLUMNS)):
        raise UnreadableError("has a .msk file that does not follow its axes; pass it as --mask")
    packing = read_packing(dataset, [0])
    nodata = () if has_mask_band else (*packing.nodata[0], *netcdf.missing_values(dataset))
    return StoredArray(
        path,
        layout.shape,
        np.dtype(dataset.dtypes[0]),
        layout.axes,
        _ArrayDecoder(name, level, layout, has_mask_band).decode,
        is_transparent=has_mask_band,
        packing=replace(packing, nodata=(nodata,)),
        color="raw" if "C" in layout.axes else "auto",
        grid=layout.grid,
        georeferencing=layout.georeferencing,
        default_channel_axis=layout.default_channel_axis,
    )


def _overview_layout(layout: ArrayLayout, name: str, level: int) -> ArrayLayout:
    """Return the layout of an overview, which GDAL made in its own row order."""
    with gdal.opened(name, level) as overview:
        size = overview.shape
        georeferencing = from_dataset(overview)
    factors = np.divide(layout.shape[-2:], size).tolist()
    if layout.axes.endswith("YX") and layout.georeferencing.has_crs:
        georeferencing = layout.georeferencing.downsampled(*factors)
    elif {"Y", "X"} & set(layout.axes[:-2]) or layout.axes.endswith("XY"):
        raise UnreadableError("has overviews along other axes than Y and X; leave out level=")
    return ArrayLayout(
        (*layout.shape[:-2], *size),
        layout.axes,
        layout.grid.downsampled(*factors),
        georeferencing,
        default_channel_axis=layout.default_channel_axis,
    )


@dataclass(frozen=True, eq=False)
class _ArrayDecoder:
    """Reads windows of an N-dimensional array, from the bands that the window crosses."""

    name: str
    level: int
    layout: ArrayLayout
    has_mask_band: bool

    def decode(self, index: Index) -> MaskedPixels:
        layout = self.layout
        flips = [axis == layout.reversed_axis for axis in range(len(layout.shape))]
        *leading, rows, columns = (
            slice(side - part.stop, side - part.start) if flip else part
            for part, side, flip in zip(index, layout.shape, flips, strict=True)
        )
        all_bands = 1 + np.arange(math.prod(layout.shape[:-2]))
        bands = np.asarray(all_bands.reshape(layout.shape[:-2])[tuple(leading)])
        with gdal.opened(self.name, self.level, as_stored=layout.stored_row_order) as dataset:
            planes = dataset.read(bands.ravel().tolist(), window=gdal.as_window(rows, columns))
        numbers = flip_axes(planes.reshape(bands.shape + planes.shape[1:]), flips)
        if not self.has_mask_band:
            return MaskedPixels(numbers)
        # A .msk file has GDAL's own row order, in which north is up.
        with gdal.opened(self.name, self.level) as dataset:
            mask = gdal.read_mask(dataset, *index[-2:])
        shape = [side for side, axis in zip(numbers.shape, layout.axes, strict=True) if axis != "C"]
        return MaskedPixels(numbers, np.broadcast_to(mask, shape))
