"""``seedscv evaluate``: score superpixels against ground truth."""

import argparse
from pathlib import Path
from typing import Any

from seedscv._app.cli.options import add_segment_options, positive_integer, segment_options

_DEFAULT_COUNT = 400


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "evaluate",
        help="score superpixels against ground truth",
        description="Score SEEDS, or label maps made by any tool, against ground truth.",
        epilog="example: seedscv evaluate BSDS500 --split val -n 200 400 -o scores.csv",
    )
    parser.set_defaults(run=_run)
    _add_data_options(parser)
    _add_scoring_options(parser)
    output = parser.add_argument_group("output")
    output.add_argument("-o", "--output", type=_csv_path, metavar="CSV", help="save the table")
    output.add_argument(
        "--per-image", type=_csv_path, metavar="CSV", help="save the scores of every image"
    )
    output.add_argument("-q", "--quiet", action="store_true", help="show no progress or notes")
    add_segment_options(parser)


def _add_data_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "dataset",
        type=Path,
        metavar="DATASET",
        help="BSDS500, a folder holding images/ and labels/, or with --truth a folder of images",
    )
    data = parser.add_argument_group("data")
    data.add_argument("--truth", type=Path, metavar="FOLDER", help="the ground truths' folder")
    data.add_argument("--split", help="the subfolder to use (default: val, if there are splits)")
    data.add_argument("--limit", type=positive_integer, metavar="N", help="use the first N images")


def _add_scoring_options(parser: argparse.ArgumentParser) -> None:
    scoring = parser.add_argument_group("scoring")
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    scoring.add_argument(
        "-n",
        "--n-segments",
        type=positive_integer,
        metavar="N",
        help=f"numbers of superpixels to ask for (default: {_DEFAULT_COUNT}; none with --labels)",
        **several,
    )
    scoring.add_argument(
        "--labels",
        type=Path,
        metavar="FOLDER",
        help="score saved label maps, named after their images; one folder for each method",
        **several,
    )
    scoring.add_argument(
        "--tolerance",
        type=_distance,
        default=2,
        metavar="PIXELS",
        help="boundary recall counts distances under this (default: 2)",
    )
    # Unlabelled bands hide the very lines that the contour benchmark matches.
    either = scoring.add_mutually_exclusive_group()
    either.add_argument(
        "--ignore-label", type=int, metavar="N", help="the ground truth's value for unlabelled"
    )
    either.add_argument(
        "--contours", action="store_true", help="also run the contour benchmark on SEEDS"
    )


def _distance(text: str) -> float:
    try:
        if float(text) > 0:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a positive number of pixels, got {text!r}")


def _csv_path(text: str) -> Path:
    if not text.lower().endswith(".csv") or Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"needs the name of a .csv file, got {text!r}")
    return Path(text)


def _run(args: argparse.Namespace) -> int:
    from tqdm import trange

    from seedscv._app.evaluation import contours, layout, report
    from seedscv._app.evaluation.experiment import Experiment
    from seedscv._app.files import write_csv

    counts = args.n_segments or ([] if args.labels else [_DEFAULT_COUNT])
    _check_combination(args, segments=bool(counts) or args.contours)
    entries = layout.find_entries(
        args.dataset, args.split, truth_folder=args.truth, limit=args.limit
    )
    experiment = Experiment(
        entries,
        counts,
        args.labels,
        options=segment_options(args),
        rules={"ignore_label": args.ignore_label, "tolerance": args.tolerance},
        contours=args.contours,
    )
    # None shows the bar on a terminal only, which keeps it out of logs.
    with trange(len(entries), unit="image", leave=False, disable=args.quiet or None) as indices:
        for index in indices:
            experiment.add(index)

    # The table comes first, so that a file that cannot be written loses no result.
    print(f"{entries[0].image.parent}: {len(entries)} image{'s' * (len(entries) != 1)}")
    print(report.format_table(experiment.results))
    if args.contours:
        print(report.format_contours(contours.summarise(experiment.contour_counts)))
    if args.output:
        write_csv(args.output, report.COLUMNS, [one.summary() for one in experiment.results])
    if args.per_image:
        rows = [
            (entry.image.name, *one.of_image(index))
            for one in experiment.results
            for index, entry in enumerate(entries)
        ]
        write_csv(args.per_image, ("image", *report.COLUMNS), rows)
    return 0


def _check_combination(args: argparse.Namespace, *, segments: bool) -> None:
    if not segments and (unused := segment_options(args)):
        flag = "--" + next(iter(unused)).replace("_", "-")
        raise ValueError(f"{flag} has no effect on saved label maps; add -n to score SEEDS too")
    if args.output and args.per_image and args.output.resolve() == args.per_image.resolve():
        raise ValueError(f"-o and --per-image both name {args.output}; give each its own file")
