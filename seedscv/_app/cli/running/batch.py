"""Process all the inputs of ``seedscv segment`` or ``seedscv label`` on a pool of threads.

An input that fails is reported, and the others still run. This module also shows the progress,
collects the regions of all the inputs into one table, and prints the summary.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from tqdm import tqdm

from seedscv._app.cli.messages import USER_ERRORS, notes_about, one_line_message
from seedscv._app.cli.planning.plan import FilePlan, WorkItem
from seedscv._app.cli.running.region_table import BatchRegionTable
from seedscv._core.thread_map import ordered_map
from seedscv._core.workspace import available_cores
from seedscv._regions.columns import Table


@dataclass
class ItemResult:
    """What was made from one input."""

    image: Path
    summary: str = ""
    """What to print about it if it is the only input."""
    was_skipped: bool = False
    """Whether all the input's outputs already existed."""
    written: list[Path] = field(default_factory=list)
    region_tables: list[Table] = field(default_factory=list)
    """The measurements of each label map, if the plan has tables of the whole batch."""


def report_search_problems(plan: FilePlan) -> None:
    """Print a message for each argument that gave no image."""
    for problem in plan.problems:
        print(f"seedscv: {problem}", file=sys.stderr)
    if not plan.items and not plan.problems:
        raise ValueError("none of the inputs is an image")


def run_batch(
    plan: FilePlan, args: argparse.Namespace, process: Callable[[WorkItem], ItemResult]
) -> int:
    """Call `process` for every input. Return the exit status: 1 if any failed, or else 0."""
    if not plan.items:
        return 1
    with ExitStack() as temporary_files:
        tables = [
            BatchRegionTable(path, temporary_files.enter_context(tempfile.TemporaryFile()))
            for path in plan.batch_tables
        ]
        results = _process_items(plan, args, process, tables)
        if results:
            for table in tables:
                table.write()
    if not args.quiet:
        _print_summary(plan, results)
    has_failures = plan.problems or len(results) < len(plan.items)
    return 1 if has_failures else 0


def count_workers(plan: FilePlan, args: argparse.Namespace) -> int:
    """Return the number of inputs that are processed at the same time."""
    # Volumes run one at a time by default, because each can take much of the memory.
    default_workers = 1 if any(item.is_volume for item in plan.items) else available_cores()
    return min(args.workers or default_workers, len(plan.items))


def shows_progress(args: argparse.Namespace) -> bool:
    """Whether to draw progress bars."""
    return not args.quiet and sys.stderr.isatty()


def has_only_volumes(plan: FilePlan) -> bool:
    """Whether there are inputs, and all of them are volumes."""
    return bool(plan.items) and all(item.is_volume for item in plan.items)


def _input_noun(plan: FilePlan) -> str:
    return "volume" if has_only_volumes(plan) else "image"


def _process_items(
    plan: FilePlan,
    args: argparse.Namespace,
    process: Callable[[WorkItem], ItemResult],
    tables: list[BatchRegionTable],
) -> list[ItemResult]:
    """Process the items, and return the results of those that succeed. Print the others' errors."""

    def try_item(item: WorkItem) -> ItemResult | str:
        """Return the item's result, or the message of its error."""
        try:
            with notes_about(item.image):
                return process(item)
        except USER_ERRORS as error:
            # A missing package would fail the other inputs too, so it ends the run. The exception
            # is a volume among images, because images do not need the packages that volumes do.
            if isinstance(error, ImportError) and item.is_volume == has_only_volumes(plan):
                raise
            prefix = f"{item.image}: "
            return prefix + one_line_message(error).removeprefix(prefix)

    succeeded = []
    attempts = ordered_map(try_item, plan.items, count_workers(plan, args))
    hide_bar = len(plan.items) == 1 or not shows_progress(args)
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
        print(result.summary)
        for path in result.written:
            print(f"wrote {path}")
    if results:
        for path in plan.batch_tables:
            print(f"wrote {path}")
