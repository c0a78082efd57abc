"""Run ``seedscv segment --region-size``: segment one image or volume of any size, tile by tile.

`seedscv.large` builds a Dask array of labels, which is computed while it is written, on threads or
on a cluster. For ``--regions`` and ``--polygons``, a second pass reads those labels back from disk
and measures them.

A `WorkItem` holds the paths of the input, its outputs and its companions, which are the files of
``--mask`` and ``--edges``. Outputs are keyed by flag, so "output" is the label file of ``-o``.
A `Raster` is an opened image or volume, whose pixels are read on demand. If a file has a TIFF
orientation tag, the image is "upright" with that rotation or flip applied, and "as stored" without.
"""

import argparse
import math
import secrets
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from seedscv._app.cli.messages import notes_about
from seedscv._app.cli.planning.outputs import POLYGONS, REGIONS, TILED_LABELS
from seedscv._app.cli.planning.plan import PlanRules, WorkItem, make_plan
from seedscv._app.cli.running import volumes
from seedscv._app.cli.running.loading import describe_superpixels, open_input, options_from_file
from seedscv._app.cli.running.region_table import (
    RegionMeasurer,
    check_polygon_output,
    write_region_table,
)
from seedscv._app.cli.segmentation_flags import flag_name, segmentation_options
from seedscv._app.files import Raster, aligned_edges, aligned_labels, aligned_mask
from seedscv._app.files.geo.polygons import write_polygons
from seedscv._app.files.geo.vector_files import is_vector_file
from seedscv._app.files.read import aligned_vector_mask
from seedscv._app.files.volume import write_label_volume
from seedscv._core.checks import MAX_PIXELS
from seedscv._core.libraries.extras import require
from seedscv._core.workspace import available_cores

_RULES = PlanRules(
    outputs=(TILED_LABELS, REGIONS, POLYGONS),
    companions=("mask", "edges"),
    example_outputs="-o labels.zarr",
)
_UNSUPPORTED_OPTIONS = ("overlay", "mean_color", "init", "format", "recursive", "time_budget")


def segment_in_tiles(args: argparse.Namespace) -> int:
    """Segment the input and write its outputs. Return the exit status."""
    _check_flags(args)
    for module in "dask.array", "zarr":
        require(module, "large", "--region-size")
    (item,) = make_plan(args.inputs, args, _RULES).items
    (pending,) = item.outputs_to_write(args.skip_existing)
    if pending:
        with notes_about(item.image):
            _write_outputs(item, pending, args)
    else:
        _report(args, f"{item.image}: skipped")
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    for name in _UNSUPPORTED_OPTIONS:
        value = getattr(args, name)
        if value is not None and value is not False:  # A time budget of 0 counts as given.
            raise ValueError(
                f"{flag_name(name)} does not work with --region-size; leave it out, or use -n"
            )
    if args.scheduler is not None and not args.scheduler.strip():
        raise ValueError("--scheduler is an empty string; give an address, or leave the flag out")
    if args.scheduler is not None and args.workers is not None:
        raise ValueError(
            "--workers sets the threads of this machine; leave it out with --scheduler"
        )
    if len(args.inputs) != 1 or not args.inputs[0]:
        raise ValueError(f"--region-size takes one image, got {args.inputs}; run it once for each")
    if args.output is None:
        raise ValueError("--region-size needs -o, with a file ending in .zarr, .tif or .tiff")


def _write_outputs(item: WorkItem, pending: dict[str, Path], args: argparse.Namespace) -> None:
    """Write the outputs in `pending`. If the labels are not among them, they already exist."""
    from seedscv.large import _running

    label_path = item.outputs[0]["output"]
    start_label = args.start_label or 0
    outside_label = start_label - 1
    image = _open_with_nodata(item, args)
    as_stored = _in_stored_orientation(image)
    # The image must be measured in the orientation in which the labels are read back. A TIFF of
    # labels gets the input's orientation tag, and so is read upright. Zarr has no such tag.
    as_read_back = as_stored if label_path.suffix.lower() == ".zarr" else image

    measurer = RegionMeasurer.from_flags(as_read_back, args)
    if "polygons" in pending:
        _check_size_for_polygons(image)
        check_polygon_output(pending["polygons"], image)
    options = options_from_file(as_stored) | segmentation_options(args)
    lazy_labels = None
    if "output" in pending:
        lazy_labels = _build_lazy_labels(as_stored, item.companions(), options, args)

    if args.scheduler is None:
        scheduler = _running.on_threads(args.workers or available_cores())
    else:
        scheduler = _running.on_cluster(args.scheduler)
    with scheduler as compute:
        if lazy_labels is not None:
            run = partial(_running.run, get=compute, quiet=args.quiet)
            highest = write_label_volume(label_path, lazy_labels, outside_label, as_stored, run=run)
            summary = f"{highest - outside_label} {describe_superpixels(options)}"
            _report(args, f"{item.image}: {summary}; wrote {label_path}")
        if pending.keys() == {"output"}:
            return
        labels = aligned_labels(
            as_read_back, as_read_back.open_companion(label_path), outside_label
        )
        parallel_map = partial(_map_on_workers, compute, args.quiet)
        table = measurer.measure_in_tiles(labels, as_read_back.by_band(), parallel_map)

    if "regions" in pending:
        write_region_table(pending["regions"], list(table), [(item.image, table)])
        _report(args, f"wrote {pending['regions']}")
    if "polygons" in pending:
        placement = as_read_back.georeferencing.as_rasterio_arguments()
        write_polygons(pending["polygons"], labels.whole(), table, start_label, placement)
        _report(args, f"wrote {pending['polygons']}")


