"""The ``seedscv fit`` subcommand: run `seedscv.fit_score` on labelled images in files.

The result is a "score": a small neural network that rates which neighbouring superpixels to merge.
It is saved as JSON, for the ``--score`` flag of the other subcommands.
"""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import seedscv
from seedscv._app.cli.argument_types import file_ending_in, positive_integer
from seedscv._app.cli.segmentation_flags import (
    add_segmentation_flags,
    segmentation_options,
    warn_of_unused_flags,
)

if TYPE_CHECKING:
    from seedscv._app.evaluation.layout import SampleFiles
    from seedscv._app.evaluation.samples import AnnotatedImage


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "fit",
        help="learn from labelled images where boundaries belong",
        description="Learn from your own labelled images which neighbouring superpixels should "
        "be merged. The result is a small model, called a score. Pass its file to the other "
        "commands with --score.",
        epilog="example: seedscv fit images --truth labels -o score.json",
    )
    parser.add_argument(
        "dataset",
        type=Path,
        metavar="DATASET",
        help="a folder that contains images/ and labels/; with --truth, one image or a folder of "
        "images",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=file_ending_in(".json"),
        required=True,
        metavar="JSON",
        help="the file to write the score to",
    )
    parser.add_argument(
        "-n",
        "--n-segments",
        type=positive_integer,
        default=400,
        metavar="N",
        help="about how many superpixels you will later ask for in each image (default: 400)",
    )
    parser.add_argument(
        "--preset",
        choices=["accurate", "learned"],
        default="accurate",
        help="learned also fine-tunes that preset's boundary network, which gains more and needs "
        "the train extra (default: accurate)",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print no notes or progress")
    data = parser.add_argument_group("data")
    data.add_argument(
        "--truth",
        type=Path,
        metavar="PATH",
        help="the label map of the image, or a folder of label maps named after the images",
    )
    data.add_argument("--split", help="the subfolder to use (default: train, if there are splits)")
    data.add_argument(
        "--limit", type=positive_integer, metavar="N", help="use only the first N images"
    )
    data.add_argument(
        "--ignore-label", type=int, metavar="N", help="the value that marks unlabelled pixels"
    )
    add_segmentation_flags(parser, ("color", "sigma"))
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    from seedscv._app.cli.planning.guards import check_output_files
    from seedscv._app.evaluation.samples import read_sample

    dataset = _find_training_files(args)
    check_output_files({"-o": args.output}, [path for files in dataset for path in files.paths])
    samples = [read_sample(files) for files in dataset]
    options = segmentation_options(args)
    options["preset"] = args.preset
    if "color" not in options:
        options["color"] = _common_color(samples)
    score = seedscv.fit_score(
        [_as_masked_array(sample) for sample in samples],
        [sample.segments[0] for sample in samples],
        n_segments=args.n_segments,
        ignore_label=args.ignore_label,
        channel_axis=-1,
        progress=not args.quiet and sys.stderr.isatty(),
        **options,
    )
    score.save(args.output)
    if score.gain:
        print(f"{args.output}: removes {score.gain:.0%} of the error on labels that were held out")
    else:
        print(f"{args.output}: holds the built-in score, because fitting gained nothing")
    return 0


def _find_training_files(args: argparse.Namespace) -> list["SampleFiles"]:
    from seedscv._app.evaluation.layout import SampleFiles, find_entries

    if not args.dataset.is_file():
        return find_entries(
            args.dataset,
            args.split,
            truth_folder=args.truth,
            limit=args.limit,
            default_split="train",
        )
    if args.truth is None or args.truth.is_dir():
        raise ValueError(f"{args.dataset}: is one image; name the file of its labels with --truth")
    warn_of_unused_flags(args, dict.fromkeys(("split", "limit"), "on a single image"))
    return [SampleFiles(args.dataset, (args.truth,))]


def _common_color(samples: list["AnnotatedImage"]) -> str:
    """Return the value of `color` that the files imply, which must be the same for them all."""
    example_by_color = {sample.color: sample.path for sample in samples}
    if len(example_by_color) > 1:
        first, second, *_ = example_by_color.values()
        raise ValueError(
            f"{first} and {second} hold different kinds of channel; fit a score for each kind, or "
            "state the kind with --color"
        )
    return samples[0].color


def _as_masked_array(sample: "AnnotatedImage") -> Any:
    """Return the pixels with shape (H, W, C), masked wherever the file has no data."""
    image = np.atleast_3d(sample.image)
    if sample.mask is None:
        return image
    return np.ma.MaskedArray(image, np.broadcast_to(~sample.mask[..., None], image.shape))
