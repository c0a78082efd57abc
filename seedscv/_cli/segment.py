"""``seedscv segment``: its flags."""

import argparse
from pathlib import Path
from typing import Any

from seedscv._cli import segment_large
from seedscv._cli.options import add_segment_options, positive_integer

_EXAMPLES = """\
examples:
  seedscv segment photo.jpg -n 400 -o labels.png --overlay overlay.png
  seedscv segment photos -o labels --format npy --regions regions.csv --skip-existing
  seedscv segment "scans/**/*.tif" -n 2000 -o labels --mask masks
  seedscv segment big.tif --region-size 32 -o labels.zarr
"""


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "segment",
        help="split images into superpixels",
        description="Split images into superpixels.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="image files, folders, patterns")
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "-n",
        "--n-segments",
        type=positive_integer,
        default=400,
        metavar="N",
        help="superpixels in each image (default: 400)",
    )
    _add_outputs(parser.add_argument_group("outputs", "each a file for one image, or a folder"))
    _add_inputs(parser.add_argument_group("inputs"))
    _add_batch(parser.add_argument_group("many images"))
    segment_large.add_flags(parser, size)
    add_segment_options(parser)
    parser.set_defaults(run=_run)


def _add_outputs(group: Any) -> None:
    group.add_argument("-o", "--output", metavar="PATH", help="labels: .png (16-bit), .tif or .npy")
    group.add_argument(
        "--format",
        choices=["png", "tif", "tiff", "npy"],
        help="the format of labels in a folder (default: png)",
    )
    group.add_argument("--overlay", metavar="PATH", help="the image with boundaries drawn on it")
    group.add_argument("--mean-color", metavar="PATH", help="each superpixel in its mean colour")
    group.add_argument(
        "--regions", metavar="PATH", help="a CSV of measurements; one .csv can take all images"
    )


def _add_inputs(group: Any) -> None:
    group.add_argument(
        "--mask",
        type=Path,
        metavar="PATH",
        help="segment only where this image is not black; or a folder of them, matched by name",
    )
    group.add_argument(
        "--init", type=Path, metavar="PATH", help="labels to start from; or a folder of them"
    )
    group.add_argument(
        "--channel-axis",
        type=int,
        choices=range(-3, 3),
        metavar="AXIS",
        help="the axis of the channels in .npy files and TIFF stacks: 0 first, -1 last",
    )


def _add_batch(group: Any) -> None:
    group.add_argument("-r", "--recursive", action="store_true", help="search subfolders too")
    group.add_argument(
        "--workers",
        type=positive_integer,
        metavar="N",
        help="images at a time (default: one for each core)",
    )
    group.add_argument("--skip-existing", action="store_true", help="write only what is missing")
    group.add_argument("-q", "--quiet", action="store_true", help="print only errors")


def _run(args: argparse.Namespace) -> int:
    if segment_large.is_asked_for(args):
        return segment_large.segment_large(args)
    from seedscv._cli.segment_files import segment_files

    return segment_files(args)
