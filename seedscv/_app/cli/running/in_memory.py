"""Run ``seedscv segment`` on images or volumes that fit in memory: read, segment and write.

If several numbers of superpixels are asked for, the image is segmented once into a merge tree, and
each label map is a cut through that tree. The tree is a hierarchical clustering of the superpixels.

An input's *companions* are the files that ``--mask``, ``--init`` and ``--edges`` give for it.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import seedscv
from seedscv._app.cli.planning.outputs import LABELS, MEAN_COLOR, OVERLAY, POLYGONS, REGIONS
from seedscv._app.cli.planning.plan import FilePlan, PlanRules, WorkItem, make_plan
from seedscv._app.cli.running import batch, volumes
from seedscv._app.cli.running.batch import ItemResult
from seedscv._app.cli.running.loading import (
    LoadedPixels,
    describe_superpixels,
    load_companions,
    load_label_map,
    load_pixels,
    open_input,
    options_from_file,
)
from seedscv._app.cli.running.pictures import write_superpixel_picture
from seedscv._app.cli.running.region_table import (
    RegionMeasurer,
    check_polygon_output,
    write_region_table,
)
from seedscv._app.cli.segmentation_flags import segmentation_options, warn_of_unused_flags
from seedscv._app.files import Raster, check_labels_fit
from seedscv._app.files.geo.polygons import write_polygons
from seedscv._app.files.volume import write_label_volume
from seedscv._core.arrays import Labels
from seedscv._options.checked import options_from
from seedscv._regions.columns import Table

_DEFAULT_IMAGE_COUNT = 400
_DEFAULT_VOLUME_COUNT = 1000
_RULES = PlanRules(
    outputs=(LABELS, OVERLAY, MEAN_COLOR, REGIONS, POLYGONS),
    companions=("mask", "init", "edges"),
    example_outputs="-o labels.png, -o labels.nii.gz for a volume, or -o FOLDER",
    is_batch=True,
)


def segment_batch(args: argparse.Namespace) -> int:
    """Segment every input, and return the exit status."""
    plan = make_plan(args.inputs, args, _RULES, args.n_segments or ())
    options = segmentation_options(args)
    _check_flags(plan, args, options)
    batch.report_search_problems(plan)
    if batch.count_workers(plan, args) > 1:
        options = {"threads": 1} | options  # The workers already keep the cores busy.
    process = partial(
        _segment_item,
        args=args,
        options=options,
        return_tables=bool(plan.batch_tables),
        show_progress=batch.shows_progress(args) and len(plan.items) == 1,
    )
    return batch.run_batch(plan, args, process)


def _check_flags(plan: FilePlan, args: argparse.Namespace, options: dict[str, Any]) -> None:
    """Report a bad option once, before it would fail for each of the inputs."""
    if batch.has_only_volumes(plan):
        volumes.refuse_image_flags(args)
    else:
        options_from(max(args.n_segments or [1]), options)
    if plan.items and not any(item.is_volume for item in plan.items):
        volumes.refuse_volume_flags(args)
    if args.output is None:
        warn_of_unused_flags(args, {"format": "without -o, because it applies only to label maps"})


def _segment_item(
    item: WorkItem,
    args: argparse.Namespace,
    options: dict[str, Any],
    *,
    return_tables: bool,
    show_progress: bool,
) -> ItemResult:
    """Segment one input with the library's `options`, and write its outputs."""
    pending_outputs = item.outputs_to_write(args.skip_existing)
    if not any(pending_outputs) and not return_tables:
        return ItemResult(item.image, was_skipped=True)

    # Refuse what the header alone shows to be impossible, before any pixel is read.
    image = open_input(item, args)
    options = options_from_file(image) | options
    if item.is_volume:
        volumes.check_fits_in_memory(image, options)
    measurer = RegionMeasurer.from_flags(image, args)
    for pending in pending_outputs:
        if "polygons" in pending:
            check_polygon_output(pending["polygons"], image)

    pixels = load_pixels(image, options.get("gaps"))
    counts = args.n_segments or [_DEFAULT_VOLUME_COUNT if item.is_volume else _DEFAULT_IMAGE_COUNT]
    start_label = options.get("start_label", 0)
    result = ItemResult(item.image)
    label_counts = []
    labels_for_count = None
    for count, planned, pending in zip(counts, item.outputs, pending_outputs, strict=True):
        if "output" in planned and "output" not in pending:
            # The other outputs must match the existing labels, whichever options made those.
            labels = load_label_map(planned["output"], image, start_label - 1)
        else:
            if labels_for_count is None:
                labels_for_count = _segment(item, image, pixels, counts, options, show_progress)
            labels = labels_for_count(count)

        needs_table = return_tables or "regions" in pending or "polygons" in pending
        table = measurer.measure(labels, pixels.to_measure) if needs_table else {}
        _write_outputs(pending, labels, image, pixels, table, options)
        result.written.extend(pending.values())
        if return_tables:
            result.region_tables.append(table)
        # An input has no output of its own if the only output is a table of the whole batch.
        if pending or not planned:
            label_counts.append(str(int(labels.max()) - start_label + 1))
    result.was_skipped = not label_counts
    result.summary = f"{item.image}: {', '.join(label_counts)} {describe_superpixels(options)}"
    return result


