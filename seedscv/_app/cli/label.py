"""The flags of ``seedscv label``, which classifies every pixel from a few painted strokes.

`running.labelling` does the work.
"""

import argparse
from pathlib import Path
from typing import Any

from seedscv._app.cli.argument_types import positive_integer
from seedscv._app.cli.input_flags import add_axis_flags, add_volume_flags
from seedscv._app.cli.segmentation_flags import SEGMENTATION_FLAGS, add_segmentation_flags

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
        help="classify every pixel from a few painted strokes",
        description="Classify every pixel of an image or a volume from a few painted strokes.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("input", type=Path, metavar="INPUT", help="an image or a volume")
    parser.add_argument(
        "--strokes",
        type=Path,
        metavar="PATH",
        required=True,
        help="an image of the strokes. It holds class numbers, with 0 for unmarked pixels, or "
        "one colour for each class on a transparent background",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="PATH",
        help="write the class map, as .png, .tif, .npy or .zarr; for a scan or a volume also as "
        ".nii.gz or .nrrd",
    )
    for flag, text in [
        ("--overlay", "write the image, tinted with the colours of the classes"),
        ("--mask", "classify only where this image is neither black nor transparent"),
        ("--edges", "an image of boundary strength, which the classes should follow"),
    ]:
        parser.add_argument(flag, type=Path, metavar="PATH", help=text)
    parser.add_argument(
        "-n",
        "--n-segments",
        type=positive_integer,
        metavar="N",
        help="the number of superpixels to classify (default: depends on the size of the image)",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only errors")
    add_axis_flags(parser)
    add_volume_flags(parser)
    # The superpixels are never written, so their numbering does not matter.
    add_segmentation_flags(parser, [name for name in SEGMENTATION_FLAGS if name != "start_label"])
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    from seedscv._app.cli.running.labelling import label_file
    from seedscv._app.files.interface.request import ReadRequest

    args.select = ReadRequest(**args.select or {})
    label_file(args)
    return 0
