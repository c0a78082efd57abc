"""``seedscv segment --region-size``: one image of any size, tile by tile."""

import argparse
import logging
import math
import os
from functools import partial
from pathlib import Path
from typing import Any

from seedscv._cli.options import positive_integer, segment_options
from seedscv._core.extras import require
from seedscv._core.workspace import available_cores

_LARGE_ONLY = ("tile", "scheduler", "nodata")
_NOT_FOR_LARGE = ("overlay", "mean_color", "regions", "init", "format", "recursive", "time_budget")
_SUFFIXES = (".zarr", ".tif", ".tiff")


def add_flags(parser: argparse.ArgumentParser, instead_of_count: Any) -> None:
    """Add the flags for large images; --region-size goes in the group that excludes -n."""
    instead_of_count.add_argument(
        "--region-size",
        type=positive_integer,
        metavar="PIXELS",
        help="the side of a superpixel; segments one image of any size in tiles",
    )
    group = parser.add_argument_group("large images", "with --region-size; -o is .zarr or .tif")
    group.add_argument(
        "--tile", type=positive_integer, metavar="PIXELS", help="the side of a tile (default: 2048)"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument(
        "--nodata", type=float, metavar="VALUE", help="leave out pixels with this in every band"
    )


def is_asked_for(args: argparse.Namespace) -> bool:
    """Whether the command is for a large image."""
    return any(getattr(args, name) is not None for name in ("region_size", *_LARGE_ONLY))


def segment_large(args: argparse.Namespace) -> int:
    """Segment the image, and write its labels."""
    _check_flags(args)
    for module in "dask.array", "zarr":
        require(module, "large", "--region-size")
    from seedscv._files import opening, writing
    from seedscv.large import _running, segment_tiled

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # Real faults get our own message.
    path, output = (Path(os.path.expanduser(text)) for text in (args.inputs[0], args.output))
    is_zarr = output.suffix.lower() == ".zarr"
    _check_apart(output, [path] if args.mask is None else [path, args.mask])
    if is_zarr and output.exists() and not writing.is_zarr_array(output):
        raise ValueError(f"-o {output}: exists and is not a Zarr array; choose another name")
    if args.skip_existing and output.exists():
        _say(args, f"{path}: skipped")
        return 0

    image = opening.open_image(path, args.channel_axis)
    options = segment_options(args) | ({} if args.tile is None else {"tile": args.tile})
    labels = segment_tiled(
        image.array,
        args.region_size,
        mask=image.shows if args.mask is None else opening.open_mask(args.mask, image),
        nodata=math.nan if args.nodata is None and image.array.dtype.kind == "f" else args.nodata,
        channel_axis=image.channel_axis,
        **options,
    )
    outside = options.get("start_label", 0) - 1
    write = writing.write_zarr if is_zarr else writing.write_tiff
    with (
        _running.on_threads(args.workers or available_cores())
        if args.scheduler is None
        else _running.on_cluster(args.scheduler)
    ) as get:
        run = partial(_running.run, get=get, quiet=args.quiet)
        highest = write(output, labels, outside, image, run)
    _say(args, f"{path}: {highest - outside} superpixels; wrote {output}")
    return 0


def _say(args: argparse.Namespace, text: str) -> None:
    if not args.quiet:
        print(text)


def _check_flags(args: argparse.Namespace) -> None:
    if args.region_size is None:
        name = next(name for name in _LARGE_ONLY if getattr(args, name) is not None)
        raise ValueError(f"--{name} is for large images; add --region-size, such as 32")
    for name in _NOT_FOR_LARGE:
        if (value := getattr(args, name)) is not None and value is not False:
            flag = "--" + name.replace("_", "-")
            raise ValueError(f"{flag} does not work with --region-size; leave it out, or use -n")
    if args.scheduler is not None and not args.scheduler.strip():
        raise ValueError("--scheduler is an empty string; give an address, or leave the flag out")
    if args.scheduler is not None and args.workers is not None:
        raise ValueError("--workers counts this machine's threads; leave it out with --scheduler")
    if len(args.inputs) != 1 or not args.inputs[0]:
        raise ValueError(f"--region-size takes one image, got {args.inputs}; run it once for each")
    if Path(args.output or "").suffix.lower() not in _SUFFIXES:
        given = "" if args.output is None else f", got {args.output!r}"
        raise ValueError(f"with --region-size, -o needs a name ending in .zarr or .tif{given}")


def _check_apart(output: Path, inputs: list[Path]) -> None:
    """Refuse an output that is an input, holds one, or lies in one, under whatever name."""

    def holds(outer: Path, inner: Path) -> bool:
        inner = Path(os.path.realpath(inner))
        places = (place for place in (inner, *inner.parents) if place.exists())
        return outer.exists() and any(outer.samefile(place) for place in places)

    for path in inputs:
        path.stat()
        is_store = any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))
        if holds(output, path) or (is_store and holds(path, output)):
            raise ValueError(f"-o {output} would overwrite the input {path}; choose another name")
