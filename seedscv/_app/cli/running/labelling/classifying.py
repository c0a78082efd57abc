"""Make the class map of one input of ``seedscv label``, in memory or tile by tile.

*Strokes* are scribbles that the user painted as examples of each class. There are two methods:

- `label_painted_image` spreads an image's own strokes over its graph of superpixels, with a
  `seedscv.Labeller` (a random walker and a seeded watershed, combined with appearance models).
- `apply_classifier` runs a trained `seedscv.Classifier`, a perceptron that classifies each pixel by
  its local features. A large input is classified in tiles, with Dask.

The *legend* lists the classes, and its `unmarked` is the value for no class. An input's
*companions* are the files that go with it, such as its mask.
"""

import argparse
import math
import threading
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import seedscv
from seedscv._app.cli.planning.outputs import TILED_LABELS
from seedscv._app.cli.planning.plan import WorkItem
from seedscv._app.cli.running import volumes
from seedscv._app.cli.running.batch import ItemResult
from seedscv._app.cli.running.labelling.painted import PaintedInputs
from seedscv._app.cli.running.labelling.results import ResultWriter
from seedscv._app.cli.running.loading import (
    load_companions,
    load_pixels,
    open_input,
    open_mask,
    options_from_file,
)
from seedscv._app.cli.segmentation_flags import segmentation_options
from seedscv._app.files import Raster
from seedscv._app.files.raster import format_size
from seedscv._app.files.strokes.legend import Legend
from seedscv._core.libraries.extras import require
from seedscv._core.workspace import available_cores

_MAX_UNTILED_PIXELS = 2**26
"""A classifier works on a larger input in tiles, if the files allow. The classes are the same."""
_tiled_run = threading.Lock()
"""The tiles of one input keep all the cores busy, so only one input is tiled at a time."""


def label_painted_image(
    item: WorkItem, painted: PaintedInputs, args: argparse.Namespace
) -> ItemResult:
    """Spread the strokes over the only input, and write its outputs."""
    ((_, image, lazy_strokes),) = painted.images
    unmarked = painted.legend.unmarked
    options = options_from_file(image) | segmentation_options(args)
    if item.is_volume:
        volumes.check_fits_in_memory(image, options)
    writer = ResultWriter(item, image, painted.legend, args, return_table=False)

    pixels = load_pixels(image, args.gaps)
    arrays = load_companions(item.companions(), image, pixels.is_valid)
    make_labeller = seedscv.Labeller.of_volume if item.is_volume else seedscv.Labeller
    labeller = make_labeller(pixels.to_segment, args.n_segments, **options, **arrays)
    strokes = lazy_strokes.whole()
    class_map = labeller(strokes, unmarked=unmarked)
    writer.write_class_map(class_map)
    if "probabilities" in writer.paths:
        painted_inside = np.unique(strokes if arrays["mask"] is None else strokes[arrays["mask"]])
        writer.write_probabilities(labeller.probabilities, np.setdiff1d(painted_inside, unmarked))
    return writer.finish(class_map, pixels.to_measure)


def apply_classifier(
    item: WorkItem,
    classifier: seedscv.Classifier,
    legend: Legend,
    args: argparse.Namespace,
    return_table: bool,
) -> ItemResult:
    """Classify one input, and write its outputs."""
    image = open_input(item, args)
    if image.dimensions != classifier.ndim:
        kind, remedy = ("volumes", "add") if classifier.ndim == 3 else ("images", "leave out")
        raise ValueError(f"the classifier is for {kind}; give those, or {remedy} --volume")
    writer = ResultWriter(item, image, legend, args, return_table)
    options: dict[str, Any] = {
        "channel_axis": image.dimensions,
        "gaps": args.gaps or "drop",
        "spacing": volumes.stated_spacing(image),
    }
    if args.tile or image.is_too_large or _gains_from_tiles(image, writer):
        return _classify_in_tiles(item, image, classifier, options, writer, args)

    pixels = load_pixels(image, args.gaps)
    options["mask"] = load_companions(item.companions(), image, pixels.is_valid)["mask"]
    if "probabilities" in writer.paths:
        probabilities = classifier.probabilities(pixels.to_segment, **options)
        class_map = classifier.classes[probabilities.argmax(axis=-1)].astype(np.int32)
        class_map[~probabilities.any(axis=-1)] = legend.unmarked
        writer.write_probabilities(probabilities, classifier.classes)
    else:
        class_map = classifier(pixels.to_segment, **options).astype(np.int32)
    writer.write_class_map(class_map)
    return writer.finish(class_map, pixels.to_measure)


def check_tiled_outputs(paths: dict[str, Path]) -> None:
    """Refuse outputs that cannot be written tile by tile."""
    if not _can_write_in_tiles(paths):
        raise ValueError(
            "classifying in tiles needs -o, as .tif or .zarr, and any --probabilities as .tif; for "
            "an output folder, choose the format with --format"
        )


def _can_write_in_tiles(paths: dict[str, Path]) -> bool:
    if "probabilities" in paths and paths["probabilities"].suffix.lower() not in (".tif", ".tiff"):
        return False
    return "output" in paths and paths["output"].suffix.lower() in TILED_LABELS.endings


def _gains_from_tiles(image: Raster, writer: ResultWriter) -> bool:
    is_large = math.prod(image.size) > _MAX_UNTILED_PIXELS and image.stored.in_windows
    if not is_large or writer.needs_whole_image or not _can_write_in_tiles(writer.paths):
        return False
    return find_spec("dask") is not None


def _classify_in_tiles(
    item: WorkItem,
    image: Raster,
    classifier: seedscv.Classifier,
    options: dict[str, Any],
    writer: ResultWriter,
    args: argparse.Namespace,
) -> ItemResult:
    """Compute the maps while they are written. Any other output is made from the written map."""
    check_tiled_outputs(writer.paths)
    if writer.needs_whole_image and image.is_too_large:
        raise ValueError(
            f"--overlay, --objects and --polygons work in memory, and {format_size(image.size)} is "
            "too large for that; leave them out, or choose a smaller level, as in --select level=1"
        )
    require("dask.array", "large", "Classifying in tiles")
    from seedscv.large import _running, classify_tiled

    pixels, mask = (image.by_band(), None) if args.gaps == "fill" else image.sliceable()
    if mask_path := item.companions().get("mask"):
        mask = open_mask(mask_path, image, mask)
    nodata = math.nan if pixels.dtype.kind == "f" else None
    classify = partial(
        classify_tiled, pixels, classifier, tile=args.tile, mask=mask, nodata=nodata, **options
    )
    with _tiled_run, _running.on_threads(args.workers or available_cores()) as compute:
        run = partial(_running.run, get=compute, quiet=args.quiet, title="classifying")
        writer.write_class_map(classify().astype(np.int32), run)
        if "probabilities" in writer.paths:
            writer.write_probabilities(classify(probabilities=True), classifier.classes, run)
    if not writer.needs_whole_image:
        return writer.finish(None, None)
    class_map = image.open_companion(writer.paths["output"]).read_bands().pixels[..., 0]
    return writer.finish(class_map, image.read_masked())
