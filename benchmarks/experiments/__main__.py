"""Measure on BSDS500 val, and rewrite the accuracy tables and plots of the docs."""

import argparse
import os
import sys
import time
from pathlib import Path

from benchmarks import peers
from benchmarks.doc_tables import ROOT
from benchmarks.experiments import (
    asa_time,
    backends,
    bins,
    budgets,
    by_count,
    contours,
    convergence,
    counts,
    edges,
    enlarged,
    equivalence,
    headline,
    priors,
    proposition,
    tuning,
)
from benchmarks.experiments.dataset import open_dataset
from benchmarks.experiments.report import Report
from seedscv._app.evaluation.layout import find_entries
from seedscv._core.libraries.cv import has_seeds
from seedscv._engines.backends import builtin_backend

EXPERIMENTS = {
    "headline": headline.run,
    "by-count": by_count.run,
    "asa-time": asa_time.run,
    "enlarged": enlarged.run,
    "backends": backends.run,
    "counts": counts.run,
    "convergence": convergence.run,
    "priors": priors.run,
    "edges": edges.run,
    "budgets": budgets.run,
    "bins": bins.run,
    "proposition": proposition.run,
    "contours": contours.run,
    "equivalence": equivalence.run,
}


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1; got {text}")
    return int(text)


def make_parser():
    parser = argparse.ArgumentParser("python -m benchmarks.experiments", description=__doc__)
    parser.add_argument("dataset", type=Path, metavar="BSDS500", help="the data set's folder")
    task = parser.add_mutually_exclusive_group()
    task.add_argument(
        "--only",
        nargs="+",
        choices=EXPERIMENTS,
        default=list(EXPERIMENTS),
        metavar="NAME",
        help=f"run some of: {', '.join(EXPERIMENTS)}",
    )
    task.add_argument(
        "--tune",
        action="store_true",
        help="search the peers' settings on train and print the best; writes nothing",
    )
    parser.add_argument("--limit", type=positive, metavar="N", help="use at most N images")
    parser.add_argument(
        "--output", type=Path, metavar="DIR", help="rewrite a copy of the docs in DIR instead"
    )
    parser.add_argument(
        "--workers",
        type=positive,
        default=os.cpu_count() or 1,
        metavar="N",
        help="processes for the work that is not timed (default: one for each core)",
    )
    return parser


def measure(arguments):
    split = "train" if arguments.tune else "val"
    entries = find_entries(arguments.dataset, split, limit=arguments.limit)
    with open_dataset(entries, split, arguments.workers) as dataset:
        if arguments.tune:
            tuning.run(dataset)
            return
        report = Report(arguments.output or ROOT)
        for name in arguments.only:
            began = time.perf_counter()
            EXPERIMENTS[name](dataset, report)
            print(f"{name} took {time.perf_counter() - began:.0f} s", file=sys.stderr)


def main():
    parser = make_parser()
    arguments = parser.parse_args()
    if arguments.limit and not (arguments.output or arguments.tune):
        parser.error("--limit would put a trial's figures in the docs; add --output DIR")
    if not has_seeds():
        parser.error("this OpenCV has no ximgproc; `seedscv doctor` prints the repair command")
    if builtin_backend() != "numba":
        parser.error("numba is missing; install the dev extra: pip install -e '.[dev]'")
    if not peers.has_fast_slic():
        print("fast-slic is not installed, so it is left out.", file=sys.stderr)
    try:
        measure(arguments)
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
