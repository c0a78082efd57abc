"""``seedscv segment``: its flags."""

import argparse
import math
from pathlib import Path
from typing import Any

from seedscv._app.cli.options import add_segment_options, counts, positive_integer
from seedscv._app.cli.segmenting import large

_EXAMPLES = """\
examples:
  seedscv segment photo.jpg -n 400 -o labels.png --overlay overlay.png
  seedscv segment photos -o labels --format npy --regions regions.csv --skip-existing
  seedscv segment "scans/**/*.tif" -n 2000 -o labels --mask masks
  seedscv segment photo.jpg -n 100,400,1600 -o labels.png
  seedscv segment scene.tif -n 5000 -o labels.tif --polygons outlines.geojson
  seedscv segment scan.nii.gz -n 2000 -o labels.nii.gz
  seedscv segment dicom-folder --select series=1 -o labels.nrrd
  seedscv segment big.tif --region-size 32 -o labels.zarr
  seedscv segment em.ome.zarr --volume --region-size 16 -o l.ome.zarr --regions r.csv --physical
"""
_EXTRA_COLUMNS = {
    "--minimum": ("minimum", "each channel's lowest value"),
    "--maximum": ("maximum", "each channel's highest value"),
    "--median": ("median", "each channel's median"),
    "--valid-count": ("count", "how many of each channel's values have data"),
    "--perimeter": ("perimeter", "the perimeter, or in a volume the surface"),
    "--surface": ("surface", "the same"),
}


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
        help="superpixels in each image (default: 400, or 1000 in a volume); several, as "
        "100,400, give nested maps",
    )
    _add_outputs(parser.add_argument_group("outputs", "each a file for one image, or a folder"))
    _add_columns(parser.add_argument_group("further columns", "for --regions and --polygons"))
    _add_inputs(parser.add_argument_group("inputs"))
    _add_batch(parser.add_argument_group("many images"))
    large.add_flags(parser, size)
    add_volume_flags(
        parser.add_argument_group(
            "volumes", "a medical scan or a folder of DICOM slices is one as it is"
        )
    )
    add_segment_options(parser)
    parser.set_defaults(run=_run, usage_error=parser.error)


def _add_outputs(group: Any) -> None:
    group.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="labels: .png (16-bit), .tif, .npy, .zarr; for a scan also .nii.gz, .nrrd, .mha",
    )
    group.add_argument(
        "--format",
        choices=["png", "tif", "tiff", "npy", "zarr", "ome.zarr", "nii", "nii.gz", "nrrd", "mha"],
        metavar="ENDING",
        help="the format of labels in a folder: %(choices)s (default: png, or as suits a volume)",
    )
    group.add_argument("--overlay", metavar="PATH", help="the image with boundaries drawn on it")
    group.add_argument("--mean-color", metavar="PATH", help="each superpixel in its mean colour")
    group.add_argument(
        "--regions", metavar="PATH", help="a CSV of measurements; one .csv can take all images"
    )
    group.add_argument(
        "--polygons", metavar="PATH", help="outlines and measurements as .geojson or .gpkg"
    )


def _add_columns(group: Any) -> None:
    for flag, (name, text) in _EXTRA_COLUMNS.items():
        group.add_argument(flag, dest="extra", action="append_const", const=name, help=text)
    group.add_argument(
        "--physical",
        action="store_true",
        help="sizes and centroids in the file's unit of length, or in that of --spacing",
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
        "--edges", type=Path, metavar="PATH", help="a map of boundary strength; or a folder of them"
    )
    add_file_flags(group)


def add_file_flags(group: Any) -> None:
    """The flags that say how to take a file's axes."""
    group.add_argument(
        "--select",
        type=_selection,
        metavar="WHAT=N",
        help="in a file that has several: series=1, time=0 or level=2, with commas between them",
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
        help="images at a time (default: one for each core, but one volume)",
    )
    group.add_argument("--skip-existing", action="store_true", help="write only what is missing")
    group.add_argument("-q", "--quiet", action="store_true", help="print only errors")


def add_volume_flags(group: Any) -> None:
    """The flags that say that a file is a volume, and of what shape its voxels are."""
    group.add_argument(
        "--volume",
        action="store_true",
        help="take a TIFF stack, OME-Zarr, .npy or folder of slices as a volume",
    )
    group.add_argument(
        "--spacing",
        nargs="+",
        action=_Spacing,
        metavar="SIZE",
        help="the size of a voxel as Z Y X or Z,Y,X (default: from the file, or else equal); "
        "for --physical on an image, Y,X",
    )


class _Spacing(argparse.Action):
    def __call__(self, parser: Any, args: Any, values: Any, option_string: Any = None) -> None:
        try:
            sizes = tuple(map(float, " ".join(values).replace(",", " ").split()))
        except ValueError:
            sizes = ()
        if len(sizes) not in (2, 3) or not all(0 < size < math.inf for size in sizes):
            raise argparse.ArgumentError(
                self,
                f"needs a positive size for each axis, such as 2,0.5,0.5, got "
                f"{' '.join(values)!r}; give the input before it",
            )
        setattr(args, self.dest, sizes)


def _selection(text: str) -> dict[str, Any]:
    chosen: dict[str, Any] = {}
    for part in text.split(","):
        key, _, value = (word.strip() for word in part.partition("="))
        is_number = key in ("time", "level") and value.isdecimal()
        if key in chosen or not (is_number or (key == "series" and value)):
            raise argparse.ArgumentTypeError(
                "needs series=NUMBER or NAME, time=NUMBER or level=NUMBER, counted from 0 and with "
                f"commas between them, got {text!r}"
            )
        chosen[key] = int(value) if is_number else value
    return chosen


def _run(args: argparse.Namespace) -> int:
    from seedscv._app.cli.segmenting.files import segment_files
    from seedscv._app.files.interface.request import Request

    if (args.extra or args.physical) and args.regions is None and args.polygons is None:
        args.usage_error("further columns need a table; add --regions regions.csv")
    if len(args.spacing or ()) == 2 and not args.physical:
        args.usage_error("--spacing needs three sizes for a volume, or two with --physical")
    args.select = Request(**args.select or {})
    if large.is_asked_for(args):
        return large.segment_large(args)
    return segment_files(args)
