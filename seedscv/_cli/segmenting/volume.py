"""``seedscv segment`` on one volume: read, segment, write."""

import argparse
import sys
import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import seedscv
from seedscv import _files
from seedscv._cli.options import segment_options
from seedscv._cli.segmenting.gaps import read_values
from seedscv._cli.segmenting.job import Outcome, missing_outputs, only
from seedscv._cli.segmenting.plan import Job
from seedscv._cli.segmenting.region_table import write_regions
from seedscv._files.medical import nifti
from seedscv._files.volume import Volume, open_volume, read_beside, write_label_volume
from seedscv._regions.sections import draw_sections
from seedscv._volume.options import VolumeOptions, check_shape
from seedscv._volume.pipeline import require_numba, run_pipeline

Labels = NDArray[np.int32]

_FOR_IMAGES_ONLY = ("polygons", "init", "edges")
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"


def check_volume_flags(args: argparse.Namespace) -> None:
    """Refuse the flags that are for images alone."""
    served = {field.name for field in fields(VolumeOptions)}
    for name in (*_FOR_IMAGES_ONLY, *segment_options(args)):
        if name not in served and getattr(args, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} does not work on a volume; leave it out")
    if len(args.n_segments or ()) > 1:
        raise ValueError("-n takes one count for a volume; run the command once for each")


def run_volume(
    job: Job, args: argparse.Namespace, given: dict[str, Any], measure: bool, is_alone: bool
) -> Outcome:
    """Write the job's outputs. With `measure`, also return the statistics of its regions."""
    check_volume_flags(args)
    [(key, wanted)] = missing_outputs(job, args).items()
    outputs, start = job.outputs[key], args.start_label or 0
    if not wanted and not measure:
        return Outcome([], [], {})
    volume = open_volume(job.image, args.channel_axis, args.select)
    check_shape(volume.shape[:3], None)
    check_shape(volume.shape, 3)
    spacing = _relative_spacing(args.spacing, volume)
    count = {"n_segments": args.n_segments[0]} if args.n_segments else {}
    options = VolumeOptions(spacing=spacing, channel_axis=3, **count, **given)
    require_numba()
    values, picture = read_values(volume, options.gaps)
    if "output" in outputs and "output" not in wanted:
        # The missing outputs must show the labels that are kept, whatever options made them.
        labels = read_beside(outputs["output"], volume).pixels[..., 0]
    else:
        shows_bar = is_alone and not args.quiet and sys.stderr.isatty()
        labels = _segment(job, volume, picture, options, shows_bar)
    if "output" in wanted:
        write_label_volume(wanted["output"], labels, start - 1, volume, args.spacing)
    stats = {}
    if measure or "regions" in wanted:
        stats = seedscv.region_stats(labels, values, start_label=start)
    if "regions" in wanted:
        write_regions(wanted["regions"], list(stats), [(job.image, stats)])
    _write_pictures(wanted, volume, values, labels, spacing, start)
    return Outcome(
        [int(labels.max()) - start + 1] if wanted or not outputs else [],
        list(wanted.values()),
        {key: stats} if measure else {},
        f"supervoxels, at a spacing of {' : '.join(f'{side:.3g}' for side in spacing)}",
    )


def _relative_spacing(given: tuple[float, ...] | None, volume: Volume) -> list[float]:
    """In units of the finest, so that --sigma counts voxels whatever the file's unit."""
    stated = volume.stored.spacing
    if given is None and volume.spacing is None and stated:
        lacking = " or ".join(axis for axis in "ZYX" if axis not in stated)
        warnings.warn(f"it states no spacing along {lacking}; pass --spacing", stacklevel=1)
    finest = min(stated.values(), default=1.0)
    spacing = given or [stated.get(axis, finest) for axis in "ZYX"]
    return [side / min(spacing) for side in spacing]


def _segment(
    job: Job, volume: Volume, picture: _files.Picture, options: VolumeOptions, shows_bar: bool
) -> Labels:
    voxels, mask = picture
    if mask is not None and not mask.any():
        raise ValueError(f"{volume.stored.path}: no voxel has data, so there is nothing to segment")
    if "mask" in job.companions:
        path = only(job.companions["mask"], "--mask")
        values, shows = read_beside(path, volume)
        chosen = ((values > 0) | (values < 0)).any(axis=3)  # Unlike `!= 0`, this leaves NaN out.
        mask = np.logical_and.reduce([part for part in (chosen, shows, mask) if part is not None])
        if not mask.any():
            raise ValueError(f"the mask {path} leaves no voxels; make the part to segment 1")
    with tqdm(total=100, desc="segmenting", bar_format=_BAR, disable=not shows_bar) as bar:

        def show(done: float) -> None:
            bar.update(int(100 * done) - bar.n)

        return run_pipeline(voxels, mask, options, show)


def _write_pictures(
    wanted: dict[str, Path],
    volume: Volume,
    values: NDArray[Any],
    labels: Labels,
    spacing: list[float],
    start: int,
) -> None:
    view = nifti.viewing_order(volume.stored.grid.affine)
    axes, directions = zip(*view or [(0, 1), (1, 1), (2, 1)], strict=True)

    def upright(array: Any) -> Any:
        turned = array.transpose(*axes, *range(3, array.ndim))
        return turned[tuple(slice(None, None, d) for d in directions)]

    voxels, labels = upright(values), upright(labels)
    spacing = [spacing[axis] for axis in axes]
    for name in wanted.keys() & {"overlay", "mean_color"}:
        drawn = draw_sections(voxels, labels, spacing, start, lines=name == "overlay")
        _files.write_image(wanted[name], drawn)
