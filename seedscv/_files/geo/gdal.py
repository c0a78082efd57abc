"""GDAL, through rasterio, for the parts of files that GDAL defines. It is the `geo` extra."""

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

from seedscv._files.errors import UnreadableError, needs_gdal
from seedscv._files.picture import Bools

# Not all that GDAL knows: some of its formats refer to other files, or to servers.
_DRIVERS = ["GTiff", "JP2OpenJPEG", "JPEG", "PNG", "WEBP", "BMP", "GIF", "PNM", "TGA", "Zarr"]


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
def opened(name: str | Path) -> Iterator[Any]:
    """A file, or a name in GDAL's own syntax, as a rasterio data set."""
    rasterio = import_module("rasterio")
    without_remarks()
    name = os.path.abspath(name) if isinstance(name, Path) else name
    # libjpeg's warnings are of missing data, which it makes up.
    with (
        rasterio.Env(GDAL_ERROR_ON_LIBJPEG_WARNING=True),
        rasterio.DatasetReader(name, driver=_DRIVERS) as dataset,
    ):
        yield dataset


def read_samples(name: str | Path, rows: slice, columns: slice) -> NDArray[Any]:
    """A window of all bands, as (H, W, S)."""
    with opened(name) as dataset:
        return np.asarray(dataset.read(window=_window(rows, columns))).transpose(1, 2, 0)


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
        is_shared = any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0])
        bands = [1] if is_shared else None
        return np.asarray(dataset.read_masks(bands, window=_window(rows, columns)).any(axis=0))


def _window(rows: slice, columns: slice) -> tuple[tuple[int, int], ...]:
    return (rows.start, rows.stop), (columns.start, columns.stop)
