"""Read the strokes of all the inputs of ``seedscv label``, and give their classes common numbers.

*Strokes* are scribbles that the user painted as examples of each class, in an image or a vector
file. A *painted* input is one that has strokes. The *legend* lists each class's number, name and
colour. An input's *companions* are the files that were matched to it, such as its strokes.

Strokes that cannot be read end the whole run, because the classes would be learnt without them.
"""

import argparse
import os
from pathlib import Path
from typing import NamedTuple

from seedscv._app.cli.messages import notes_about
from seedscv._app.cli.planning.plan import FilePlan, WorkItem
from seedscv._app.cli.planning.search import absolute, companion_files_in
from seedscv._app.cli.running.loading import open_input
from seedscv._app.cli.segmentation_flags import warn_of_unused_flags
from seedscv._app.files import Raster
from seedscv._app.files.geo.vector_files import is_vector_file
from seedscv._app.files.kinds import is_hidden, is_plain_folder, is_zarr
from seedscv._app.files.raster import WindowedArray
from seedscv._app.files.strokes.classes import Strokes
from seedscv._app.files.strokes.legend import Legend, number_classes
from seedscv._app.files.strokes.reader import StrokeSettings, read_strokes
from seedscv._core.warning import warn
from seedscv._labelling.strokes import check_classes

_MAX_LISTED_FILES = 5


class PaintedInput(NamedTuple):
    """An opened image or volume that has strokes."""

    item: WorkItem
    image: Raster
    strokes: WindowedArray
    """The class number of each marked pixel, and the legend's `unmarked` elsewhere."""


class PaintedInputs(NamedTuple):
    """The painted inputs, and the classes of them all."""

    images: list[PaintedInput]
    legend: Legend


def read_painted_inputs(plan: FilePlan, args: argparse.Namespace) -> PaintedInputs:
    """Open each input that has strokes, and read those. Refuse too few or too many classes."""
    items = [item for item in plan.items if "strokes" in item.companion_matches]
    if not items:
        raise ValueError(
            f"--strokes {args.strokes} matches no input. Name each file of strokes after its "
            f"image, such as {plan.items[0].image.stem}.png, and keep them in a folder of their own"
        )
    _warn_of_unmatched_strokes(plan, args.strokes)
    is_shared = len(items) > 1 and not is_plain_folder(args.strokes)
    settings = StrokeSettings(args.unmarked, args.class_field, args.layer)
    found: list[tuple[WorkItem, Raster, Strokes]] = []
    for item in items:
        with notes_about(item.image):
            image = open_input(item, args)
        if is_shared and not image.georeferencing.is_georeferenced:
            raise ValueError(
                f"{args.strokes} could belong to several images, and {item.image} has no position "
                "on a map; give a folder with a file of strokes for each painted image"
            )
        strokes = read_strokes(item.companions()["strokes"], image, settings)
        if strokes.classes:
            found.append((item, image, strokes))
        elif len(items) > 1 and not is_shared:
            warn(f"{strokes.path} has no strokes that lie on {item.image}")
    if not found and is_vector_file(args.strokes):
        raise ValueError(
            f"no feature of {args.strokes} with a class lies on an input; check its coordinates "
            "and its coordinate system"
        )

    files = [strokes for _, _, strokes in found]
    if not any(is_vector_file(file.path) for file in files):
        reason = "on strokes that are not a .gpkg or a .geojson"
        warn_of_unused_flags(args, {"class_field": reason, "layer": reason})
    legend, class_maps = number_classes(files, args.unmarked)
    check_classes(legend.numbers, f" in {args.strokes}", legend.unmarked)
    images = [
        PaintedInput(item, image, class_map)
        for (item, image, _), class_map in zip(found, class_maps, strict=True)
    ]
    return PaintedInputs(images, legend)


def _warn_of_unmatched_strokes(plan: FilePlan, folder: Path) -> None:
    """Name the files in the folder of strokes that are not used, as they may be misnamed."""
    used = {absolute(item.image) for item in plan.items}
    for item in plan.items:
        for matches in item.companion_matches.values():
            used.update(map(absolute, matches))
    if not is_plain_folder(folder) or absolute(folder) in used:
        return
    unused = []
    for parent, subfolders, _ in os.walk(folder):
        unused += [
            str(path) for path in companion_files_in(Path(parent)) if absolute(path) not in used
        ]
        subfolders[:] = [
            name for name in subfolders if not is_hidden(name) and not is_zarr(Path(parent, name))
        ]
    if len(unused) > _MAX_LISTED_FILES:
        unused[_MAX_LISTED_FILES:] = [f"and {len(unused) - _MAX_LISTED_FILES} more"]
    if unused:
        warn(f"these strokes are matched to no input, and are not used: {', '.join(unused)}")
