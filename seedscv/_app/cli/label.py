"""``seedscv label``: its flags."""

import argparse
from pathlib import Path
from typing import Any

from seedscv._app.cli.options import FOR_UNSEEN_LABELS, add_segment_options, positive_integer
from seedscv._app.cli.segment import add_file_flags, add_volume_flags

_EXAMPLES = """\
examples:
  seedscv label image.png --strokes strokes.png -o classes.png --overlay overlay.png
  seedscv label scene.tif --strokes strokes.tif -o classes.tif --mask land.tif
  seedscv label scan.nii.gz --strokes strokes.nii.gz -o classes.nii.gz
"""


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "label",
        help="turn a few strokes into the class of every pixel",
        description="Turn a few strokes on an image or a volume into the class of every pixel.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("input", type=Path, metavar="INPUT", help="an image or a volume")
    for flags, text in {
        ("--strokes",): "class numbers, with 0 for unmarked, or colours on a transparent layer",
        ("-o", "--output"): "classes: .png, .tif, .npy, .zarr; for a scan also .nii.gz, .nrrd",
        ("--overlay",): "the image, tinted by class",
        ("--mask",): "label only where this image is not black",
        ("--edges",): "a map of boundary strength",
    }.items():
        required = flags == ("--strokes",)
        parser.add_argument(*flags, type=Path, metavar="PATH", required=required, help=text)
    parser.add_argument(
        "-n",
        "--n-segments",
        type=positive_integer,
        metavar="N",
        help="the superpixels that classes are made of (default: by the size)",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only errors")
    add_file_flags(parser)
    add_volume_flags(parser.add_argument_group("volumes"))
    add_segment_options(parser, FOR_UNSEEN_LABELS)
    parser.set_defaults(run=_run, start_label=None, polygons=None, init=None, tile=None)


def _run(args: argparse.Namespace) -> int:
    from seedscv._app.cli.labelling import label_file
    from seedscv._app.files.interface.request import Request

    args.select = Request(**args.select or {})
    label_file(args)
    return 0
