"""How large the pixels are, and where they lie in the specimen or the patient."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

NO_UNIT = "pixel"
_LENGTHS = {
    "picometer": (1e-6, "pm"),
    "angstrom": (1e-4, "å a ångström"),
    "nanometer": (1e-3, "nm"),
    "micrometer": (1, r"µm μm um \u00b5m \u03bcm micron"),
    "millimeter": (1e3, "mm"),
    "centimeter": (1e4, "cm"),
    "decimeter": (1e5, "dm"),
    "meter": (1e6, "m"),
    "kilometer": (1e9, "km"),
    "inch": (25_400, "in inches"),
    "foot": (304_800, "ft feet"),
    "yard": (914_400, "yd"),
}
MICROMETRES = {name: size for name, (size, _) in _LENGTHS.items()}
"""The units of length, by their names in OME-Zarr."""
_SPELLINGS = {
    spelling + plural: name
    for name, (_, others) in _LENGTHS.items()
    for spelling in (name, name.replace("meter", "metre"), *others.split())
    for plural in ("", "s" * (len(spelling) > 2))
}


@dataclass(frozen=True, eq=False)
class Grid:
    """What a file states along the axes Z, Y and X. The default is nothing."""

    spacing: dict[str, float] = field(default_factory=dict)
    """The size of a pixel: in micrometres, if it has a unit."""
    units: dict[str, str] = field(default_factory=dict)
    """The unit in which the file gave each size: one of `MICROMETRES`, or `NO_UNIT`."""
    origin: dict[str, float] = field(default_factory=dict)
    """The centre of the first pixel, measured as `spacing` is."""
    affine: Any = None
    """From (x, y, z, 1) in voxels to millimetres rightwards, forwards and up in the patient."""
    header: Any = None
    """What labels in the same format copy: a NIfTI header, or the line of a NRRD's units."""

    @property
    def has_unit(self) -> bool:
        """Whether the spacing is a length, and not only a proportion."""
        return any(unit in MICROMETRES for unit in self.units.values())

    def in_own_unit(self, lengths: dict[str, float], axis: str, otherwise: float) -> float:
        """The `spacing` or `origin` along an axis, as the file gave it."""
        if axis not in lengths:
            return otherwise
        return float(f"{lengths[axis] / MICROMETRES.get(self.units.get(axis, ''), 1):.15g}")

    def upright_affine(self, factor: float = 1) -> Any:
        """The spacing and the origin as a 4×4 matrix. An axis without a size gets the finest."""
        finest = min(self.spacing.values(), default=1)
        affine = np.diag([*(factor * self.spacing.get(axis, finest) for axis in "XYZ"), 1.0])
        affine[:3, 3] = [factor * self.origin.get(axis, 0) for axis in "XYZ"]
        return affine

    def with_spacing(self, sizes: tuple[float, ...]) -> "Grid":
        """With the sizes along any Z, Y and X that a user gave, in a unit of their own."""
        origin = {axis: self.in_own_unit(self.origin, axis, 0) for axis in self.origin}
        spacing = dict(zip("ZYX"[-len(sizes) :], sizes, strict=True))
        return replace(self, spacing=spacing, units={}, origin=origin)

    def pixel_sides(self, axes: str) -> tuple[tuple[float, ...], str] | None:
        """The spacing in the unit that the file gave for X, and that unit, if it has all axes."""
        if not self.spacing.keys() >= set(axes):
            return None
        unit = self.units.get("X", "")
        sizes = (self.spacing[axis] / MICROMETRES.get(unit, 1) for axis in axes)
        return tuple(float(f"{size:.15g}") for size in sizes), unit if unit in MICROMETRES else ""

    def transposed(self) -> "Grid":
        """With Y and X exchanged, for a picture that is turned upright."""
        other = {"Z": "Z", "Y": "X", "X": "Y"}
        spacing = {other[axis]: size for axis, size in self.spacing.items()}
        return Grid(spacing, {other[axis]: unit for axis, unit in self.units.items()})

    def reduced(self, down: float, across: float) -> "Grid":
        """That of a pyramid's level, whose pixels are so many times as high and as wide."""
        factors = {"Z": 1, "Y": down, "X": across}
        spacing = {axis: size * factors[axis] for axis, size in self.spacing.items()}
        return replace(self, spacing=spacing)


def grid_from(sizes: dict[str, tuple[Any, Any]], origin: dict[str, float] | None = None) -> Grid:
    """From a size and its unit for each axis. What is no size is left out."""
    named = {axis: _SPELLINGS.get(str(unit).strip().lower()) for axis, (_, unit) in sizes.items()}
    usual = next(filter(None, map(named.get, "XYZ")), NO_UNIT)  # for an axis that names none
    grid = Grid()
    for axis, (size, _) in sizes.items():
        unit = named[axis] or usual
        try:
            length = float(size) * MICROMETRES.get(unit, 1)
        except (TypeError, ValueError):
            continue
        if axis in "ZYX" and 0 < length < float("inf"):
            grid.spacing[axis], grid.units[axis] = length, unit
            if origin and origin.get(axis):
                grid.origin[axis] = origin[axis] * MICROMETRES.get(unit, 1)
    return grid


def placed(affine: Any, axes: str, unit: str = "millimeter") -> Grid:
    """The grid of a scan with these axes, whose affine has its lengths in this unit."""
    sizes = zip("XYZ", np.linalg.norm(affine[:3, :3], axis=0), strict=True)
    grid = grid_from({axis: (size, unit) for axis, size in sizes if axis in axes})
    return replace(grid, affine=np.diag([millimetres_in(unit)] * 3 + [1]) @ affine)


def millimetres_in(unit: str) -> float:
    """A scan without a unit is taken to be in millimetres."""
    return MICROMETRES.get(unit, 1e3) / 1e3
