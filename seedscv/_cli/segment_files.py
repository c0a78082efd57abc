"""``seedscv segment`` over all its images: workers, progress and the exit status."""

import argparse
import logging
import sys
import tempfile
import warnings
from collections.abc import Generator
from contextlib import closing
from typing import Any, cast

from tqdm import tqdm

from seedscv._cli.messages import USER_ERRORS, describe
from seedscv._cli.options import segment_options
from seedscv._cli.plan import Job, Plan, make_plan
from seedscv._cli.region_table import RegionTable
from seedscv._cli.segment_job import Outcome, run_job
from seedscv._core.options import options_from
from seedscv._core.workspace import available_cores
from seedscv._segment.batch import ordered_map


def segment_files(args: argparse.Namespace) -> int:
    """Run every job, going on past those that fail. Return 1 if any did, else 0."""
    # The decoders' own remarks name no file, and each real fault gets a message from here.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module=r"PIL\.")
    options = segment_options(args)
    options_from(args.n_segments, options)  # One message for a bad option, not one for each image.
    plan = make_plan(args)
    for problem in plan.problems:
        print(f"seedscv: {problem}", file=sys.stderr)
    if not plan.jobs:
        if not plan.problems:
            raise ValueError("none of the inputs is an image")
        return 1
    with tempfile.TemporaryFile() as spool:
        table = RegionTable(spool)
        done, failed = _run_jobs(plan, args, options, table)
        if plan.table is not None and table.images:
            table.write(plan.table)
    if not args.quiet:
        _report(plan, done, failed, table.images > 0)
    return 1 if failed or plan.problems else 0


def _run_jobs(
    plan: Plan, args: argparse.Namespace, options: dict[str, Any], table: RegionTable
) -> tuple[list[Outcome], int]:
    workers = min(args.workers or available_cores(), len(plan.jobs))
    if workers > 1:
        options = {"threads": 1} | options  # The images already keep the cores busy.

    def attempt(job: Job) -> tuple[Job, Outcome | str]:
        try:
            return job, run_job(job, args, options, measure=plan.table is not None)
        except ImportError:
            raise  # No fault of this image: it would only be repeated for each of the others.
        except USER_ERRORS as error:
            message = describe(error)
            return job, message if message.startswith(
                f"{job.image}: "
            ) else f"{job.image}: {message}"

    done, failed = [], 0
    silent = args.quiet or len(plan.jobs) == 1 or not sys.stderr.isatty()
    results = ordered_map(attempt, plan.jobs, workers)
    with (
        # After Ctrl-C, closing drops the waiting jobs and lets the running ones finish.
        closing(cast(Generator[object, None, None], results)),
        tqdm(results, total=len(plan.jobs), unit="image", disable=silent) as progress,
    ):
        for job, outcome in progress:
            if isinstance(outcome, str):
                failed += 1
                progress.write(f"seedscv: {outcome}", file=sys.stderr)
                continue
            if outcome.stats is not None:
                table.add(job.image, outcome.stats)
            done.append(outcome._replace(stats=None))
    return done, failed


def _report(plan: Plan, done: list[Outcome], failed: int, has_table: bool) -> None:
    skipped = sum(outcome.superpixels is None for outcome in done)
    if len(plan.jobs) > 1:
        counts = {"done": len(done) - skipped, "skipped": skipped, "failed": failed}
        parts = ", ".join(f"{count} {word}" for word, count in counts.items() if count)
        print(f"{len(plan.jobs)} images: {parts}")
    elif skipped:
        print(f"{plan.jobs[0].image}: skipped")
    elif done:
        print(f"{plan.jobs[0].image}: {done[0].superpixels} superpixels")
        for path in done[0].written:
            print(f"wrote {path}")
    if has_table:
        print(f"wrote {plan.table}")
