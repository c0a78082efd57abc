"""Run ``seedscv label``: read an image and its strokes, classify it, and write the classes.

`seedscv.Labeller` does the classifying. The outputs and the strokes are checked first, so that a
mistake is reported before the image's pixels are read.
"""

import argparse
from typing import Any

import numpy as np

import seedscv
from seedscv._app.cli.planning.outputs import LABELS, OVERLAY
from seedscv._app.cli.planning.plan import PlanRules, make_plan
from seedscv._app.cli.running import volumes
from seedscv._app.cli.running.loading import (
    load_companions,
    load_pixels,
    open_input,
    options_from_file,
)
from seedscv._app.cli.running.pictures import write_class_picture
from seedscv._app.cli.segmentation_flags import segmentation_options
from seedscv._app.files import check_labels_fit
from seedscv._app.files.strokes import read_strokes
from seedscv._app.files.volume import write_label_volume
from seedscv._core.arrays import Bytes
from seedscv._labelling.strokes import check_classes
from seedscv._regions.tinting import distinct_colours

_RULES = PlanRules(
    outputs=(LABELS, OVERLAY),
    companions=("strokes", "mask", "edges"),
    example_outputs="-o classes.png or --overlay overlay.png",
)


def label_file(args: argparse.Namespace) -> None:
    """Classify every pixel of the input, write the outputs, and print the share of each class."""
    (item,) = make_plan([str(args.input)], args, _RULES).items
    (outputs,) = item.outputs
    companions = item.companions()
    if not item.is_volume:
        volumes.refuse_volume_flags(args)
    image = open_input(item, args)
    options = options_from_file(image) | segmentation_options(args)
    if item.is_volume:
        volumes.check_fits_in_memory(image, options)

    # The palette holds the colour of each class number if the strokes were painted in colours.
    strokes, palette = read_strokes(companions["strokes"], image)
    class_numbers = np.unique(strokes[strokes != 0])
    check_classes(class_numbers, f" in {companions['strokes']}")
    if "output" in outputs:
        check_labels_fit(outputs["output"], int(class_numbers[0]), int(class_numbers[-1]))

    pixels = load_pixels(image, options.get("gaps"))
    arrays = load_companions(companions, image, pixels.mask)
    make_labeller = seedscv.Labeller.of_volume if item.is_volume else seedscv.Labeller
    labeller = make_labeller(pixels.to_segment, args.n_segments, **options, **arrays)
    classes: Any = labeller(strokes)

    if "output" in outputs:
        write_label_volume(outputs["output"], classes, 0, image, palette=palette)
    # Class numbers can be any integers. For drawing and counting, renumber them as 1, 2, 3, ...
    consecutive = np.where(classes == 0, 0, class_numbers.searchsorted(classes) + 1)
    colours = distinct_colours(class_numbers.size) if palette is None else palette[class_numbers]
    if "overlay" in outputs:
        write_class_picture(outputs["overlay"], image, pixels.masked, consecutive, colours, options)
    if not args.quiet:
        _print_class_shares(class_numbers, colours, consecutive)
        for path in outputs.values():
            print(f"wrote {path}")


def _print_class_shares(class_numbers: Any, colours: Bytes, consecutive: Any) -> None:
    """Print each class's number, its colour, and its share of the classified pixels."""
    areas = np.bincount(consecutive.ravel(), minlength=class_numbers.size + 1)[1:]
    for number, colour, area in zip(class_numbers, colours, areas, strict=True):
        print(f"class {number} (#{colour.tobytes().hex()}): {area / areas.sum():.1%}")
