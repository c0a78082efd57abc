"""Run ``seedscv segment`` over all its inputs, on a pool of threads.

An input that fails is reported, and the others still run. This module also shows the progress,
collects the regions of all the inputs into one table, and prints the summary.
"""

import argparse
import sys
import tempfile
from collections.abc import Generator
from contextlib import ExitStack, closing
from typing import Any, cast

from tqdm import tqdm

from seedscv._app.cli.messages import USER_ERRORS, notes_about, one_line_message
from seedscv._app.cli.planning.outputs import LABELS, MEAN_COLOR, OVERLAY, POLYGONS, REGIONS
from seedscv._app.cli.planning.plan import FilePlan, PlanRules, WorkItem, make_plan
from seedscv._app.cli.running import volumes
from seedscv._app.cli.running.in_memory import ItemResult, segment_item
from seedscv._app.cli.running.region_table import BatchRegionTable
from seedscv._app.cli.segmentation_flags import segmentation_options, warn_of_unused_flags
from seedscv._core.thread_map import ordered_map
from seedscv._core.workspace import available_cores
from seedscv._options.checked import options_from

_RULES = PlanRules(
    outputs=(LABELS, OVERLAY, MEAN_COLOR, REGIONS, POLYGONS),
    companions=("mask", "init", "edges"),
    example_outputs="-o labels.png, -o labels.nii.gz for a volume, or -o FOLDER",
    is_batch=True,
)


def segment_batch(args: argparse.Namespace) -> int:
    """Segment every input, and return the exit status: 1 if any of them failed, or else 0."""
    plan = make_plan(args.inputs, args, _RULES, args.n_segments or ())
    options = segmentation_options(args)
    _check_flags(plan, args, options)
    for problem in plan.problems:
        print(f"seedscv: {problem}", file=sys.stderr)
    if not plan.items:
        if not plan.problems:
            raise ValueError("none of the inputs is an image")
        return 1

    with ExitStack() as temporary_files:
        tables = [
            BatchRegionTable(path, temporary_files.enter_context(tempfile.TemporaryFile()))
            for path in plan.batch_tables
        ]
        results = _segment_items(plan, args, options, tables)
        if results:
            for table in tables:
                table.write()
    if not args.quiet:
        _print_summary(plan, results)
    has_failures = plan.problems or len(results) < len(plan.items)
    return 1 if has_failures else 0


def _check_flags(plan: FilePlan, args: argparse.Namespace, options: dict[str, Any]) -> None:
    """Report a bad option once, before it would fail for each of the inputs."""
    if _has_only_volumes(plan):
        volumes.refuse_image_flags(args)
    else:
        options_from(max(args.n_segments or [1]), options)
    if plan.items and not any(item.is_volume for item in plan.items):
        volumes.refuse_volume_flags(args)
    if args.output is None:
        warn_of_unused_flags(args, {"format": "without -o, because it applies only to label maps"})


def _has_only_volumes(plan: FilePlan) -> bool:
    return bool(plan.items) and all(item.is_volume for item in plan.items)


def _input_noun(plan: FilePlan) -> str:
    return "volume" if _has_only_volumes(plan) else "image"


def _segment_items(
    plan: FilePlan,
    args: argparse.Namespace,
    options: dict[str, Any],
    tables: list[BatchRegionTable],
) -> list[ItemResult]:
    """Segment the items, and return the results of those that succeed. Print the others' errors."""
    # Volumes run one at a time by default, because each can take much of the memory.
    default_workers = 1 if any(item.is_volume for item in plan.items) else available_cores()
    workers = min(args.workers or default_workers, len(plan.items))
    if workers > 1:
        options = {"threads": 1} | options  # The workers already keep the cores busy.
    show_progress = not args.quiet and sys.stderr.isatty()
    is_single = len(plan.items) == 1

    def try_item(item: WorkItem) -> ItemResult | str:
        """Return the item's result, or the message of its error."""
        try:
            with notes_about(item.image):
                return segment_item(
                    item,
                    args,
                    options,
                    return_tables=bool(tables),
                    show_progress=show_progress and is_single,
                )
        except USER_ERRORS as error:
            # A missing package would fail the other inputs too, so it ends the run. The exception
            # is a volume among images, because images do not need the packages that volumes do.
            if isinstance(error, ImportError) and item.is_volume == _has_only_volumes(plan):
                raise
            prefix = f"{item.image}: "
            return prefix + one_line_message(error).removeprefix(prefix)

    succeeded = []
    attempts = ordered_map(try_item, plan.items, workers)
    hide_bar = is_single or not show_progress
    with (
        # After Ctrl-C, closing the generator drops the waiting items and lets running ones finish.
        closing(cast(Generator[object, None, None], attempts)),
        tqdm(attempts, total=len(plan.items), unit=_input_noun(plan), disable=hide_bar) as progress,
    ):
        for result in progress:
            if isinstance(result, str):
                progress.write(f"seedscv: {result}", file=sys.stderr)
                continue
            for table, regions in zip(tables, result.region_tables, strict=True):
                table.add(result.image, regions)
            result.region_tables.clear()  # They are on disk now, so memory does not grow.
            succeeded.append(result)
    return succeeded


def _print_summary(plan: FilePlan, results: list[ItemResult]) -> None:
    n_skipped = sum(result.was_skipped for result in results)
    if len(plan.items) > 1:
        totals = {
            "done": len(results) - n_skipped,
            "skipped": n_skipped,
            "failed": len(plan.items) - len(results),
        }
        summary = ", ".join(f"{total} {word}" for word, total in totals.items() if total)
        print(f"{len(plan.items)} {_input_noun(plan)}s: {summary}")
    elif n_skipped:
        print(f"{results[0].image}: skipped")
    elif results:
        (result,) = results
        print(f"{result.image}: {', '.join(map(str, result.label_counts))} {result.description}")
        for path in result.written:
            print(f"wrote {path}")
    if results:
        for path in plan.batch_tables:
            print(f"wrote {path}")
