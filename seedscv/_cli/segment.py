"""``seedscv segment``: its flags."""

import argparse
import math
from pathlib import Path
from typing import Any

from seedscv._cli import segment_large
from seedscv._cli.options import add_segment_options, counts, positive_integer

_EXAMPLES = """\
examples:
  seedscv segment photo.jpg -n 400 -o labels.png --overlay overlay.png
  seedscv segment photos -o labels --format npy --regions regions.csv --skip-existing
  seedscv segment "scans/**/*.tif" -n 2000 -o labels --mask masks
  seedscv segment photo.jpg -n 100,400,1600 -o labels.png
  seedscv segment scene.tif -n 5000 -o labels.tif --polygons outlines.geojson
  seedscv segment scan.nii.gz -n 2000 -o labels.nii.gz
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
        type=counts,
        metavar="N",
        help="superpixels in each image (default: 400); several, as 100,400, give nested maps",
    )
    _add_outputs(parser.add_argument_group("outputs", "each a file for one image, or a folder"))
    _add_inputs(parser.add_argument_group("inputs"))
    _add_batch(parser.add_argument_group("many images"))
    segment_large.add_flags(parser, size)
    _add_volumes(parser.add_argument_group("volumes", "a .nii or .nii.gz file is one as it is"))
    add_segment_options(parser)
    parser.set_defaults(run=_run)


def _add_outputs(group: Any) -> None:
    group.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="labels: .png (16-bit), .tif, .npy, .zarr; .nii.gz for a volume",
    )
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
    group.add_argument("--polygons", metavar="PATH", help="outlines and measurements as .geojson")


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
        "--edges", type=Path, metavar="PATH", help="a map of boundary strength; or a folder of them"
    )
    group.add_argument(
        "--channel-axis",
        type=int,
        choices=range(-4, 4),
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


def _add_volumes(group: Any) -> None:
    group.add_argument(
        "--volume", action="store_true", help="take a TIFF stack, OME-Zarr or .npy as a volume"
    )
    group.add_argument(
        "--spacing",
        nargs="+",
        action=_Spacing,
        metavar="SIZE",
        help="the size of a voxel as Z Y X or Z,Y,X (default: from the file, or else equal)",
    )


class _Spacing(argparse.Action):
    def __call__(self, parser: Any, args: Any, values: Any, option_string: Any = None) -> None:
        try:
            sizes = tuple(map(float, " ".join(values).replace(",", " ").split()))
        except ValueError:
            sizes = ()
        if len(sizes) != 3 or not all(0 < size < math.inf for size in sizes):
            raise argparse.ArgumentError(
                self,
                f"needs three positive sizes, such as 2,0.5,0.5, got {' '.join(values)!r}; "
                "give the input before it",
            )
        setattr(args, self.dest, sizes)


def _run(args: argparse.Namespace) -> int:
    from seedscv._files.medical.nifti import NIFTI_SUFFIXES

    if args.volume or any(name.lower().endswith(NIFTI_SUFFIXES) for name in args.inputs):
        from seedscv._cli.segment_volume import segment_volume_file

        if args.n_segments is not None:
            if len(args.n_segments) > 1:
                raise ValueError("-n takes one count for a volume; run the command once for each")
            [args.n_segments] = args.n_segments
        return segment_volume_file(args)
    if args.spacing is not None:
        raise ValueError("--spacing is for volumes; add --volume, or leave it out")
    if segment_large.is_asked_for(args):
        return segment_large.segment_large(args)
    from seedscv._cli.segment_files import segment_files

    return segment_files(args)