def _segment(
    item: WorkItem,
    image: Raster,
    pixels: LoadedPixels,
    counts: Sequence[int],
    options: dict[str, Any],
    show_progress: bool,
) -> Callable[[int], Labels]:
    """Segment once, and return a function that gives the labels for each of ascending `counts`."""
    arrays = load_companions(item.companions(), image, pixels.is_valid)
    max_count = counts[-1]
    if "output" in item.outputs[-1]:
        start_label = options.get("start_label", 0)
        _check_label_range(
            item.outputs[-1]["output"], image, arrays["mask"], start_label, max_count
        )

    as_tree = len(counts) > 1
    result: Any
    if item.is_volume:
        result = volumes.segment_with_progress(
            pixels.to_segment, max_count, options, arrays, as_tree, show_progress
        )
    elif as_tree:
        result = seedscv.merge_tree(pixels.to_segment, max_count, **options, **arrays)
    else:
        result = seedscv.segment(pixels.to_segment, max_count, **options, **arrays)
    if not as_tree:
        return lambda count: result
    # A tree has fewer leaves than were asked for if the image has too few pixels.
    n_leaves = max(result.n_segments, 1)
    return lambda count: result.labels(min(count, n_leaves))


def _check_label_range(path: Path, image: Raster, mask: Any, start_label: int, count: int) -> None:
    """Refuse, before segmenting, a file format that cannot hold the labels that will be made."""
    n_pixels = math.prod(image.size) if mask is None else int(mask.sum())
    has_unlabelled = mask is not None and not mask.all()
    lowest = start_label - 1 if has_unlabelled else start_label
    check_labels_fit(path, lowest, start_label + min(count, n_pixels) - 1)


def _write_outputs(
    paths: dict[str, Path],
    labels: Labels,
    image: Raster,
    pixels: LoadedPixels,
    table: Table,
    options: dict[str, Any],
) -> None:
    start_label = options.get("start_label", 0)
    if "output" in paths:
        write_label_volume(paths["output"], labels, start_label - 1, image)
    for name in "overlay", "mean_color":
        if name in paths:
            write_superpixel_picture(
                paths[name], image, pixels.to_measure, labels, options, outlines=name == "overlay"
            )
    if "regions" in paths:
        write_region_table(paths["regions"], list(table), [(image.stored.path, table)])
    if "polygons" in paths:
        placement = image.georeferencing.as_rasterio_arguments()
        write_polygons(paths["polygons"], labels, table, start_label, placement)
