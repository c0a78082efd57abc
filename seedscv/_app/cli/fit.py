"""``seedscv fit``: learn what a boundary is from labelled images."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.cli.options import add_segment_options, positive_integer, segment_options
from seedscv._fitting import fit_score


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "fit",
        help="learn what a boundary is from labelled images",
        description="Fit a score to your own labels, for the --score of the other commands.",
        epilog="example: seedscv fit images --truth labels -o score.json",
    )
    parser.set_defaults(run=_run)
    parser.add_argument(
        "dataset",
        type=Path,
        metavar="DATASET",
        help="a folder holding images/ and labels/, or with --truth an image or a folder of them",
    )
    parser.add_argument(
        "-o", "--output", type=_json_path, required=True, metavar="JSON", help="the score's file"
    )
    parser.add_argument(
        "-n",
        "--n-segments",
        type=positive_integer,
        default=400,
        metavar="N",
        help="about how many superpixels you will ask of an image (default: 400)",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="show no notes")
    data = parser.add_argument_group("data")
    data.add_argument(
        "--truth", type=Path, metavar="PATH", help="the labels' file, or their folder"
    )
    data.add_argument("--split", help="the subfolder to use (default: train, if there are splits)")
    data.add_argument("--limit", type=positive_integer, metavar="N", help="use the first N images")
    data.add_argument(
        "--ignore-label", type=int, metavar="N", help="the labels' value for unlabelled"
    )
    add_segment_options(parser, only=("color", "sigma"))


def _json_path(text: str) -> Path:
    if not text.lower().endswith(".json") or Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"needs the name of a .json file, got {text!r}")
    return Path(text)


def _run(args: argparse.Namespace) -> int:
    from seedscv._app.evaluation.layout import Entry, find_entries
    from seedscv._app.evaluation.samples import read_sample

    if not args.dataset.is_file():
        entries = find_entries(
            args.dataset, args.split, truth_folder=args.truth, limit=args.limit, usual_split="train"
        )
    elif args.truth is None or args.truth.is_dir():
        raise ValueError(f"{args.dataset}: is one image; name the file of its labels with --truth")
    else:
        entries = [Entry(args.dataset, (args.truth,))]
    samples, options = [read_sample(entry) for entry in entries], segment_options(args)
    kinds = {sample.color: sample.path for sample in samples}
    if len(kinds) > 1 and "color" not in options:
        one, other, *_ = kinds.values()
        raise ValueError(
            f"{one} and {other} hold different kinds of channel; fit a score for each kind, or "
            "say what they are with --color"
        )
    score = fit_score(
        [_with_gaps(sample.image, sample.mask) for sample in samples],
        [sample.segments[0] for sample in samples],
        n_segments=args.n_segments,
        ignore_label=args.ignore_label,
        channel_axis=-1,
        **{"color": samples[0].color, **options},
    )
    score.save(args.output)
    if score.gain:
        print(f"{args.output}: removes {score.gain:.0%} of the error on labels that were held out")
    else:
        print(f"{args.output}: is the shipped score, as the fit gained nothing")
    return 0


def _with_gaps(image: Any, mask: Any) -> Any:
    image = np.atleast_3d(image)
    if mask is None:
        return image
    return np.ma.MaskedArray(image, np.broadcast_to(~mask[..., None], image.shape))
