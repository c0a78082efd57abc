"""Access to GDAL through rasterio, which comes with the `geo` extra.

Every data set is opened here, with options that keep GDAL off the network.
"""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.errors import UnreadableError, needs_gdal
from seedscv._app.files.interface.picture import Bools
from seedscv._core.libraries.offline import INVALID_PROXY

_WEB_DRIVERS = {"DAAS", "EEDA", "EEDAI", "HTTP", "NGW", "OGCAPI", "PLMOSAIC", "WCS", "WMS", "WMTS"}
"""The drivers whose files only describe a server. They are never used."""
_OPTIONS = {
    # libjpeg only warns of missing data, and then makes it up.
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,
    # Use a netCDF's x and y coordinates even if they lack the attributes of the CF conventions.
    "GDAL_NETCDF_IGNORE_XY_AXIS_NAME_CHECKS": True,
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": INVALID_PROXY,
    "GDAL_HTTPS_PROXY": INVALID_PROXY,
}
_NETCDF_AS_STORED = {"GDAL_NETCDF_BOTTOMUP": "NO", "GDAL_NETCDF_CENTERLONG_180": "NO"}
"""Otherwise GDAL may flip the rows, and subtracts 360 from any x coordinates that exceed 180."""


@cache
def has_gdal() -> bool:
    """Return whether rasterio can be imported."""
    try:
        import_module("rasterio")
    except ImportError:
        return False
    return True


def silence_georeferencing_warning() -> None:
    """Stop rasterio from warning of each image that is not georeferenced, as most are not."""
    warnings.filterwarnings(
        "ignore", category=import_module("rasterio.errors").NotGeoreferencedWarning
    )


@contextmanager
def environment(**options: str) -> Iterator[Any]:
    """Enter a `rasterio.Env` that cannot reach the network, with any further GDAL options."""
    silence_georeferencing_warning()
    with import_module("rasterio").Env(**_OPTIONS, **options) as gdal:
        yield gdal


@contextmanager
def opened(name: str | Path, level: int = 0, *, as_stored: bool = False) -> Iterator[Any]:
    """Open a file, or a name in GDAL's own syntax, as a rasterio data set.

    A `level` above 0 opens an overview. With `as_stored`, GDAL does not rearrange a netCDF.
    """
    name = os.path.abspath(name) if isinstance(name, Path) else name
    overview = {"OVERVIEW_LEVEL": level - 1} if level else {}
    options = _NETCDF_AS_STORED if as_stored else {}
    with environment(**options) as gdal:
        drivers = [driver for driver in gdal.drivers() if driver not in _WEB_DRIVERS]
        with import_module("rasterio").DatasetReader(name, driver=drivers, **overview) as dataset:
            yield dataset


def read_samples(name: str | Path, rows: slice, columns: slice) -> NDArray[Any]:
    """Read a window of all bands, as an (H, W, bands) array."""
    with opened(name) as dataset:
        return np.asarray(dataset.read(window=as_window(rows, columns))).transpose(1, 2, 0)


def mask_reader(path: Path, size: tuple[int, ...], why: str) -> Callable[[slice, slice], Bools]:
    """Return a function that reads windows of GDAL's mask for an image of this height and width.

    `why` is the reason for which GDAL is needed, worded to follow the file's name in an error.
    """
    if not has_gdal():
        raise needs_gdal(why)
    with opened(path) as dataset:
        if dataset.shape != size:
            raise UnreadableError(f"{why}, but GDAL reads a different image from the file")
    return partial(_open_and_read_mask, path.absolute())


def _open_and_read_mask(path: Path, rows: slice, columns: slice) -> Bools:
    with opened(path) as dataset:
        return read_mask(dataset, rows, columns)


def read_mask(dataset: Any, rows: slice, columns: slice) -> Bools:
    """Read a window of GDAL's masks. A pixel is valid if it is valid in any band."""
    is_shared = any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0])
    masks = dataset.read_masks([1] if is_shared else None, window=as_window(rows, columns))
    return np.asarray(masks.any(axis=0))


def as_window(rows: slice, columns: slice) -> tuple[tuple[int, int], ...]:
    """Convert two slices to a rasterio window."""
    return (rows.start, rows.stop), (columns.start, columns.stop)
