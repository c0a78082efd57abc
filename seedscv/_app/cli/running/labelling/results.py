"""Write the outputs of ``seedscv label`` for one input, and describe its classes.

An *object* is a connected component of one class. Its pixels are joined through their sides, and
its voxels through their faces. The *class map* holds the class number of each pixel, and the
*legend* lists each class's number, name and colour.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.cli.planning.plan import WorkItem
from seedscv._app.cli.running.batch import ItemResult
from seedscv._app.cli.running.loading import options_from_file
from seedscv._app.cli.running.pictures import write_class_picture
from seedscv._app.cli.running.region_table import (
    RegionMeasurer,
    check_polygon_output,
    write_region_table,
)
from seedscv._app.cli.segmentation_flags import segmentation_options
from seedscv._app.files import Raster, check_labels_fit
from seedscv._app.files.geo.polygons import CLASS_LAYER, write_polygons
from seedscv._app.files.strokes.legend import Legend
from seedscv._app.files.volume import write_label_volume
from seedscv._app.files.writing.chunks import ChunkRunner
from seedscv._app.files.writing.probabilities import check_probability_format, write_probabilities
from seedscv._core.arrays import Labels
from seedscv._core.components import connected_components
from seedscv._regions.columns import Table


class ResultWriter:
    """Writes one input's outputs.

    The constructor raises an error if an output's format cannot hold this image's results.
    With `return_table`, the objects are also measured for a table of the whole batch.
    """

    def __init__(
        self,
        item: WorkItem,
        image: Raster,
        legend: Legend,
        args: argparse.Namespace,
        return_table: bool,
    ) -> None:
        (self.paths,) = item.outputs
        self._source = item.image
        self._image = image
        self._legend = legend
        self._args = args
        self._return_table = return_table
        self._measurer = RegionMeasurer.from_flags(image, args)
        if "output" in self.paths:
            check_classes_fit(self.paths["output"], legend)
        if "probabilities" in self.paths:
            check_probability_format(self.paths["probabilities"], image.dimensions)
        if "polygons" in self.paths:
            check_polygon_output(self.paths["polygons"], image, CLASS_LAYER)

    @property
    def needs_whole_image(self) -> bool:
        """Whether `finish` needs the class map and the pixels in memory."""
        return self._needs_objects or "overlay" in self.paths

    @property
    def _needs_objects(self) -> bool:
        return self._return_table or "objects" in self.paths or "polygons" in self.paths

    def write_class_map(self, class_map: Any, run: ChunkRunner | None = None) -> None:
        """Write ``-o``, if it was given. `run` computes a Dask array."""
        if "output" in self.paths:
            legend = self._legend
            path = self.paths["output"]
            write_label_volume(
                path, class_map, legend.unmarked, self._image, run=run, palette=legend.palette
            )

    def write_probabilities(
        self, maps: Any, numbers: NDArray[Any], run: ChunkRunner | None = None
    ) -> None:
        """Write ``--probabilities``. The last axis of `maps` has the classes with these numbers."""
        names = [_title_of(number, self._legend) for number in numbers.tolist()]
        write_probabilities(self.paths["probabilities"], maps, names, self._image, run)

    def finish(self, class_map: NDArray[Any] | None, pixels: Any) -> ItemResult:
        """Write the overlay, the objects and the polygons.

        The arrays may be None if none of these was requested.
        """
        result = ItemResult(self._source, written=list(self.paths.values()))
        if class_map is None:
            result.summary = describe_classes(self._legend)
            return result
        indices = self._legend.to_indices(class_map)
        areas = np.bincount(indices.ravel(), minlength=len(self._legend.classes) + 1)[1:]
        result.summary = describe_classes(self._legend, areas)
        if "overlay" in self.paths:
            options = options_from_file(self._image) | segmentation_options(self._args)
            colours = self._legend.colours
            write_class_picture(
                self.paths["overlay"], self._image, pixels, indices, colours, options
            )
        if self._needs_objects:
            objects, table = self._measure_objects(indices, pixels)
            self._write_objects(objects, table)
            if self._return_table:
                result.region_tables.append(table)
        return result

    def _measure_objects(self, indices: NDArray[Any], pixels: Any) -> tuple[Labels, Table]:
        """Return the label map of the objects, and their table with the class of each."""
        # `indices` counts the classes from 1. Subtracting 1 gives their position in the legend.
        positions = indices.astype(np.int16) - 1
        objects, count = connected_components(positions)
        position_by_object = np.empty(count + 1, np.intp)  # The last entry takes the label -1.
        position_by_object[objects] = positions
        table = self._measurer.measure(objects, pixels)
        row_positions = position_by_object[table["label"]]
        first_columns: Table = {
            "label": table["label"],
            "class": self._legend.numbers[row_positions],
        }
        names = [each.name or "" for each in self._legend.classes.values()]
        if any(names):
            first_columns["class_name"] = np.array(names, object)[row_positions]
        return objects, first_columns | table

    def _write_objects(self, objects: Labels, table: Table) -> None:
        if "objects" in self.paths:
            write_region_table(self.paths["objects"], list(table), [(self._source, table)])
        if "polygons" in self.paths:
            placement = self._image.georeferencing.as_rasterio_arguments()
            write_polygons(self.paths["polygons"], objects, table, 0, placement, CLASS_LAYER)


def check_classes_fit(path: Path, legend: Legend) -> None:
    """Refuse a format that cannot hold the class numbers."""
    check_labels_fit(path, min(legend.classes), max(legend.classes))


def describe_classes(legend: Legend, areas: NDArray[Any] | None = None) -> str:
    """Return a line for each class with its number, name and colour, and its share of `areas`."""
    lines = []
    for index, (number, colour) in enumerate(zip(legend.classes, legend.colours, strict=True)):
        share = "" if areas is None else f": {areas[index] / max(areas.sum(), 1):.1%}"
        lines.append(f"{_title_of(number, legend)} (#{colour.tobytes().hex()}){share}")
    return "\n".join(lines)


def _title_of(number: int, legend: Legend) -> str:
    name = legend.classes[number].name
    return f"class {number}, {name}" if name else f"class {number}"