def _check_size_for_polygons(image: Raster) -> None:
    n_pixels = math.prod(image.size)
    if n_pixels > MAX_PIXELS:
        raise ValueError(
            f"--polygons works in memory, on up to {MAX_PIXELS:,} pixels, and {image.stored.path} "
            f"has {n_pixels:,}; leave it out"
        )


def _open_with_nodata(item: WorkItem, args: argparse.Namespace) -> Raster:
    """Open the input. Where `segment_tiled` cannot apply ``--nodata``, the reader applies it.

    That is so in two cases. If the file has a scale and an offset, the value refers to the stored
    numbers, which only the reader sees. With ``--gaps fill``, it must be masked in each band.
    """
    if not item.is_volume:
        volumes.refuse_volume_flags(args)
    image = open_input(item, args)
    packing = image.stored.packing
    if args.nodata is None or not (packing.is_scaled or args.gaps == "fill"):
        return image
    nodata_by_band = tuple((*values, args.nodata) for values in packing.nodata)
    stored = replace(image.stored, packing=replace(packing, nodata=nodata_by_band))
    return replace(image, stored=stored)


def _in_stored_orientation(image: Raster) -> Raster:
    """Do not apply the orientation tag of a file that is read tile by tile.

    The tag is copied to the label file instead.
    """
    return image.without_orientation() if image.stored.in_windows else image


def _build_lazy_labels(
    image: Raster, companions: dict[str, Path], options: dict[str, Any], args: argparse.Namespace
) -> Any:
    """Return the labels as a Dask array that has not been computed yet."""
    from seedscv.large import segment_tiled, segment_volume_tiled

    if args.gaps == "fill":
        pixels, mask = image.by_band(), None
    else:
        pixels, mask = image.sliceable()
    options = dict(options)
    if args.tile is not None:
        options["tile"] = args.tile
    if "mask" in companions and is_vector_file(companions["mask"]):
        mask = aligned_vector_mask(image, companions["mask"], mask)
    elif "mask" in companions:
        mask = aligned_mask(
            image, _in_stored_orientation(image.open_companion(companions["mask"])), mask
        )
    if "edges" in companions:
        edges = _in_stored_orientation(image.open_companion(companions["edges"]))
        options["edges"] = aligned_edges(image, edges)
    nodata = None if image.stored.packing.is_scaled else args.nodata
    if nodata is None and pixels.dtype.kind == "f":
        nodata = math.nan
    segment = segment_volume_tiled if image.dimensions == 3 else segment_tiled
    return segment(pixels, args.region_size, mask=mask, nodata=nodata, **options)


def _map_on_workers(
    compute: Any, quiet: bool, title: str, function: Callable[[Any], Any], items: list[Any]
) -> Any:
    """Return `function(item)` for each item, computed by Dask under a progress bar named `title`.

    The function holds the open files and can be large. It is therefore a node of the task graph,
    which Dask sends to each worker only once.
    """
    from seedscv.large._running import progress_bars

    function_key = f"{title}-{secrets.token_hex(8)}"
    tasks: Any = {
        (function_key, index): (partial(_call_with, item), function_key)
        for index, item in enumerate(items)
    }
    with progress_bars({title: list(tasks)}, quiet) as on_task_done:
        return compute({function_key: function, **tasks}, list(tasks), on_task_done)


def _call_with(item: Any, function: Callable[[Any], Any]) -> Any:
    return function(item)


def _report(args: argparse.Namespace, text: str) -> None:
    if not args.quiet:
        print(text)
