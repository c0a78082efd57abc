"""The ``seedscv segment`` subcommand: declare its flags, and choose how to run it.

With ``--region-size``, one input is segmented in tiles (`running.tiled`). Otherwise any number of
inputs are segmented, each as a whole in memory (`running.in_memory`).
"""

import argparse
from typing import Any

from seedscv._app.cli.argument_types import positive_integer
from seedscv._app.cli.input_flags import add_input_group, add_volume_flags
from seedscv._app.cli.output_flags import add_column_flags, add_format_flag
from seedscv._app.cli.segmentation_flags import add_segmentation_flags, flag_name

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
_TILED_ONLY_OPTIONS = ("tile", "scheduler", "nodata")


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "segment",
        help="split images or volumes into superpixels",
        description="Split images into superpixels, or volumes into supervoxels.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="image files, folders or quoted patterns"
    )
    _add_size_flags(parser)
    _add_output_flags(parser)
    add_column_flags(parser, "--regions")
    _add_input_flags(parser)
    _add_batch_flags(parser)
    _add_tile_flags(parser)
    add_volume_flags(parser)
    add_segmentation_flags(parser)
    parser.set_defaults(run=_run, usage_error=parser.error)


def _add_size_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "-n",
        "--n-segments",
        type=_counts,
        metavar="N",
        help="the number of superpixels in each image (default: 400, or 1000 in a volume). "
        "Several numbers, such as 100,400, give one label map each. The small superpixels then "
        "lie inside the large ones",
    )
    group.add_argument(
        "--region-size",
        type=positive_integer,
        metavar="PIXELS",
        help="the typical width of a superpixel. This segments one image or volume in tiles, so "
        "it may be larger than memory. It needs the 'large' extra",
    )


def _add_output_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "outputs",
        "Each PATH is a folder. With a single input, it may be a file instead. A table for all "
        "the inputs can also be one .csv file.",
    )
    group.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="write the label map, as .png (16-bit), .tif, .npy or .zarr; for a scan or a volume "
        "also as .nii.gz, .nrrd or .mha",
    )
    add_format_flag(group)
    group.add_argument(
        "--overlay", metavar="PATH", help="write the image with the boundaries drawn on it"
    )
    group.add_argument(
        "--mean-color", metavar="PATH", help="write each superpixel filled with its mean colour"
    )
    group.add_argument(
        "--regions",
        metavar="PATH",
        help="write a CSV table with the measurements of each superpixel. One .csv file can hold "
        "those of all the inputs",
    )
    group.add_argument(
        "--polygons",
        metavar="PATH",
        help="write the outlines with their measurements, as .geojson or .gpkg",
    )


def _add_input_flags(parser: argparse.ArgumentParser) -> None:
    help_by_flag = {
        "--mask": "segment only where this image is neither black nor transparent, or inside the "
        "polygons of this .gpkg or .geojson",
        "--init": "start from this label map, instead of a regular grid",
        "--edges": "an image of boundary strength, which the superpixels should follow",
    }
    add_input_group(parser, help_by_flag)


def _add_batch_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("many images")
    group.add_argument("-r", "--recursive", action="store_true", help="also search subfolders")
    group.add_argument(
        "--workers",
        type=positive_integer,
        metavar="N",
        help="the number of images or tiles to segment at the same time (default: one for each "
        "core, but whole volumes one at a time); it does not change the labels",
    )
    group.add_argument(
        "--skip-existing", action="store_true", help="write only the outputs that do not exist yet"
    )
    group.add_argument("-q", "--quiet", action="store_true", help="print only errors")


def _add_tile_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "large images", "These flags need --region-size, and an -o that ends in .zarr or .tif."
    )
    group.add_argument(
        "--tile",
        type=_tile_shape,
        metavar="PIXELS",
        help="the width of a tile (default: 2048, or 384 in a volume). A volume also takes Z,Y,X",
    )
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address"
    )
    group.add_argument(
        "--nodata",
        type=float,
        metavar="VALUE",
        help="leave out the pixels that have this value in every band",
    )


def _counts(text: str) -> tuple[int, ...]:
    """Parse one or more comma-separated numbers of superpixels into ascending order."""
    words = text.split(",")
    # "1,000" is more likely one thousand than two counts.
    if any(len(word) > 1 and word.startswith("0") for word in words[1:]):
        raise argparse.ArgumentTypeError(
            f"a comma separates two counts, as in 100,400, so write 1000 without one; got {text!r}"
        )
    return tuple(sorted({positive_integer(word) for word in words}))


def _tile_shape(text: str) -> int | tuple[int, ...]:
    sides = tuple(positive_integer(word) for word in text.split(","))
    if len(sides) not in (1, 3):
        raise argparse.ArgumentTypeError(f"needs one width, or three as Z,Y,X, got {text!r}")
    return sides[0] if len(sides) == 1 else sides


def _run(args: argparse.Namespace) -> int:
    from seedscv._app.cli.running.in_memory import segment_batch
    from seedscv._app.cli.running.tiled import segment_in_tiles
    from seedscv._app.files.interface.request import ReadRequest

    if (args.extra or args.physical) and args.regions is None and args.polygons is None:
        args.usage_error("extra measurements need a table; add --regions regions.csv")
    if len(args.spacing or ()) == 2 and not args.physical:
        args.usage_error("--spacing needs three sizes for a volume, or two with --physical")
    args.select = ReadRequest(**args.select or {})
    if args.region_size is not None:
        return segment_in_tiles(args)
    for name in _TILED_ONLY_OPTIONS:
        if getattr(args, name) is not None:
            raise ValueError(
                f"{flag_name(name)} is for large images; add --region-size, such as 32"
            )
    return segment_batch(args)
