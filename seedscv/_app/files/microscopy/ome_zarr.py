"""The metadata of OME-Zarr, in versions 0.1 to 0.6. Labels are written in 0.5."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from seedscv._app.files.interface.grid import PixelGrid, grid_from_sizes
from seedscv._app.files.interface.units import MICROMETRES

_BY_TYPE = {"time": "t", "channel": "c"}


class Level(NamedTuple):
    """An array in a pyramid: its path, the names of its axes, and its spacing."""

    path: str
    names: list[str]
    grid: PixelGrid


def notes_of(group: Any) -> Any:
    """A group's OME attributes, which have had a key of their own since 0.5."""
    return group.attrs.get("ome", group.attrs)


def levels_of(group: Any) -> list[Level]:
    """The levels from the largest down; none if the group is no pyramid."""
    try:
        pyramid = notes_of(group)["multiscales"][0]
        systems = pyramid.get("coordinateSystems") or [pyramid]
        levels = []
        for level in pyramid["datasets"]:
            own = level.get("coordinateTransformations", [])
            target = _name(own[0].get("output")) if own else None
            system = next((one for one in systems if one.get("name") == target), systems[0])
            # Since 0.6, the pyramid's own transformations lead to further coordinate systems.
            shared = pyramid.get("coordinateTransformations", []) if system is pyramid else []
            axes = system.get("axes") or "tczyx"
            axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
            names = [_BY_TYPE.get(axis.get("type"), axis["name"]) for axis in axes]
            levels.append(Level(level["path"], names, grid_of(axes, own + shared)))
    except (KeyError, IndexError, TypeError):
        return []
    return levels


def grid_of(axes: list[dict[str, Any]], transformations: list[Any]) -> PixelGrid:
    """The spacing and the origin after these scales and translations."""
    scale, origin, is_scaled = np.ones(len(axes)), np.zeros(len(axes)), False
    for step in _in_turn(transformations):
        factors, shifts = step.get("scale", ()), step.get("translation", ())
        if len(factors) == len(axes):
            scale, origin, is_scaled = scale * factors, origin * factors, True
        elif len(shifts) == len(axes):
            origin = origin + shifts
    letters = [str(axis["name"]).upper() for axis in axes]
    space = [n for n, axis in enumerate(axes) if axis.get("type") == "space"]
    if not {"Y", "X"} <= set(letters):  # The names are free, and the order is not.
        letters = [
            dict(zip(space[::-1], "XYZ", strict=False)).get(n, "?") for n in range(len(axes))
        ]
    known = [n for n, letter in enumerate(letters) if is_scaled and letter in ("Z", "Y", "X")]
    sizes = {letters[n]: (scale[n], axes[n].get("unit")) for n in known}
    return grid_from_sizes(sizes, {letters[n]: float(origin[n]) for n in known})


def _in_turn(transformations: list[Any]) -> Iterator[Mapping[str, Any]]:
    for step in transformations:
        yield from _in_turn(step["transformations"]) if "transformations" in step else [step]


def _name(reference: Any) -> Any:
    return reference.get("name") if isinstance(reference, dict) else reference


def describe(grid: PixelGrid, letters: str) -> dict[str, Any]:
    """The `axes` and the `coordinateTransformations` of labels, in the units of their image."""
    units = {axis: {"unit": unit} for axis, unit in grid.units.items() if unit in MICROMETRES}
    steps = [{"type": "scale", "scale": [grid.in_own_unit(grid.spacing, a, 1.0) for a in letters]}]
    if grid.origin:
        shifts = [grid.in_own_unit(grid.origin, axis, 0.0) for axis in letters]
        steps.append({"type": "translation", "translation": shifts})
    axes = [{"name": axis.lower(), "type": "space"} | units.get(axis, {}) for axis in letters]
    return {"axes": axes, "coordinateTransformations": steps}


def label_image(grid: PixelGrid, letters: str, path: str) -> dict[str, Any]:
    """The attributes of a group that has labels in the array at `path`."""
    level = describe(grid, letters) | {"path": path}
    pyramid = {"name": "labels", "axes": level.pop("axes"), "datasets": [level]}
    return {"ome": {"version": "0.5", "multiscales": [pyramid], "image-label": {}}}
