"""The flags of ``seedscv label``, which classifies every pixel from a few painted strokes.

`running.labelling` does the work.
"""

import argparse
from pathlib import Path
from typing import Any

from seedscv._app.cli.argument_types import class_number, file_ending_in, positive_integer
from seedscv._app.cli.input_flags import add_input_group, add_volume_flags
from seedscv._app.cli.output_flags import add_column_flags, add_format_flag
from seedscv._app.cli.segmentation_flags import SEGMENTATION_FLAGS, add_segmentation_flags

_DESCRIPTION = """\
Classify every pixel of images or volumes from a few painted strokes.

In a single image, each pixel gets the class of the strokes that are near it and look like it. For
a folder, and with --save-model, --model or --tile, a classifier uses appearance alone, so it also
works on images that you have not painted.
"""
_EXAMPLES = """\
examples:
  seedscv label image.png --strokes strokes.png -o classes.png --overlay overlay.png
  seedscv label images --strokes strokes -o classes --objects objects.csv --save-model model.json
  seedscv label more-images --model model.json -o classes
  seedscv label scene.tif --strokes training.gpkg --class-field cover -o classes.tif
  seedscv label slide.svs --strokes annotations.geojson --tile 2048 -o classes.tif
  seedscv label scan.nii.gz --strokes strokes.seg.nrrd -o classes.nii.gz
"""


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "label",
        help="classify every pixel from a few painted strokes",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="images, volumes, folders or quoted patterns"
    )
    _add_class_flags(parser)
    _add_output_flags(parser)
    add_column_flags(parser, "--objects")
    _add_input_flags(parser)
    _add_batch_flags(parser)
    add_volume_flags(parser)
    # The superpixels are never written, so their numbering does not matter.
    engine_flags = [name for name in SEGMENTATION_FLAGS if name != "start_label"]
    add_segmentation_flags(parser, engine_flags).add_argument(
        "-n",
        "--n-segments",
        type=positive_integer,
        metavar="N",
        help="the number of superpixels in a painted image (default: depends on its size)",
    )
    parser.set_defaults(run=_run, usage_error=parser.error, start_label=None)


def _add_class_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("classes", "Give either --strokes or --model.")
    source = group.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--strokes",
        type=Path,
        metavar="PATH",
        help="the strokes, or a folder of them that are named after the painted images. Four "
        "kinds of file work: an image of class numbers; colours painted on an empty layer; a "
        ".seg.nrrd of 3D Slicer; and points, lines or polygons in a .gpkg or .geojson",
    )
    source.add_argument(
        "--model", type=Path, metavar="JSON", help="apply a classifier that --save-model wrote"
    )
    group.add_argument(
        "--unmarked",
        type=class_number,
        metavar="N",
        help="the number that means no class, in the strokes and the results. Give 255, for "
        "example, if 0 is a class (default: 0)",
    )
    group.add_argument(
        "--class-field",
        metavar="NAME",
        help="the field of a .gpkg or .geojson that holds the number or the name of each class "
        "(default: class, or QuPath's classification)",
    )
    group.add_argument(
        "--layer", metavar="NAME", help="the layer with the strokes, if a .gpkg has several"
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
        help="write the class map, as .png, .tif, .npy or .zarr; for a scan or a volume also as "
        ".nii.gz or .nrrd",
    )
    add_format_flag(group)
    for flag, text in [
        ("--overlay", "write the image, tinted with the colours of the classes"),
        (
            "--probabilities",
            "write a map of each class's probability, as .tif or .npy; for a volume also as "
            ".nii.gz",
        ),
        (
            "--objects",
            "write a CSV table with the measurements of each connected object of each class. One "
            ".csv file can hold those of all the inputs",
        ),
        ("--polygons", "write the objects' outlines and measurements, as .geojson or .gpkg"),
    ]:
        group.add_argument(flag, metavar="PATH", help=text)
    group.add_argument(
        "--save-model",
        type=file_ending_in(".json"),
        metavar="JSON",
        help="write the classifier, for --model or seedscv.Classifier.load",
    )


def _add_input_flags(parser: argparse.ArgumentParser) -> None:
    help_by_flag = {
        "--mask": "classify only where this image is neither black nor transparent, or inside the "
        "polygons of this .gpkg or .geojson",
        "--edges": "an image of boundary strength, which a single image's classes should follow",
    }
    add_input_group(parser, help_by_flag)


def _add_batch_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("many or large images")
    group.add_argument("-r", "--recursive", action="store_true", help="also search subfolders")
    group.add_argument(
        "--tile",
        type=positive_integer,
        metavar="PIXELS",
        help="classify in tiles of this width, such as 2048, so that an image may be larger than "
        "memory. This needs an -o that ends in .tif or .zarr, or is a folder",
    )
    group.add_argument(
        "--workers",
        type=positive_integer,
        metavar="N",
        help="the number of images or tiles to classify at the same time (default: one for each "
        "core, but whole volumes one at a time); it does not change the classes",
    )
    group.add_argument("-q", "--quiet", action="store_true", help="print only errors")


def _run(args: argparse.Namespace) -> int:
    from seedscv._app.cli.running.labelling.run import label_inputs
    from seedscv._app.files.interface.request import ReadRequest

    if (args.extra or args.physical) and args.objects is None and args.polygons is None:
        args.usage_error("extra measurements need a table; add --objects objects.csv")
    if args.model and args.save_model:
        args.usage_error("--save-model needs --strokes to learn from, and not --model")
    args.select = ReadRequest(**args.select or {})
    return label_inputs(args)
