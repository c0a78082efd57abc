"""``seedscv segment`` on one image or volume: read, segment, write."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import seedscv
from seedscv._app import files as _files
from seedscv._app.cli.segmenting import volume
from seedscv._app.cli.segmenting.gaps import read_values
from seedscv._app.cli.segmenting.plan import Job
from seedscv._app.cli.segmenting.region_table import Measurer, write_regions
from seedscv._app.files.alignment import check_same_size
from seedscv._app.files.geo.polygons import check_polygons, write_polygons
from seedscv._app.files.volume import open_volume, read_beside, write_label_volume
from seedscv._regions.columns import Table
from seedscv._regions.drawing import to_picture

Labels = NDArray[np.int32]

_DEFAULT_COUNTS = {2: 400, 3: 1000}


class Outcome(NamedTuple):
    """What became of a job. `superpixels` is empty if all its files were there already."""

    superpixels: list[int]
    written: list[Path]
    stats: dict[int, Table]
    what: str = ""


def run_job(
    job: Job, args: argparse.Namespace, options: dict[str, Any], measure: bool, shows_bar: bool
) -> Outcome:
    """Write the job's outputs. With `measure`, also return the statistics of its regions."""
    missing = {
        count: {key: to for key, to in paths.items() if not (args.skip_existing and to.exists())}
        for count, paths in job.outputs.items()
    }
    if not any(missing.values()) and not measure:
        return Outcome([], [], {})
    image = open_input(job.image, job.is_volume, args)
    options = as_the_file_says(image) | options
    if job.is_volume:
        volume.check_whole(image, options)
    measurer = Measurer.of(image, args)
    for wanted in missing.values():
        if "polygons" in wanted:
            check_outlines(wanted["polygons"], image)
    values, picture = read_values(image, options.get("gaps"))
    start = options.get("start_label", 0)
    outcome, labels_for = Outcome([], [], {}, what_is_made(options)), None
    for count, wanted in missing.items():
        outputs, stats = job.outputs[count], {}
        if "output" in outputs and "output" not in wanted:
            # The missing outputs must show the labels that are kept, whatever options made them.
            labels = _kept_labels(outputs["output"], image, start - 1)
        else:
            labels_for = labels_for or _segment(job, image, picture, options, shows_bar)
            labels = labels_for(count)
        if measure or wanted.keys() & {"regions", "polygons"}:
            stats = measurer.whole(labels, values)
        _write_products(wanted, labels, image, values, stats, options)
        if measure:
            outcome.stats[count] = stats
        if wanted or not outputs:
            outcome.superpixels.append(int(labels.max()) - start + 1)
        outcome.written.extend(wanted.values())
    return outcome


def open_input(path: Path, is_volume: bool, args: argparse.Namespace) -> _files.Raster:
    """Read the header of an image or a volume, and give it any --spacing that is for its kind."""
    if is_volume:
        volume.check_flags(args)
    image = (open_volume if is_volume else _files.open_image)(path, args.channel_axis, args.select)
    return image.with_spacing(args.spacing) if len(args.spacing or ()) == len(image.size) else image


def as_the_file_says(image: _files.Raster) -> dict[str, Any]:
    """The options that a file settles, unless a flag says otherwise."""
    # Not -1: the reader has settled the axes, so a strip is not to be doubted again.
    options = {"channel_axis": image.dimensions}
    if image.dimensions == 3:
        return options | {"spacing": volume.relative_spacing(image)}
    return options | {"color": image.color}


def what_is_made(options: dict[str, Any]) -> str:
    """The words that follow the count in a report."""
    if "spacing" not in options:
        return "superpixels"
    return f"supervoxels, at a spacing of {' : '.join(f'{s:.3g}' for s in options['spacing'])}"


def check_outlines(path: Path, image: _files.Raster) -> None:
    """Refuse, before the work, an image whose polygons could not be placed."""
    with _files.blaming(image.stored.path):
        placement = image.georeferencing.on_the_map()
    check_polygons(path, placement)


