"""Reads and builds the metadata of OME-Zarr (OME-NGFF): pyramid levels, axes and pixel sizes.

An image is a Zarr group whose "multiscales" attribute lists an array for each level, with scales
and translations. These are composed into a spacing and an origin. Versions 0.1 to 0.6 are read,
and 0.5 is written.

A *level* is one resolution of the pyramid. The spacing and the origin are kept in a `PixelGrid`.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from seedscv._app.files.interface.grid import PixelGrid, grid_from_sizes
from seedscv._app.files.interface.units import MICROMETRES
from seedscv._core.axes import axis_letters

_NAME_BY_AXIS_TYPE = {"time": "t", "channel": "c"}
_AXES_BEFORE_VERSION_0_3 = "tczyx"


class PyramidLevel(NamedTuple):
    """One array of a multiscale image. Its path is relative to the image's group."""

    path: str
    axis_names: list[str]
    grid: PixelGrid


def ome_attributes(group: Any) -> Any:
    """Return a group's OME attributes. Since version 0.5, they are nested under "ome"."""
    return group.attrs.get("ome", group.attrs)


def read_levels(group: Any) -> list[PyramidLevel]:
    """Return the levels from the largest down, or [] if the group is not a multiscale image."""
    try:
        pyramid = ome_attributes(group)["multiscales"][0]
        return [_read_level(pyramid, dataset) for dataset in pyramid["datasets"]]
    except (KeyError, IndexError, TypeError):
        return []


def _read_level(pyramid: Any, dataset: Any) -> PyramidLevel:
    transformations = dataset.get("coordinateTransformations", [])
    if systems := pyramid.get("coordinateSystems"):
        # Since version 0.6, a level names the coordinate system that has its axes. The pyramid's
        # own transformations lead on from there to other systems, so they do not apply.
        output = transformations[0].get("output") if transformations else None
        name = output.get("name") if isinstance(output, dict) else output
        system = next((system for system in systems if system.get("name") == name), systems[0])
    else:
        system = pyramid
        transformations = transformations + pyramid.get("coordinateTransformations", [])
    stated_axes = system.get("axes") or _AXES_BEFORE_VERSION_0_3
    axes: list[Any] = [axis if isinstance(axis, dict) else {"name": axis} for axis in stated_axes]
    names = [_NAME_BY_AXIS_TYPE.get(axis.get("type"), axis["name"]) for axis in axes]
    return PyramidLevel(dataset["path"], names, read_grid(axes, transformations))


def read_grid(axes: list[dict[str, Any]], transformations: list[Any]) -> PixelGrid:
    """Compose scales and translations into the spacing and the origin along these axes."""
    scale = np.ones(len(axes))
    origin = np.zeros(len(axes))
    has_scale = False
    for transformation in _flatten(transformations):
        factors = transformation.get("scale", ())
        shifts = transformation.get("translation", ())
        if len(factors) == len(axes):
            scale *= factors
            origin *= factors
            has_scale = True
        elif len(shifts) == len(axes):
            origin += shifts
    if not has_scale:
        return PixelGrid()
    spatial = _spatial_axes(axes)
    has_any_unit = any(axes[index].get("unit") for index in spatial.values())
    sizes = {}
    for letter, index in spatial.items():
        unit = axes[index].get("unit")
        # A scale is required for every axis, so a 1 without a unit means "unknown" if other axes
        # do have units.
        if unit or scale[index] != 1 or not has_any_unit:
            sizes[letter] = scale[index], unit
    return grid_from_sizes(sizes, {letter: float(origin[spatial[letter]]) for letter in sizes})


def _spatial_axes(axes: list[dict[str, Any]]) -> dict[str, int]:
    """Return the indices of Z, Y and X. Axes with other names are taken to be in that order."""
    letters = axis_letters(axis["name"] for axis in axes)
    if "Y" in letters and "X" in letters:
        return {letter: index for index, letter in enumerate(letters) if letter in "ZYX"}
    in_space = [index for index, axis in enumerate(axes) if axis.get("type") == "space"]
    return dict(zip("XYZ", in_space[::-1], strict=False))


def _flatten(transformations: list[Any]) -> Iterator[Mapping[str, Any]]:
    """Yield the single transformations, in order, from a list that may hold nested sequences."""
    for transformation in transformations:
        if "transformations" in transformation:
            yield from _flatten(transformation["transformations"])
        else:
            yield transformation


def level_attributes(grid: PixelGrid, letters: str) -> dict[str, Any]:
    """Build the `axes` and `coordinateTransformations` of labels, in their image's own units."""
    axes = []
    for letter in letters:
        axis = {"name": letter.lower(), "type": "space"}
        if grid.units.get(letter) in MICROMETRES:
            axis["unit"] = grid.units[letter]
        axes.append(axis)
    scale = [grid.in_own_unit(grid.spacing, letter, 1.0) for letter in letters]
    transformations = [{"type": "scale", "scale": scale}]
    if grid.origin:
        shifts = [grid.in_own_unit(grid.origin, letter, 0.0) for letter in letters]
        transformations.append({"type": "translation", "translation": shifts})
    return {"axes": axes, "coordinateTransformations": transformations}


def label_image_attributes(grid: PixelGrid, letters: str, path: str) -> dict[str, Any]:
    """Build the attributes of a label image: a group whose only level is the array at `path`."""
    level = level_attributes(grid, letters) | {"path": path}
    pyramid = {"name": "labels", "axes": level.pop("axes"), "datasets": [level]}
    return {"ome": {"version": "0.5", "multiscales": [pyramid], "image-label": {}}}
