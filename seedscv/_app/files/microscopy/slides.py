"""Read whole-slide images with OpenSlide, from the `large` extra.

OpenSlide knows each scanner's colour space, and how its tiles overlap. It gives RGBA pixels that
are transparent where nothing was scanned.

A slide is a resolution pyramid. One *level* of it is opened, where 0 is the full resolution, and
its pixels are read window by window when they are asked for.
"""

import os
from functools import cache, lru_cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.interface.grid import grid_from_sizes
from seedscv._app.files.interface.picture import MaskedPixels, split_alpha
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.interface.stored import Index, StoredArray

_FORMATS_FOR_TIFFFILE = ("generic-tiff", "leica")
"""The formats that are left to the TIFF reader. OpenSlide would reduce a generic TIFF to 8-bit
colour, and pad a Leica scan with empty space."""
_MAX_OPEN_SLIDES = 4
"""Each open slide keeps a cache of tiles in memory. Reopening one is far slower than a read."""


@cache
def has_openslide() -> bool:
    """Whether OpenSlide imports, together with its compiled library."""
    try:
        import_module("openslide")
    except (ImportError, OSError):
        return False
    return True


def open_slide(path: Path, request: ReadRequest) -> StoredArray | None:
    """Read a slide's header. Return None if OpenSlide is absent, or unsuitable for this file."""
    if not has_openslide():
        return None
    openslide = import_module("openslide")
    filename = os.path.abspath(path)
    slide_format = openslide.OpenSlide.detect_format(filename)
    if slide_format is None or slide_format in _FORMATS_FOR_TIFFFILE:
        return None
    version = path.stat().st_mtime_ns, path.stat().st_size
    try:
        slide = _cached_slide(filename, version)
    except openslide.OpenSlideError:  # It is truncated, or of an unsupported kind (fluorescence).
        return None
    request.check_single_series()
    level = request.choose_level(slide.level_count)
    width, height = slide.level_dimensions[level]
    full_width, full_height = slide.dimensions
    sizes = {axis: (slide.properties.get(f"openslide.mpp-{axis.lower()}"), "µm") for axis in "YX"}
    return StoredArray(
        path,
        (height, width, 3),
        np.dtype(np.uint8),
        "YXC",
        partial(_read_window, filename, version, level),
        is_transparent=True,
        grid=grid_from_sizes(sizes).downsampled(full_height / height, full_width / width),
    )


@lru_cache(maxsize=_MAX_OPEN_SLIDES)
def _cached_slide(filename: str, version: tuple[int, int]) -> Any:
    """Return an open slide, which threads may share.

    `version` is the file's modification time and size. It is part of the cache's key, so that a
    file that has changed is opened again.
    """
    return import_module("openslide").OpenSlide(filename)


def _read_window(filename: str, version: tuple[int, int], level: int, index: Index) -> MaskedPixels:
    slide = _cached_slide(filename, version)
    rows, columns = index[:2]
    # OpenSlide takes the corner in pixels of level 0, but the size in pixels of the chosen level.
    factor = slide.level_downsamples[level]
    corner = round(columns.start * factor), round(rows.start * factor)
    size = columns.stop - columns.start, rows.stop - rows.start
    return split_alpha(np.asarray(slide.read_region(corner, level, size)))
