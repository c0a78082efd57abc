"""``seedscv segment --region-size``: one image or volume of any size, tile by tile."""

import argparse
import math
import os
import secrets
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seedscv._app.cli.notes import notes_about
from seedscv._app.cli.options import positive_integer, segment_options
from seedscv._core.checks import MAX_PIXELS
from seedscv._core.libraries.extras import require
from seedscv._core.workspace import available_cores

if TYPE_CHECKING:
    from seedscv._app.files import Raster

_LARGE_ONLY = ("tile", "scheduler", "nodata")
_NOT_FOR_LARGE = ("overlay", "mean_color", "init", "format", "recursive", "time_budget")
_OUTPUTS = {
    "output": ("-o", (".zarr", ".tif", ".tiff")),
    "regions": ("--regions", (".csv",)),
    "polygons": ("--polygons", (".geojson", ".json", ".gpkg")),
}


def add_flags(parser: argparse.ArgumentParser, instead_of_count: Any) -> None:
    """Add the flags for large images; --region-size goes in the group that excludes -n."""
    instead_of_count.add_argument(
        "--region-size",
        type=positive_integer,
        metavar="PIXELS",
        help="the side of a superpixel; segments one image or volume of any size in tiles",
    )
    group = parser.add_argument_group("large images", "with --region-size; -o is .zarr or .tif")
    group.add_argument(
        "--tile",
        type=_tile,
        metavar="PIXELS",
        help="the side of a tile (default: 2048); for a volume also Z,Y,X (default: 384)",
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument(
        "--nodata", type=float, metavar="VALUE", help="leave out pixels with this in every band"
    )


def _tile(text: str) -> int | tuple[int, ...]:
    sides = tuple(map(positive_integer, text.split(",")))
    if len(sides) not in (1, 3):
        raise argparse.ArgumentTypeError(f"needs one side, or three as Z,Y,X, got {text!r}")
    return sides[0] if len(sides) == 1 else sides


def is_asked_for(args: argparse.Namespace) -> bool:
    """Whether the command is for a large image."""
    return any(getattr(args, name) is not None for name in ("region_size", *_LARGE_ONLY))


def segment_large(args: argparse.Namespace) -> int:
    """Segment the image or the volume, and write its labels and then what is made from them."""
    _check_flags(args)
    for module in "dask.array", "zarr":
        require(module, "large", "--region-size")
    path = Path(os.path.expanduser(args.inputs[0]))
    targets = _targets(path, args)
    missing = {key: to for key, to in targets.items() if not (args.skip_existing and to.exists())}
    if missing:
        with notes_about(path):
            _write(path, targets["output"], missing, args)
    else:
        _say(args, f"{path}: skipped")
    return 0


def _targets(path: Path, args: argparse.Namespace) -> dict[str, Path]:
    from seedscv._app.cli.segmenting.plan import check_apart, check_parents

    targets = {}
    for key, (flag, endings) in _OUTPUTS.items():
        if (text := getattr(args, key)) is None and key != "output":
            continue
        target = targets[key] = Path(os.path.expanduser(text or ""))
        if target.suffix.lower() not in endings or (key != "output" and target.is_dir()):
            raise ValueError(
                f"with --region-size, {flag} needs a name ending in {' or '.join(endings)}"
                + ("" if text is None else f", got {text!r}")
            )
        check_parents(flag, target)
        check_apart(target, [each for each in (path, args.mask, args.edges) if each is not None])
    return targets


def _write(path: Path, output: Path, missing: dict[str, Path], args: argparse.Namespace) -> None:
    from seedscv._app import files as _files
    from seedscv._app.cli.segmenting import job
    from seedscv._app.cli.segmenting.region_table import Measurer, write_regions
    from seedscv._app.files.geo.polygons import write_polygons
    from seedscv._app.files.volume import write_label_volume
    from seedscv.large import _running

    image = _open(path, args)
    stored, outside = _as_stored(image), (args.start_label or 0) - 1
    # A TIFF of labels declares the image's orientation, so it is read upright.
    shown = stored if output.suffix.lower() == ".zarr" else image
    measurer = Measurer.of(shown, args)
    if "polygons" in missing:
        if math.prod(image.size) > MAX_PIXELS:
            raise ValueError(
                f"--polygons works in memory, on up to {MAX_PIXELS:,} pixels, and {path} has "
                f"{math.prod(image.size):,}; leave it out"
            )
        job.check_outlines(missing["polygons"], image)
    options = job.as_the_file_says(stored) | segment_options(args)
    labels = _lazy_labels(stored, options, args) if "output" in missing else None
    with (
        _running.on_threads(args.workers or available_cores())
        if args.scheduler is None
        else _running.on_cluster(args.scheduler)
    ) as get:
        if labels is not None:
            run = partial(_running.run, get=get, quiet=args.quiet)
            count = write_label_volume(output, labels, outside, stored, run=run) - outside
            _say(args, f"{path}: {count} {job.what_is_made(options)}; wrote {output}")
        if missing.keys() == {"output"}:
            return
        labels = _files.labels_over(shown, shown.beside(output), outside)
        table = measurer.by_tiles(labels, shown.by_band(), partial(_apply, get, args.quiet))
    if "regions" in missing:
        write_regions(missing["regions"], list(table), [(path, table)])
        _say(args, f"wrote {missing['regions']}")
    if "polygons" in missing:
        place = shown.georeferencing.on_the_map()
        write_polygons(missing["polygons"], labels.whole(), table, outside + 1, place)
        _say(args, f"wrote {missing['polygons']}")


def _open(path: Path, args: argparse.Namespace) -> "Raster":
    from seedscv._app.cli.segmenting import job, plan, volume

    if not (is_volume := plan.is_volume_input(path, args)):
        volume.refuse_flags_for_volumes(args)
    image = job.open_input(path, is_volume, args)
    packing, nodata = image.stored.packing, args.nodata
    # It is a stored number; and in a band that is to be filled, it is no measurement.
    if nodata is not None and (packing.is_scaled or args.gaps == "fill"):
        packing = replace(packing, nodata=tuple((*band, nodata) for band in packing.nodata))
    return replace(image, stored=replace(image.stored, packing=packing))


def _as_stored(image: "Raster") -> "Raster":
    """A file that is read in windows is not turned; its orientation goes on to the labels."""
    return image.unturned() if image.stored.in_windows else image


def _lazy_labels(image: "Raster", options: dict[str, Any], args: argparse.Namespace) -> Any:
    from seedscv._app import files as _files
    from seedscv.large import segment_tiled, segment_volume_tiled

    pixels, mask = (image.by_band(), None) if args.gaps == "fill" else image.sliceable()
    more: dict[str, Any] = {} if args.tile is None else {"tile": args.tile}
    if args.mask is not None:
        mask = _files.mask_over(image, _as_stored(image.beside(args.mask)), mask)
    if args.edges is not None:
        more["edges"] = _files.edges_over(image, _as_stored(image.beside(args.edges)))
    nodata = None if image.stored.packing.is_scaled else args.nodata
    nodata = math.nan if nodata is None and pixels.dtype.kind == "f" else nodata
    run = segment_volume_tiled if image.dimensions == 3 else segment_tiled
    return run(pixels, args.region_size, mask=mask, nodata=nodata, **options, **more)


def _apply(get: Any, quiet: bool, name: str, function: Any, items: list[Any]) -> Any:
    """Map a function on the workers. It holds the open files, so it is sent to each only once."""
    from seedscv.large._running import _progress

    shared = f"{name}-{secrets.token_hex(8)}"
    tasks: Any = {(shared, n): (partial(_call, item), shared) for n, item in enumerate(items)}
    with _progress({name: list(tasks)}, quiet) as tell:
        return get({shared: function, **tasks}, list(tasks), tell)


def _call(item: Any, function: Callable[[Any], Any]) -> Any:
    return function(item)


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