def _kept_labels(path: Path, image: _files.Raster, outside: int) -> Labels:
    if image.dimensions == 3:
        return read_beside(path, image).pixels[..., 0]
    labels = _files.read_labels(path, outside)
    check_same_size(path, labels.shape, image)
    return labels


def _write_products(
    wanted: dict[str, Path],
    labels: Labels,
    image: _files.Raster,
    values: NDArray[Any],
    stats: Table,
    options: dict[str, Any],
) -> None:
    start, place = options.get("start_label", 0), image.georeferencing
    if "output" in wanted:
        write_label_volume(wanted["output"], labels, start - 1, image)
    for name in wanted.keys() & {"overlay", "mean_color"}:
        if image.dimensions == 3:
            drawn = volume.draw(image, values, labels, options, lines=name == "overlay")
            _files.write_image(wanted[name], drawn)
        else:
            _files.write_image(wanted[name], _draw(values, labels, options, name), place)
    if "regions" in wanted:
        write_regions(wanted["regions"], list(stats), [(image.stored.path, stats)])
    if "polygons" in wanted:
        write_polygons(wanted["polygons"], labels, stats, start, place.on_the_map())


def _draw(values: NDArray[Any], labels: Labels, options: dict[str, Any], name: str) -> NDArray[Any]:
    rgb = to_picture(values)
    rgb = rgb[..., ::-1] if options["color"] == "bgr" else rgb
    if name == "overlay":
        return seedscv.overlay(rgb, labels)
    return seedscv.mean_color(rgb, labels, start_label=options.get("start_label", 0))


def _segment(
    job: Job,
    image: _files.Raster,
    picture: _files.Picture,
    options: dict[str, Any],
    shows_bar: bool,
) -> Callable[[int], Labels]:
    """Segment once, and return what gives the labels for each of the job's counts."""
    paths = {key: only(matches, f"--{key}") for key, matches in job.companions.items()}
    arrays = read_companions(paths, image, picture.mask)
    pixels, mask = picture.pixels, arrays["mask"]
    last = max(job.outputs)
    most = last or _DEFAULT_COUNTS[image.dimensions]
    if "output" in job.outputs[last]:  # Refuse before the work, not after it.
        start = options.get("start_label", 0)
        inside = math.prod(image.size) if mask is None else int(mask.sum())
        lowest = start - (mask is not None and not mask.all())
        _files.check_labels_fit(job.outputs[last]["output"], lowest, start + min(most, inside) - 1)
    is_nested = len(job.outputs) > 1
    run: Any = seedscv.merge_tree if is_nested else seedscv.segment
    if job.is_volume:
        run = partial(volume.segment, is_nested=is_nested, shows_bar=shows_bar)
    result = run(pixels, most, **options, **arrays)
    return lambda count: (
        result.labels(min(count, max(result.n_segments, 1))) if is_nested else result
    )


def read_companions(paths: dict[str, Path], image: _files.Raster, mask: Any) -> dict[str, Any]:
    """The arrays of --mask, --init and --edges. `mask` is where the image itself has data."""
    pixel = "voxel" if image.dimensions == 3 else "pixel"
    if mask is not None and not mask.any():
        raise ValueError(
            f"every {pixel} is transparent or has no data, so there is nothing to segment"
        )
    arrays: dict[str, Any] = {}
    if "mask" in paths:
        mask = _files.mask_over(image, image.beside(paths["mask"]), mask).whole()
        if not mask.any():
            raise ValueError(
                f"the mask {paths['mask']} leaves no {pixel}s; make the part to segment white"
            )
    if "init" in paths:
        arrays["init"] = _kept_labels(paths["init"], image, -1)
    if "edges" in paths:
        arrays["edges"] = _files.edges_over(image, image.beside(paths["edges"])).whole()
    return arrays | {"mask": mask}


def only(matches: list[Path], flag: str) -> Path:
    """The one file that a flag's folder has for an image."""
    if not matches:
        raise ValueError(f"the {flag} folder has no file of this name")
    if len(matches) > 1:
        raise ValueError(f"{flag} could be {' or '.join(map(str, matches))}; keep one of them")
    return matches[0]
