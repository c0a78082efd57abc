"""``seedscv segment`` over all its images: workers, progress and the exit status."""

import argparse
import sys
import tempfile
from collections.abc import Generator
from contextlib import ExitStack, closing
from typing import Any, cast

from tqdm import tqdm

from seedscv._app.cli.messages import USER_ERRORS, describe
from seedscv._app.cli.notes import notes_about
from seedscv._app.cli.options import segment_options
from seedscv._app.cli.segmenting import volume
from seedscv._app.cli.segmenting.job import Outcome, run_job
from seedscv._app.cli.segmenting.plan import Job, Plan, make_plan
from seedscv._app.cli.segmenting.region_table import RegionTable
from seedscv._core.workspace import available_cores
from seedscv._options.checked import options_from
from seedscv._segment.batch import ordered_map


def segment_files(args: argparse.Namespace) -> int:
    """Run every job, going on past those that fail. Return 1 if any did, else 0."""
    counts = args.n_segments or (0,)
    options = segment_options(args)
    plan = make_plan(args, counts)
    # One message for a bad option, not one for each image.
    if _noun(plan) == "volume":
        volume.check_flags(args)
    else:
        options_from(max(counts) or 1, options)
    if plan.jobs and not any(job.is_volume for job in plan.jobs):
        volume.refuse_flags_for_volumes(args)
    for problem in plan.problems:
        print(f"seedscv: {problem}", file=sys.stderr)
    if not plan.jobs:
        if not plan.problems:
            raise ValueError("none of the inputs is an image")
        return 1
    with ExitStack() as spools:
        tables = {
            n: RegionTable(spools.enter_context(tempfile.TemporaryFile())) for n in plan.tables
        }
        done, failed = _run_jobs(plan, args, options, tables)
        for count, table in tables.items():
            if done:
                table.write(plan.tables[count])
    if not args.quiet:
        _report(plan, done, failed)
    return 1 if failed or plan.problems else 0


def _noun(plan: Plan) -> str:
    return "volume" if plan.jobs and all(job.is_volume for job in plan.jobs) else "image"


def _run_jobs(
    plan: Plan, args: argparse.Namespace, options: dict[str, Any], tables: dict[int, RegionTable]
) -> tuple[list[Outcome], int]:
    usual = 1 if any(job.is_volume for job in plan.jobs) else available_cores()  # for memory
    workers = min(args.workers or usual, len(plan.jobs))
    if workers > 1:
        options = {"threads": 1} | options  # The images already keep the cores busy.
    shows_bar, is_alone = not args.quiet and sys.stderr.isatty(), len(plan.jobs) == 1

    def attempt(job: Job) -> tuple[Job, Outcome | str]:
        try:
            with notes_about(job.image):
                return job, run_job(job, args, options, bool(tables), shows_bar and is_alone)
        except USER_ERRORS as error:
            if isinstance(error, ImportError) and job.is_volume == (_noun(plan) == "volume"):
                raise  # No fault of this one: it would only be repeated for each of the others.
            message = describe(error)
            return job, message if message.startswith(
                f"{job.image}: "
            ) else f"{job.image}: {message}"

    done, failed = [], 0
    silent = is_alone or not shows_bar
    results = ordered_map(attempt, plan.jobs, workers)
    with (
        # After Ctrl-C, closing drops the waiting jobs and lets the running ones finish.
        closing(cast(Generator[object, None, None], results)),
        tqdm(results, total=len(plan.jobs), unit=_noun(plan), disable=silent) as progress,
    ):
        for job, outcome in progress:
            if isinstance(outcome, str):
                failed += 1
                progress.write(f"seedscv: {outcome}", file=sys.stderr)
                continue
            for count, table in tables.items():
                table.add(job.image, outcome.stats[count])
            done.append(outcome._replace(stats={}))
    return done, failed


def _report(plan: Plan, done: list[Outcome], failed: int) -> None:
    skipped = sum(not outcome.superpixels for outcome in done)
    if len(plan.jobs) > 1:
        counts = {"done": len(done) - skipped, "skipped": skipped, "failed": failed}
        parts = ", ".join(f"{count} {word}" for word, count in counts.items() if count)
        print(f"{len(plan.jobs)} {_noun(plan)}s: {parts}")
    elif skipped:
        print(f"{plan.jobs[0].image}: skipped")
    elif done:
        print(f"{plan.jobs[0].image}: {', '.join(map(str, done[0].superpixels))} {done[0].what}")
        for path in done[0].written:
            print(f"wrote {path}")
    for path in plan.tables.values() if done else ():
        print(f"wrote {path}")
