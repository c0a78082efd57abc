"""Measure the superpixels for ``--regions`` and ``--polygons``, and write the table as CSV.

`seedscv.region_stats` does the measuring. This module chooses its columns from the flags, and takes
the pixel size for ``--physical`` from the file.
"""

import argparse
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import IO, Any

import numpy as np

import seedscv
from seedscv._app.files import Raster, naming_file_in_errors, write_csv
from seedscv._app.files.geo.polygons import SUPERPIXEL_LAYER, check_polygons
from seedscv._app.files.physical_size import physical_pixel_size
from seedscv._core.warning import warn
from seedscv._regions.columns import BOUNDARY_COLUMN, Columns, Table
from seedscv._regions.tiles import MapTasks, measure_tiles

_ROWS_PER_CHUNK = 4096
"""Rows converted to Python numbers at a time. A whole table would take four times its memory."""


@dataclass(frozen=True)
class RegionMeasurer:
    """Makes the table of regions for one image or volume, with the columns that were asked for."""

    columns: Columns
    start_label: int
    unit: str | None
    """The unit of the physical columns: "" if it is unknown, and None without ``--physical``."""
    map_transform: Any
    """The 3×3 matrix from (column, row, 1) to map coordinates, or None if they are not wanted."""

    @classmethod
    def from_flags(cls, image: Raster, args: argparse.Namespace) -> "RegionMeasurer":
        """Choose the columns. This needs only the header, so it can fail before segmenting."""
        # --perimeter and --surface are synonyms, but the library takes only the one that fits.
        boundary = BOUNDARY_COLUMN[image.dimensions]
        extra = [
            boundary if name in BOUNDARY_COLUMN.values() else name for name in args.extra or ()
        ]
        if not args.physical:
            spacing = unit = None
        elif args.spacing is not None and len(args.spacing) == image.dimensions:
            spacing, unit = args.spacing, ""
        else:
            spacing, unit = physical_pixel_size(image)
        columns = Columns.from_arguments(extra, spacing, image.dimensions, True)
        map_transform = _map_transform(image) if args.physical else None
        return cls(columns, args.start_label or 0, unit, map_transform)

    def measure(self, labels: Any, values: Any) -> Table:
        """Return the table for arrays in memory."""
        table = seedscv.region_stats(
            labels,
            values,
            start_label=self.start_label,
            extra=self.columns.extra,
            spacing=self.columns.spacing,
        )
        return self._with_file_columns(table)

    def measure_in_tiles(self, labels: Any, values: Any, parallel_map: MapTasks) -> Table:
        """Return the table for arrays on disk, which are read one tile at a time."""
        table = measure_tiles(labels, values, self.start_label, self.columns, parallel_map)
        return self._with_file_columns(table)

    def _with_file_columns(self, table: Table) -> Table:
        """Add the columns that come from the file's metadata: the unit and map coordinates."""
        if self.unit is not None:
            table = table | {"unit": np.full(len(table["label"]), self.unit, object)}
        if self.map_transform is not None:
            # A centroid counts from the first pixel's centre, and the transform from its corner.
            pixels = np.array([table["centroid_col"], table["centroid_row"]]) + 0.5
            x, y = self.map_transform[:2, :2] @ pixels + self.map_transform[:2, 2:]
            table = table | {"map_centroid_x": x, "map_centroid_y": y}
        return table


def _map_transform(image: Raster) -> Any:
    """Return the image's transform. Warn if it is georeferenced in some other way."""
    georeferencing = image.georeferencing
    if georeferencing.is_georeferenced and georeferencing.transform is None:
        warn(
            "the table has no map coordinates, because the image's georeferencing was not read as "
            "an affine transform. Project the image first, for example with gdalwarp"
        )
    return georeferencing.transform


def check_polygon_output(path: Path, image: Raster, layer: str = SUPERPIXEL_LAYER) -> None:
    """Refuse, before segmenting, polygons that cannot be written in the image's coordinates."""
    with naming_file_in_errors(image.stored.path):
        placement = image.georeferencing.as_rasterio_arguments()
    check_polygons(path, placement, layer)


def write_region_table(
    path: Path, columns: list[str], tables: Iterable[tuple[Path, Table]]
) -> None:
    """Write a row for each region of each (image, table). A column that a table lacks is empty."""

    def rows() -> Iterator[tuple[object, ...]]:
        for image, table in tables:
            for start in range(0, len(table["label"]), _ROWS_PER_CHUNK):
                stop = start + _ROWS_PER_CHUNK
                cells = [
                    table[name][start:stop].tolist() if name in table else repeat(None)
                    for name in columns
                ]
                yield from zip(repeat(str(image)), *cells)

    write_csv(path, ["file", *columns], rows())


class BatchRegionTable:
    """Collects the regions of many images for one CSV file.

    The header is known only at the end, because images can have different numbers of channels.
    Until then the tables wait in `temporary_file`, so that memory does not grow with the batch.
    """

    def __init__(self, path: Path, temporary_file: IO[bytes]) -> None:
        self._path = path
        self._temporary_file = temporary_file
        self._columns: list[str] = []
        self._n_images = 0

    def add(self, image: Path, table: Table) -> None:
        """Store the regions of one more image."""
        pickle.dump((image, table), self._temporary_file)
        self._n_images += 1
        # The longer list decides the order, so that the columns of one statistic stay together.
        longer, shorter = sorted([self._columns, list(table)], key=len, reverse=True)
        self._columns = list(dict.fromkeys(longer + shorter))

    def write(self) -> None:
        """Write all the stored regions to the CSV file."""
        self._temporary_file.seek(0)
        tables = (pickle.load(self._temporary_file) for _ in range(self._n_images))
        write_region_table(self._path, self._columns, tables)
