"""``seedscv segment`` on one image: read, segment, write."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import seedscv
from seedscv import _files
from seedscv._cli.plan import Job
from seedscv._cli.region_table import Stats, write_regions
from seedscv._regions.drawing import to_picture


class Outcome(NamedTuple):
    """What became of a job. `superpixels` is None if all its files were there already."""

    superpixels: int | None = None
    written: tuple[Path, ...] = ()
    stats: Stats | None = None


def run_job(job: Job, args: argparse.Namespace, options: dict[str, Any], measure: bool) -> Outcome:
    """Write the job's outputs. With `measure`, also return the statistics of its regions."""
    wanted = {
        key: path for key, path in job.outputs.items() if not (args.skip_existing and path.exists())
    }
    if not wanted and not measure:
        return Outcome()
    pixels, mask = _files.read_image(job.image, args.channel_axis)
    start = options.get("start_label", 0)
    if "output" in job.outputs and "output" not in wanted:
        # The missing outputs must show the labels that are kept, whatever options made them.
        labels = _files.read_labels(job.outputs["output"])
        _check_size(job.outputs["output"], labels, pixels)
    else:
        labels = _segment(job, pixels, mask, args.n_segments, options)

    stats = None
    if measure or "regions" in wanted:
        stats = seedscv.region_stats(labels, pixels, start_label=start)
    if "output" in wanted:
        _files.write_labels(wanted["output"], labels)
    if wanted.keys() & {"overlay", "mean_color"}:
        picture = _to_rgb(pixels, mask, options.get("color") == "bgr")
        if "overlay" in wanted:
            _files.write_image(wanted["overlay"], seedscv.overlay(picture, labels))
        if "mean_color" in wanted:
            means = seedscv.mean_color(picture, labels, start_label=start)
            _files.write_image(wanted["mean_color"], means)
    if stats is not None and "regions" in wanted:
        write_regions(wanted["regions"], list(stats), [(job.image, stats)])
    count = int(labels.max()) - start + 1 if wanted or not job.outputs else None
    return Outcome(count, tuple(wanted.values()), stats if measure else None)


def _segment(
    job: Job,
    pixels: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    n_segments: int,
    options: dict[str, Any],
) -> NDArray[np.int32]:
    if mask is not None and not mask.any():
        raise ValueError(
            "every pixel is transparent or has no data, so there is nothing to segment"
        )
    if job.masks is not None:
        path = _only(job.masks, "--mask")
        chosen = _files.read_mask(path)
        _check_size(path, chosen, pixels)
        mask = chosen if mask is None else mask & chosen
        if not mask.any():
            raise ValueError(f"the mask {path} leaves no pixels; make the part to segment white")
    if job.inits is not None:
        path = _only(job.inits, "--init")
        options = options | {"init": _files.read_labels(path)}
        _check_size(path, options["init"], pixels)
    if "output" in job.outputs:  # Refuse before the work, not after it.
        start = options.get("start_label", 0)
        inside = pixels.shape[0] * pixels.shape[1] if mask is None else int(mask.sum())
        lowest = start - (mask is not None and not mask.all())
        _files.check_labels_fit(job.outputs["output"], lowest, start + min(n_segments, inside) - 1)
    # 2 and not -1: the reader has settled the axes, so a strip is not to be doubted again.
    return seedscv.segment(pixels, n_segments, channel_axis=2, mask=mask, **options)


def _to_rgb(
    pixels: NDArray[Any], shows: NDArray[np.bool_] | None, is_bgr: bool
) -> NDArray[np.uint8]:
    """The image as 8-bit RGB, and black where its file is transparent or has no data."""
    channels = np.atleast_3d(pixels)
    if shows is not None:
        # NaN keeps a no-data value such as -9999 from deciding the brightness of the rest.
        blank = np.uint8(0) if channels.dtype == np.uint8 else np.float32("nan")
        channels = np.where(shows[..., None], channels, blank)
    picture = to_picture(channels)
    return picture[..., ::-1] if is_bgr else picture


def _only(matches: list[Path], flag: str) -> Path:
    if not matches:
        raise ValueError(f"the {flag} folder has no file of this name")
    if len(matches) > 1:
        raise ValueError(f"{flag} could be {' or '.join(map(str, matches))}; keep one of them")
    return matches[0]


def _check_size(path: Path, array: NDArray[Any], pixels: NDArray[Any]) -> None:
    if array.shape != pixels.shape[:2]:
        raise ValueError(
            f"the image is {pixels.shape[1]}×{pixels.shape[0]} but {path} is "
            f"{array.shape[1]}×{array.shape[0]}; they must be of one size"
        )
