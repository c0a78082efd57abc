"""Zarr arrays, groups that hold one image, and OME-Zarr pyramids."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from seedscv._core.extras import require
from seedscv._files.errors import UnreadableError
from seedscv._files.geo.georeferencing import from_zarr
from seedscv._files.kinds import is_zarr
from seedscv._files.picture import Picture
from seedscv._files.stored import Index, Stored, spacing_from

_LETTERS = {
    name: letter
    for letter, names in {
        "Y": "y lat latitude row rows height",
        "X": "x lon longitude col column columns width",
        "Z": "z depth slice plane",
        "T": "t time frame",
        "C": "c channel channels band bands rgb wavelength",
    }.items()
    for name in names.split()
}


def open_zarr(path: Path) -> Stored:
    """Open the array in a folder, or the image at full size in a group."""
    if not is_zarr(path):
        raise UnreadableError("is a folder but not a readable Zarr array; give one image")
    try:
        zarr = require("zarr", "large", "Reading Zarr")
    except ImportError as error:  # In a folder, this is one file's trouble.
        raise UnreadableError(str(error)) from error
    try:
        node = zarr.open(Path(os.path.abspath(path)), mode="r")
    except (ValueError, KeyError, TypeError, FileNotFoundError) as error:
        raise UnreadableError(f"is not a readable Zarr array ({error})") from error
    names: Any = None
    spacing: dict[str, float] = {}
    group = node if isinstance(node, zarr.Group) else None
    if group is not None:
        node, names, spacing = _pyramid_in(group) or (_only_image_in(group), None, {})
    names = names or getattr(node.metadata, "dimension_names", None)
    return Stored(
        path,
        node.shape,
        node.dtype,
        _axes(names or node.attrs.get("_ARRAY_DIMENSIONS") or (), node.ndim),
        partial(_decode, node),
        spacing=spacing,
        georeferencing=from_zarr(path, node, group),
    )


def _decode(array: Any, index: Index) -> Picture:
    try:
        return Picture(array[index])
    except (MemoryError, OSError):
        raise
    except Exception as error:  # Each codec has its own type of exception.
        raise UnreadableError(f"has a damaged chunk ({error}); copy it again") from error


def _axes(names: Any, count: int) -> str:
    axes = "".join(_LETTERS.get(str(name).lower(), "?") for name in names)[-count:].rjust(
        count, "?"
    )
    # Beside rows and columns, an axis that is neither depth nor time holds the bands.
    return axes.replace("?", "C") if sorted(axes) == ["?", "X", "Y"] else axes


def _pyramid_in(group: Any) -> tuple[Any, list[str], dict[str, float]] | None:
    """The first level of an OME-Zarr pyramid, the names of its axes, and their spacing."""
    attributes = group.attrs.get("ome", group.attrs)
    if "bioformats2raw.layout" in attributes and "0" in group and "1" not in group:
        return _pyramid_in(group["0"])
    try:
        pyramid = attributes["multiscales"][0]
        level = pyramid["datasets"][0]
        array = group[level["path"]]
        axes = [a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes") or "tczyx"]
        names = [axis["name"] for axis in axes]
    except (KeyError, IndexError, TypeError):
        return None
    spacing: dict[str, float] = {}
    for owner in level, pyramid:
        for step in owner.get("coordinateTransformations", ()):
            # The level's scale gives the unit, and the pyramid's is a further factor.
            units = [axis.get("unit") if owner is level else None for axis in axes]
            sizes = zip(step.get("scale", ()), units, strict=False)
            found = spacing_from(dict(zip(_axes(names, len(names)), sizes, strict=False)))
            spacing |= {axis: size * spacing.get(axis, 1) for axis, size in found.items()}
    return array, names, spacing


def _only_image_in(group: Any) -> Any:
    images = [array for _, array in group.arrays() if array.ndim >= 2]
    if len(images) != 1:
        raise UnreadableError(
            f"is a Zarr group of {sorted(group.keys())}; give the path of one array in it"
        )
    return images[0]
