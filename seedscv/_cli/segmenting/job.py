"""``seedscv segment`` on one image: read, segment, write."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import seedscv
from seedscv import _files
from seedscv._cli.segmenting.gaps import read_values
from seedscv._cli.segmenting.plan import Job
from seedscv._cli.segmenting.region_table import Stats, write_regions
from seedscv._files.geo.polygons import check_polygons, write_polygons
from seedscv._regions.drawing import to_picture

Labels = NDArray[np.int32]


class Outcome(NamedTuple):
    """What became of a job. `superpixels` is empty if all its files were there already."""

    superpixels: list[int]
    written: list[Path]
    stats: dict[int, Stats]
    what: str = "superpixels"


def run_job(job: Job, args: argparse.Namespace, options: dict[str, Any], measure: bool) -> Outcome:
    """Write the job's outputs. With `measure`, also return the statistics of its regions."""
    outcome = Outcome([], [], {})
    missing = missing_outputs(job, args)
    if not any(missing.values()) and not measure:
        return outcome
    image = _files.open_image(job.image, args.channel_axis, args.select)
    options = as_the_file_says(image) | options
    for wanted in missing.values():
        if "polygons" in wanted:
            check_outlines(wanted["polygons"], image)
    values, picture = read_values(image, options.get("gaps"))
    start = options.get("start_label", 0)
    labels_for = None
    for count, wanted in missing.items():
        outputs = job.outputs[count]
        if "output" in outputs and "output" not in wanted:
            # The missing outputs must show the labels that are kept, whatever options made them.
            labels = _files.read_labels(outputs["output"], start - 1)
            check_size(outputs["output"], labels.shape, image)
        else:
            labels_for = labels_for or _segment(job, image, picture, options)
            labels = labels_for(count)
        if stats := write_products(wanted, labels, image, values, options, measure):
            outcome.stats[count] = stats
        if wanted or not outputs:
            outcome.superpixels.append(int(labels.max()) - start + 1)
        outcome.written.extend(wanted.values())
    return outcome


def missing_outputs(job: Job, args: argparse.Namespace) -> dict[int, dict[str, Path]]:
    """Those of the job's outputs that are to be written."""
    return {
        count: {key: to for key, to in paths.items() if not (args.skip_existing and to.exists())}
        for count, paths in job.outputs.items()
    }


def as_the_file_says(image: _files.Raster) -> dict[str, Any]:
    """The options that a file settles, unless a flag says otherwise."""
    return {} if image.color == "auto" else {"color": image.color}


def check_outlines(path: Path, image: _files.Raster) -> None:
    """Refuse, before the work, an image whose polygons could not be placed."""
    with _files.blaming(image.stored.path):
        placement = image.georeferencing.on_the_map()
    check_polygons(path, placement)


def write_products(
    wanted: dict[str, Path],
    labels: Labels,
    image: _files.Raster,
    values: NDArray[Any],
    options: dict[str, Any],
    measure: bool = False,
) -> Stats:
    """Write the files of one label map. With `measure`, return the statistics of its regions."""
    start, place = options.get("start_label", 0), image.georeferencing
    stats: Stats = {}
    if measure or wanted.keys() & {"regions", "polygons"}:
        stats = seedscv.region_stats(labels, values, start_label=start)
    if "output" in wanted:
        _files.write_labels(wanted["output"], labels, start - 1, place, grid=image.grid)
    if wanted.keys() & {"overlay", "mean_color"}:
        rgb = to_picture(values)
        rgb = rgb[..., ::-1] if options.get("color") == "bgr" else rgb
        if "overlay" in wanted:
            _files.write_image(wanted["overlay"], seedscv.overlay(rgb, labels), place)
        if "mean_color" in wanted:
            means = seedscv.mean_color(rgb, labels, start_label=start)
            _files.write_image(wanted["mean_color"], means, place)
    if "regions" in wanted:
        write_regions(wanted["regions"], list(stats), [(image.stored.path, stats)])
    if "polygons" in wanted:
        write_polygons(wanted["polygons"], labels, stats, start, place.on_the_map())
    return stats if measure else {}


def _segment(
    job: Job, image: _files.Raster, picture: _files.Picture, options: dict[str, Any]
) -> Callable[[int], Labels]:
    """Segment once, and return what gives the labels for each of the job's counts."""
    pixels, mask = picture
    if mask is not None and not mask.any():
        raise ValueError(
            "every pixel is transparent or has no data, so there is nothing to segment"
        )
    paths = {key: only(matches, f"--{key}") for key, matches in job.companions.items()}
    arrays: dict[str, Any] = {}
    if "mask" in paths:
        mask = _files.mask_over(image, _files.open_image(paths["mask"]), mask)[:, :]
        if not mask.any():
            raise ValueError(
                f"the mask {paths['mask']} leaves no pixels; make the part to segment white"
            )
    if "init" in paths:
        arrays["init"] = _files.read_labels(paths["init"])
        check_size(paths["init"], arrays["init"].shape, image)
    if "edges" in paths:
        arrays["edges"] = _files.as_edges(open_beside(paths["edges"], image))[:, :]
    most = max(job.outputs)
    if "output" in job.outputs[most]:  # Refuse before the work, not after it.
        start = options.get("start_label", 0)
        inside = pixels.shape[0] * pixels.shape[1] if mask is None else int(mask.sum())
        lowest = start - (mask is not None and not mask.all())
        _files.check_labels_fit(job.outputs[most]["output"], lowest, start + min(most, inside) - 1)
    # 2 and not -1: the reader has settled the axes, so a strip is not to be doubted again.
    options = options | arrays | {"channel_axis": 2, "mask": mask}
    if len(job.outputs) == 1:
        return lambda count: seedscv.segment(pixels, count, **options)
    tree = seedscv.merge_tree(pixels, most, **options)
    return lambda count: tree.labels(min(count, max(tree.n_segments, 1)))


def only(matches: list[Path], flag: str) -> Path:
    """The one file that a flag's folder has for an image."""
    if not matches:
        raise ValueError(f"the {flag} folder has no file of this name")
    if len(matches) > 1:
        raise ValueError(f"{flag} could be {' or '.join(map(str, matches))}; keep one of them")
    return matches[0]


def open_beside(path: Path, image: _files.Raster) -> _files.Raster:
    """Open a file that must be of the image's size."""
    other = _files.open_image(path)
    check_size(path, other.size, image)
    return other


def check_size(path: Path, size: tuple[int, ...], image: _files.Raster) -> None:
    """Refuse a file that goes with the image and is of another height or width."""
    if size != image.size:
        raise ValueError(
            f"the image is {image.size[1]}×{image.size[0]} but {path} is {size[1]}×{size[0]}; "
            "it must have the image's height and width"
        )
