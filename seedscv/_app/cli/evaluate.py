"""The ``seedscv evaluate`` subcommand: compare superpixels with ground truth over a data set.

This module declares the flags and writes the results. `seedscv._app.evaluation` computes them.
"""

import argparse
import math
from pathlib import Path
from typing import Any

from tqdm import trange

from seedscv._app.cli.argument_types import file_ending_in, number_in_range, positive_integer
from seedscv._app.cli.segmentation_flags import (
    add_segmentation_flags,
    flag_name,
    segmentation_options,
    warn_of_unused_flags,
)

_DEFAULT_COUNT = 400
_SMALLEST_POSITIVE_FLOAT = math.ulp(0.0)
_UNUSED_OPTIONS = {
    "start_label": "in an evaluation, because no metric depends on the numbers of the labels",
    "gaps": "in an evaluation, because a pixel that is NaN in any band is always left out",
}
"""The options that are accepted but change nothing, each with the reason."""


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "evaluate",
        help="measure how well superpixels match ground truth",
        description="Measure how well superpixels match the ground truth of a data set. The "
        "superpixels are computed by seedscv, or read from label maps that any other tool saved.",
        epilog="example: seedscv evaluate BSDS500 --split val -n 200 400 -o scores.csv",
    )
    _add_data_flags(parser)
    _add_scoring_flags(parser)
    _add_output_flags(parser)
    add_segmentation_flags(parser, hidden=_UNUSED_OPTIONS)
    parser.set_defaults(run=_run)


def _add_data_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "dataset",
        type=Path,
        metavar="DATASET",
        help="the BSDS500 folder, or a folder that contains images/ and labels/; with --truth, a "
        "folder of images",
    )
    group = parser.add_argument_group("data")
    group.add_argument(
        "--truth",
        type=Path,
        metavar="FOLDER",
        help="the folder of the ground truths, which are named after the images",
    )
    group.add_argument("--split", help="the subfolder to use (default: val, if there are splits)")
    group.add_argument(
        "--limit", type=positive_integer, metavar="N", help="use only the first N images"
    )


def _add_scoring_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("scoring")
    takes_a_list: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    group.add_argument(
        "-n",
        "--n-segments",
        type=positive_integer,
        metavar="N",
        help=f"run seedscv with each of these numbers of superpixels (default: {_DEFAULT_COUNT}; "
        "with --labels, seedscv runs only if you give -n)",
        **takes_a_list,
    )
    group.add_argument(
        "--labels",
        type=Path,
        metavar="FOLDER",
        help="evaluate saved label maps, which are named after the images; give one folder for "
        "each method",
        **takes_a_list,
    )
    group.add_argument(
        "--tolerance",
        type=number_in_range("a positive number of pixels", _SMALLEST_POSITIVE_FLOAT, math.inf),
        default=2,
        metavar="PIXELS",
        help="boundary recall counts a true boundary as found if a superpixel's boundary is "
        "closer than this (default: 2)",
    )
    # Unlabelled pixels usually lie along the true boundaries, which the contour benchmark needs.
    exclusive = group.add_mutually_exclusive_group()
    exclusive.add_argument(
        "--ignore-label",
        type=int,
        metavar="N",
        help="the value that marks unlabelled pixels in the ground truth",
    )
    exclusive.add_argument(
        "--contours", action="store_true", help="also run the Berkeley contour benchmark on seedscv"
    )


def _add_output_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    csv_file = file_ending_in(".csv")
    group.add_argument(
        "-o", "--output", type=csv_file, metavar="CSV", help="write the table of mean results"
    )
    group.add_argument(
        "--per-image", type=csv_file, metavar="CSV", help="write the results of every image"
    )
    group.add_argument(
        "-q", "--quiet", action="store_true", help="print no progress bar and no notes"
    )


def _run(args: argparse.Namespace) -> int:
    from seedscv._app.cli.planning.guards import check_output_files
    from seedscv._app.evaluation import contours, layout, report
    from seedscv._app.evaluation.experiment import Experiment
    from seedscv._app.files import write_csv

    counts = args.n_segments or ([] if args.labels else [_DEFAULT_COUNT])
    options = segmentation_options(args)
    if options and not counts and not args.contours:
        flag = flag_name(next(iter(options)))
        raise ValueError(f"{flag} has no effect on saved label maps; add -n to run seedscv too")
    warn_of_unused_flags(args, _UNUSED_OPTIONS)

    dataset = layout.find_entries(
        args.dataset, args.split, truth_folder=args.truth, limit=args.limit
    )
    experiment = Experiment(
        dataset,
        counts,
        args.labels,
        segment_options=options,
        scoring_options={"ignore_label": args.ignore_label, "tolerance": args.tolerance},
        with_contours=args.contours,
    )
    outputs = {"-o": args.output, "--per-image": args.per_image}
    check_output_files(outputs, [*experiment.input_files(), args.score])

    # With disable=None, tqdm shows the bar only on a terminal, which keeps it out of log files.
    with trange(len(dataset), unit="image", leave=False, disable=args.quiet or None) as indices:
        for index in indices:
            experiment.evaluate_image(index)

    # Print before writing, so that the results are not lost if a file cannot be written.
    noun = "image" if len(dataset) == 1 else "images"
    print(f"{dataset[0].image.parent}: {len(dataset)} {noun}")
    print(report.format_table(experiment.results))
    if args.contours:
        print(report.format_contours(contours.summarise(experiment.contour_counts)))
    if args.output:
        summaries = [results.summary_row() for results in experiment.results]
        write_csv(args.output, report.CSV_COLUMNS, summaries)
    if args.per_image:
        rows = [
            (files.image.name, *results.image_row(index))
            for results in experiment.results
            for index, files in enumerate(dataset)
        ]
        write_csv(args.per_image, ("image", *report.CSV_COLUMNS), rows)
    return 0
