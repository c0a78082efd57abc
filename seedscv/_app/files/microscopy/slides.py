"""Whole slides, through OpenSlide, which knows each scanner's colours and how its tiles overlap."""

import os
from functools import cache, lru_cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.interface.grid import grid_from
from seedscv._app.files.interface.picture import Picture, split_alpha
from seedscv._app.files.interface.request import Request
from seedscv._app.files.interface.stored import Index, Stored

_LEFT_TO_TIFFFILE = (None, "generic-tiff", "leica")
"""OpenSlide cuts other TIFFs to 8-bit colour, and sets Leica's scans in an empty frame."""


@cache
def has_openslide() -> bool:
    """Whether OpenSlide imports, with its compiled library."""
    try:
        import_module("openslide")
    except (ImportError, OSError):
        return False
    return True


def open_slide(path: Path, request: Request) -> Stored | None:
    """Read a slide's header. None if it is no slide for OpenSlide, or that is not installed."""
    if not has_openslide():
        return None
    openslide, name = import_module("openslide"), os.path.abspath(path)
    if openslide.OpenSlide.detect_format(name) in _LEFT_TO_TIFFFILE:
        return None
    version = path.stat().st_mtime_ns, path.stat().st_size
    try:
        slide = _slide(name, version)
    except openslide.OpenSlideError:  # A kind that it lacks, such as fluorescence, or a cut file.
        return None
    request.series_among([""])
    level = request.level_among(slide.level_count)
    (width, height), (full_width, full_height) = slide.level_dimensions[level], slide.dimensions
    sizes = {axis: (slide.properties.get(f"openslide.mpp-{axis.lower()}"), "µm") for axis in "YX"}
    return Stored(
        path,
        (height, width, 3),
        np.dtype(np.uint8),
        "YXC",
        partial(_decode, name, version, level),
        is_transparent=True,  # where nothing was scanned
        grid=grid_from(sizes).reduced(full_height / height, full_width / width),
    )


@lru_cache(maxsize=4)
def _slide(name: str, version: tuple[int, int]) -> Any:
    """Kept open, as that takes far longer than a window does. Threads may share it."""
    return import_module("openslide").OpenSlide(name)


def _decode(name: str, version: tuple[int, int], level: int, index: Index) -> Picture:
    slide, (rows, columns) = _slide(name, version), index[:2]
    factor, width = slide.level_downsamples[level], columns.stop - columns.start
    corner = round(columns.start * factor), round(rows.start * factor)  # in level 0
    return split_alpha(
        np.asarray(slide.read_region(corner, level, (width, rows.stop - rows.start)))
    )
