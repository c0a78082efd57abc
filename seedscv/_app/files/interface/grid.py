"""The pixel grid of a file: the size of its pixels, and its position in a specimen or a patient.

A position on a map is kept apart, in `geo.georeferencing`.

A reader reports only what its file really states. It has four ways to qualify a pixel size:

- The size is unknown: leave the axis out of `spacing`. Never pass on a library's default of 1.
- The size is only a proportion: give it the unit `NO_UNIT`.
- The size is stated, but is not the object's true size: give the reason in `not_physical`.
- The size is probably true, but rests on an assumption: describe that in `caveat`.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from seedscv._app.files.interface.units import MICROMETRES, NO_UNIT, length_unit
from seedscv._app.files.interface.units import millimetres_in as millimetres_in


@dataclass(frozen=True, eq=False)
class PixelGrid:
    """What a file states about its axes "Z", "Y" and "X". By default, nothing is known."""

    spacing: dict[str, float] = field(default_factory=dict)
    """The size of a pixel along each axis. It is in micrometres, unless the unit is `NO_UNIT`."""
    units: dict[str, str] = field(default_factory=dict)
    """The unit in which the file gave each size: a key of `MICROMETRES`, or `NO_UNIT`."""
    origin: dict[str, float] = field(default_factory=dict)
    """The position of the first pixel's centre, in the same unit as `spacing`."""
    affine: Any = None
    """A 4×4 matrix from voxel indices (x, y, z, 1) to the patient's RAS coordinates in mm."""
    header: Any = None
    """What labels in the same format must copy: a NIfTI header, or a NRRD's line of units."""
    not_physical: str = ""
    """Why the spacing is not the object's true size. `--physical` refuses with this reason.

    It is a clause that can follow "because", such as "its pixel size is that of the detector".
    """
    caveat: str = ""
    """A warning that `--physical` gives when it uses the spacing."""

    @property
    def has_unit(self) -> bool:
        """Whether the spacing is a length, and not only a proportion."""
        return any(unit in MICROMETRES for unit in self.units.values())

    def in_own_unit(self, lengths: dict[str, float], axis: str, otherwise: float) -> float:
        """Convert an entry of `spacing` or `origin` back to the unit that the file used.

        If `lengths` has no entry for the axis, return `otherwise`.
        """
        if axis not in lengths:
            return otherwise
        return _from_micrometres(lengths[axis], self.units.get(axis, NO_UNIT))

    def upright_affine(self, factor: float = 1) -> Any:
        """Build an axis-aligned 4×4 affine from the spacing and the origin, times `factor`.

        An axis of unknown size gets the smallest size that is known.
        """
        finest = min(self.spacing.values(), default=1)
        sizes = [factor * self.spacing.get(axis, finest) for axis in "XYZ"]
        affine = np.diag([*sizes, 1.0])
        affine[:3, 3] = [factor * self.origin.get(axis, 0) for axis in "XYZ"]
        return affine

    def with_spacing(self, sizes: tuple[float, ...]) -> "PixelGrid":
        """Return a copy with the user's (Y, X) or (Z, Y, X) pixel size, whose unit is unknown."""
        origin = {axis: self.in_own_unit(self.origin, axis, 0) for axis in self.origin}
        spacing = dict(zip("ZYX"[-len(sizes) :], sizes, strict=True))
        return replace(self, spacing=spacing, units={}, origin=origin, not_physical="", caveat="")

    def pixel_sides(self, axes: str) -> tuple[tuple[float, ...], str] | None:
        """Return the sizes along `axes` in the file's unit for X, and the name of that unit.

        The name is empty if there is no unit. The result is None if any size is unknown.
        """
        if not self.spacing.keys() >= set(axes):
            return None
        unit = self.units.get("X", NO_UNIT)
        sides = tuple(_from_micrometres(self.spacing[axis], unit) for axis in axes)
        return sides, "" if unit == NO_UNIT else unit

    def transposed(self) -> "PixelGrid":
        """Return the grid of the image with Y and X exchanged. Its position is dropped."""
        exchanged = {"Z": "Z", "Y": "X", "X": "Y"}
        return PixelGrid(
            spacing={exchanged[axis]: size for axis, size in self.spacing.items()},
            units={exchanged[axis]: unit for axis, unit in self.units.items()},
            not_physical=self.not_physical,
            caveat=self.caveat,
        )

    def downsampled(self, row_factor: float, column_factor: float) -> "PixelGrid":
        """Return the grid of a pyramid level whose pixels are taller and wider by these factors."""
        factors = {"Z": 1, "Y": row_factor, "X": column_factor}
        spacing = {axis: size * factors[axis] for axis, size in self.spacing.items()}
        return replace(self, spacing=spacing)


def _from_micrometres(length: float, unit: str) -> float:
    """Convert a length to `unit`. Keeping 15 digits removes the round trip's rounding error."""
    return float(f"{length / MICROMETRES.get(unit, 1):.15g}")


def grid_from_sizes(
    sizes: dict[str, tuple[Any, Any]], origin: dict[str, float] | None = None
) -> PixelGrid:
    """Build a grid from a (size, unit) pair for each axis, both as the file spells them.

    A size that is not a positive number is unknown. An axis whose unit is None or empty takes the
    unit of the other axes. `origin` is in the unit of each axis.
    """
    stated = {axis: pair for axis, pair in sizes.items() if axis in "ZYX" and _is_size(pair[0])}
    units = {axis: length_unit(spelling) for axis, (_, spelling) in stated.items()}
    common_unit = next(filter(None, map(units.get, "XYZ")), NO_UNIT)
    grid = PixelGrid()
    for axis, (size, spelling) in stated.items():
        if spelling and units[axis] is None and common_unit != NO_UNIT:
            continue  # A size in seconds or pixels cannot be compared with the others' lengths.
        unit = units[axis] or common_unit
        grid.units[axis] = unit
        grid.spacing[axis] = float(size) * MICROMETRES.get(unit, 1)
        if origin and origin.get(axis):
            grid.origin[axis] = origin[axis] * MICROMETRES.get(unit, 1)
    return grid


def _is_size(value: Any) -> bool:
    try:
        return 0 < float(value) < math.inf
    except (TypeError, ValueError):
        return False


def grid_from_affine(affine: Any, axes: str, unit: str = "millimeter") -> PixelGrid:
    """Build a scan's grid from its 4×4 voxel-to-RAS affine, whose lengths are in `unit`.

    Only the axes named in `axes` get a size, so leave out any that the file does not state.
    """
    steps = zip("XYZ", np.linalg.norm(affine[:3, :3], axis=0), strict=True)
    grid = grid_from_sizes({axis: (size, unit) for axis, size in steps if axis in axes})
    to_millimetres = np.diag([millimetres_in(length_unit(unit) or NO_UNIT)] * 3 + [1])
    return replace(grid, affine=to_millimetres @ affine)
