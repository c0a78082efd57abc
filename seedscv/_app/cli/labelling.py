"""``seedscv label`` on its files: check, read, label, write."""

import argparse
import os
from pathlib import Path
from typing import Any

import numpy as np

import seedscv
from seedscv._app import files as _files
from seedscv._app.cli.options import segment_options
from seedscv._app.cli.segmenting import plan, volume
from seedscv._app.cli.segmenting.gaps import read_values
from seedscv._app.cli.segmenting.job import as_the_file_says, open_input, read_companions
from seedscv._app.files.strokes import read_strokes
from seedscv._app.files.volume import write_label_volume
from seedscv._core.arrays import Bytes, Ints
from seedscv._labelling.strokes import check_classes
from seedscv._regions.drawing import to_picture
from seedscv._regions.tinting import distinct_colours, tinted


def label_file(args: argparse.Namespace) -> None:
    """Write the outputs. What can be refused is refused before the work."""
    companions = {key: path for key in ("mask", "edges") if (path := getattr(args, key))}
    is_volume = plan.is_volume_input(args.input, args)
    outputs = _checked_outputs(args, [args.input, args.strokes, *companions.values()], is_volume)
    if not is_volume:
        volume.refuse_flags_for_volumes(args)
    image = open_input(args.input, is_volume, args)
    options = as_the_file_says(image) | segment_options(args)
    if is_volume:
        volume.check_whole(image, options)
    strokes, palette = read_strokes(args.strokes, image)
    kinds = np.unique(strokes[strokes != 0])
    check_classes(kinds, f" in {args.strokes}")
    if args.output:
        _files.check_labels_fit(args.output, int(kinds[0]), int(kinds[-1]))

    values, picture = read_values(image, options.get("gaps"))
    prepare = seedscv.Labeller.of_volume if is_volume else seedscv.Labeller
    arrays = read_companions(companions, image, picture.mask)
    classes: Any = prepare(picture.pixels, args.n_segments, **options, **arrays)(strokes)

    if args.output:
        write_label_volume(args.output, classes, 0, image, palette=palette)
    numbers = np.where(classes == 0, 0, kinds.searchsorted(classes) + 1)
    colours = distinct_colours(kinds.size) if palette is None else palette[kinds]
    if args.overlay:
        _write_overlay(args.overlay, image, values, numbers, colours, options)
    if not args.quiet:
        areas = np.bincount(numbers.ravel())[1:]
        for kind, colour, area in zip(kinds, colours, areas, strict=True):
            print(f"class {kind} (#{colour.tobytes().hex()}): {area / areas.sum():.1%}")
        for path in outputs:
            print(f"wrote {path}")


def _checked_outputs(args: argparse.Namespace, inputs: list[Path], is_volume: bool) -> list[Path]:
    outputs = {
        flag: path for flag, path in [("-o", args.output), ("--overlay", args.overlay)] if path
    }
    if not outputs:
        raise ValueError("nothing to write; add -o classes.png or --overlay overlay.png")
    for flag, path in outputs.items():
        plan.check_parents(flag, path)
        plan.check_apart(path, inputs)
    if len(set(map(os.path.realpath, outputs.values()))) < len(outputs):
        raise ValueError(f"-o and --overlay are both {args.output}; give each its own name")
    if args.output:
        plan.check_labels_suit(args.output, args.input, is_volume)
    if args.overlay and args.overlay.suffix.lower() not in _files.PICTURE_SUFFIXES:
        endings = ", ".join(_files.PICTURE_SUFFIXES)
        raise ValueError(f"--overlay {args.overlay}: give a file ending in {endings}")
    return list(outputs.values())


def _write_overlay(
    path: Path,
    image: _files.Raster,
    values: Any,
    numbers: Ints,
    colours: Bytes,
    options: dict[str, Any],
) -> None:
    palette = np.insert(colours, 0, 0, axis=0)
    if image.dimensions == 3:
        options = options | {"start_label": 1}
        _files.write_image(path, volume.draw(image, values, numbers, options, palette=palette))
    else:
        rgb = np.asarray(to_picture(values))[..., :: -1 if options["color"] == "bgr" else 1]
        _files.write_image(path, tinted(rgb, numbers, palette), image.georeferencing)
