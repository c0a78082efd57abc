"""The table of regions that the flags ask for, and its CSV, for one image or a whole batch."""

import argparse
import pickle
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path
from typing import IO, Any

import numpy as np

import seedscv
from seedscv._app.files import Raster, write_csv
from seedscv._regions.columns import BORDER, Columns, Table
from seedscv._regions.tiles import Apply, measure_tiles

_ROWS_AT_ONCE = 4096
"""As Python's numbers, a whole table would take four times its memory."""
_MOST_SHEAR = 0.001


@dataclass(frozen=True)
class Measurer:
    """The columns for one image or volume, and the unit of those that are physical."""

    columns: Columns
    start_label: int
    unit: str | None

    @classmethod
    def of(cls, image: Raster, args: argparse.Namespace) -> "Measurer":
        """From the flags and the header, so that a missing pixel size is found before the work."""
        extra = [BORDER[image.dimensions] if n in BORDER.values() else n for n in args.extra or ()]
        spacing, unit = _pixel_sides(image, args) if args.physical else (None, None)
        return cls(
            Columns.checked(extra, spacing, image.dimensions, True), args.start_label or 0, unit
        )

    def whole(self, labels: Any, values: Any) -> Table:
        """The table of arrays in memory."""
        options = {"start_label": self.start_label, **vars(self.columns)}
        return self._with_unit(seedscv.region_stats(labels, values, **options))

    def by_tiles(self, labels: Any, values: Any, apply: Apply) -> Table:
        """The same table, of arrays on disk."""
        return self._with_unit(measure_tiles(labels, values, self.start_label, self.columns, apply))

    def _with_unit(self, table: Table) -> Table:
        if self.unit is None:
            return table
        return table | {"unit": np.array([self.unit], object).repeat(len(table["label"]))}


def _pixel_sides(image: Raster, args: argparse.Namespace) -> tuple[tuple[float, ...], str]:
    axes, place = "ZYX"[-image.dimensions :], image.georeferencing
    found, steps = image.grid.pixel_sides(axes), image.grid.affine
    if len(args.spacing or ()) == len(axes):
        return args.spacing, ""
    if len(axes) == 2 and place.transform is not None:
        found, steps = place.pixel_sides(), place.transform
    if found is None or found == ((1,) * len(axes), ""):
        raise ValueError(
            f"{image.stored.path}: --physical needs the size of a pixel as a length along each "
            f"axis, which the file does not state; give it as --spacing {','.join(axes)}"
        )
    if not found[1]:
        warnings.warn("it states the size of a pixel without a unit", stacklevel=1)
    if steps is not None:
        steps = steps[:-1, : len(axes)] / np.linalg.norm(steps[:-1, : len(axes)], axis=0)
        if (excess := np.linalg.det(steps.T @ steps) ** -0.5 - 1) > _MOST_SHEAR:
            warnings.warn(
                f"its axes are not at right angles, so physical sizes are {excess:.1%} too large",
                stacklevel=1,
            )
    return found


def write_regions(path: Path, columns: list[str], images: Iterable[tuple[Path, Table]]) -> None:
    """Write a row for each region, leaving empty the columns of channels that an image lacks."""

    def rows() -> Iterator[tuple[object, ...]]:
        for image, stats in images:
            for at in range(0, len(stats["label"]), _ROWS_AT_ONCE):
                some = {name: stats[name][at : at + _ROWS_AT_ONCE].tolist() for name in stats}
                yield from zip(repeat(str(image)), *(some.get(n, repeat(None)) for n in columns))

    write_csv(path, ["file", *columns], rows())


class RegionTable:
    """The regions of a batch, parked in a temporary file until all their columns are known."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._columns: list[str] = []
        self.images = 0

    def add(self, image: Path, stats: Table) -> None:
        """Keep the regions of one more image."""
        pickle.dump((image, stats), self._spool)
        self._columns = list(
            dict.fromkeys(chain(*sorted([self._columns, list(stats)], key=len, reverse=True)))
        )
        self.images += 1

    def write(self, path: Path) -> None:
        """Write all that was added."""
        self._spool.seek(0)
        write_regions(path, self._columns, (pickle.load(self._spool) for _ in range(self.images)))
