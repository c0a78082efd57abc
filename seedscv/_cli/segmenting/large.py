"""``seedscv segment --region-size``: one image of any size, tile by tile."""

import argparse
import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seedscv._cli.notes import notes_about
from seedscv._cli.options import positive_integer, segment_options
from seedscv._core.checks import MAX_PIXELS
from seedscv._core.libraries.extras import require
from seedscv._core.workspace import available_cores

if TYPE_CHECKING:
    from seedscv._files import Raster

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
    from seedscv import _files
    from seedscv._cli.segmenting.gaps import read_values
    from seedscv._cli.segmenting.job import check_outlines, write_products
    from seedscv._cli.segmenting.plan import check_apart
    from seedscv.large import _running

    path, output = (Path(os.path.expanduser(text)) for text in (args.inputs[0], args.output))
    outlines = None if args.polygons is None else Path(os.path.expanduser(args.polygons))
    targets = [output] if outlines is None else [output, outlines]
    for target in targets:
        check_apart(target, [each for each in (path, args.mask, args.edges) if each is not None])
    missing = [target for target in targets if not (args.skip_existing and target.exists())]
    if not missing:
        _say(args, f"{path}: skipped")
        return 0

    with notes_about(path):
        image = _files.open_image(path, args.channel_axis, args.select)
    if outlines is not None and outlines in missing:
        if math.prod(image.size) > MAX_PIXELS:
            raise ValueError(
                f"--polygons works in memory, on up to {MAX_PIXELS:,} pixels, and {path} has "
                f"{math.prod(image.size):,}; leave it out"
            )
        check_outlines(outlines, image)
    options = segment_options(args)
    outside = options.get("start_label", 0) - 1
    if output in missing:
        stored = _as_stored(image)
        with notes_about(path):
            labels = _lazy_labels(stored, args)
        with (
            _running.on_threads(args.workers or available_cores())
            if args.scheduler is None
            else _running.on_cluster(args.scheduler)
        ) as get:
            run = partial(_running.run, get=get, quiet=args.quiet)
            highest = _files.write_labels(
                output, labels, outside, stored.georeferencing, run, stored.grid
            )
        _say(args, f"{path}: {highest - outside} superpixels; wrote {output}")
    if outlines is not None and outlines in missing:
        # A TIFF of labels declares the image's orientation, so it is read upright.
        shown = _as_stored(image) if output.is_dir() else image
        labels = _files.read_labels(output, outside)
        values = read_values(shown, args.gaps).measured
        write_products({"polygons": outlines}, labels, shown, values, options)
        _say(args, f"wrote {outlines}")
    return 0


def _as_stored(image: "Raster") -> "Raster":
    """A file that is read in windows is not turned; its orientation goes on to the labels."""
    return image.unturned() if image.stored.in_windows else image


def _lazy_labels(image: "Raster", args: argparse.Namespace) -> Any:
    from seedscv import _files
    from seedscv._cli.segmenting.job import as_the_file_says, check_size
    from seedscv.large import segment_tiled

    def beside(path: Path) -> "Raster":
        other = _as_stored(_files.open_image(path))
        check_size(path, other.size, image)
        return other

    options, nodata = as_the_file_says(image) | segment_options(args), args.nodata
    if nodata is not None and (packing := image.stored.packing).is_scaled:  # It is a stored number.
        packing = replace(packing, nodata=tuple((*band, nodata) for band in packing.nodata))
        image, nodata = replace(image, stored=replace(image.stored, packing=packing)), None
    pixels, mask = (image.by_band(), None) if args.gaps == "fill" else image.sliceable()
    if args.tile is not None:
        options["tile"] = args.tile
    if args.mask is not None:
        mask = _files.mask_over(image, _as_stored(_files.open_image(args.mask)), mask)
    if args.edges is not None:
        options["edges"] = _files.as_edges(beside(args.edges))
    nodata = math.nan if nodata is None and pixels.dtype.kind == "f" else nodata
    return segment_tiled(
        pixels, args.region_size, mask=mask, nodata=nodata, channel_axis=2, **options
    )


def _say(args: argparse.Namespace, text: str) -> None:
    if not args.quiet:
        print(text)


def _check_flags(args: argparse.Namespace) -> None:
    if args.volume or args.spacing is not None:
        name = next(n for n in ("region_size", *_LARGE_ONLY) if getattr(args, n) is not None)
        raise ValueError(f"--{name.replace('_', '-')} does not work on a volume; leave it out")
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
    if args.polygons is not None and not args.polygons.lower().endswith(
        (".geojson", ".json", ".gpkg")
    ):
        raise ValueError(f"--polygons {args.polygons}: give a file ending in .geojson or .gpkg")
