"""GDAL, through rasterio, which is the `geo` extra."""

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
from seedscv._core.libraries.offline import NO_WAY_OUT

_SERVICES = {"DAAS", "EEDA", "EEDAI", "HTTP", "NGW", "OGCAPI", "PLMOSAIC", "WCS", "WMS", "WMTS"}
"""The drivers whose files only describe a server."""
_OPTIONS = {
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,  # Its warnings are of missing data, which it makes up.
    # Or it takes a stale transform over coordinates that lack the CF conventions' attributes.
    "GDAL_NETCDF_IGNORE_XY_AXIS_NAME_CHECKS": True,
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": NO_WAY_OUT,
    "GDAL_HTTPS_PROXY": NO_WAY_OUT,
}


@cache
def has_gdal() -> bool:
    """Whether rasterio imports."""
    try:
        import_module("rasterio")
    except ImportError:
        return False
    return True


def without_remarks() -> None:
    """Most images lie on no map, which rasterio would remark upon each time that it opens one."""
    warnings.filterwarnings(
        "ignore", category=import_module("rasterio.errors").NotGeoreferencedWarning
    )


@contextmanager
def environment() -> Iterator[Any]:
    """GDAL, set up to stay on this machine."""
    without_remarks()
    with import_module("rasterio").Env(**_OPTIONS) as gdal:
        yield gdal


@contextmanager
def opened(name: str | Path, level: int = 0) -> Iterator[Any]:
    """A file, or a name in GDAL's own syntax, as a rasterio data set."""
    name = os.path.abspath(name) if isinstance(name, Path) else name
    overview = {"OVERVIEW_LEVEL": level - 1} if level else {}
    with environment() as gdal:
        drivers = [driver for driver in gdal.drivers() if driver not in _SERVICES]
        with import_module("rasterio").DatasetReader(name, driver=drivers, **overview) as dataset:
            yield dataset


def read_samples(name: str | Path, rows: slice, columns: slice) -> NDArray[Any]:
    """A window of all bands, as (H, W, S)."""
    with opened(name) as dataset:
        return np.asarray(dataset.read(window=window(rows, columns))).transpose(1, 2, 0)


def mask_reader(path: Path, size: tuple[int, ...], why: str) -> Callable[[slice, slice], Bools]:
    """Reads windows of where GDAL finds data in any band. `why` says why it takes GDAL."""
    if not has_gdal():
        raise needs_gdal(why)
    with opened(path) as dataset:
        if dataset.shape != size:
            raise UnreadableError(f"{why}, but GDAL takes another image in the file for its own")
    return partial(_read_mask, path.absolute())


def _read_mask(path: Path, rows: slice, columns: slice) -> Bools:
    with opened(path) as dataset:
        return shown(dataset, rows, columns)


def shown(dataset: Any, rows: slice, columns: slice) -> Bools:
    """Where GDAL's masks show any band."""
    is_shared = any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0])
    masks = dataset.read_masks([1] if is_shared else None, window=window(rows, columns))
    return np.asarray(masks.any(axis=0))


def window(rows: slice, columns: slice) -> tuple[tuple[int, int], ...]:
    """As rasterio takes it."""
    return (rows.start, rows.stop), (columns.start, columns.stop)
