"""``seedscv segment`` on one volume: read, segment, write."""

import argparse
import os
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
from seedscv._cli.notes import notes_about
from seedscv._cli.options import segment_options
from seedscv._cli.plan import check_apart
from seedscv._cli.region_table import write_regions
from seedscv._files.kinds import is_zarr
from seedscv._files.medical import nifti
from seedscv._files.volume import (
    VOLUME_SUFFIXES,
    Volume,
    open_volume,
    read_beside,
    write_label_volume,
)
from seedscv._regions.sections import draw_sections
from seedscv._volume.options import VolumeOptions, check_shape
from seedscv._volume.pipeline import require_numba, run_pipeline

Labels = NDArray[np.int32]

_PRODUCTS = {
    "output": VOLUME_SUFFIXES,
    "overlay": _files.PICTURE_SUFFIXES,
    "mean_color": _files.PICTURE_SUFFIXES,
    "regions": (".csv",),
}
_FOR_IMAGES_ONLY = (
    *("polygons", "init", "edges", "format", "recursive", "workers"),
    *("region_size", "tile", "scheduler", "nodata"),
)
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"


def segment_volume_file(args: argparse.Namespace) -> int:
    """Segment the volume, and write what is asked for."""
    _check_flags(args)
    path = Path(os.path.expanduser(args.inputs[0]))
    if path.is_dir() and not is_zarr(path):
        raise ValueError(f"{path}: is a folder; give one volume, with its slices in one file")
    outputs = _outputs(args, [path] if args.mask is None else [path, args.mask])
    wanted = {key: to for key, to in outputs.items() if not (args.skip_existing and to.exists())}
    if not wanted:
        _say(args, f"{path}: skipped")
        return 0

    start = args.start_label or 0
    with notes_about(path):
        volume = open_volume(path, args.channel_axis)
        try:
            check_shape(volume.shape[:3], None)
            check_shape(volume.shape, 3)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        spacing = _relative_spacing(args.spacing, volume)
        count = {} if args.n_segments is None else {"n_segments": args.n_segments}
        options = VolumeOptions(spacing=spacing, channel_axis=3, **count, **segment_options(args))
        require_numba()
        picture = volume.read()
        if "output" in outputs and "output" not in wanted:
            # The missing outputs must show the labels that are kept, whatever options made them.
            labels = read_beside(outputs["output"], volume).pixels[..., 0]
        else:
            labels = _segment(args, volume, picture, options)
        if "output" in wanted:
            write_label_volume(wanted["output"], labels, start - 1, volume, args.spacing)
        if "regions" in wanted:
            stats = seedscv.region_stats(labels, picture.pixels, start_label=start)
            write_regions(wanted["regions"], list(stats), [(path, stats)])
        _write_pictures(wanted, volume, picture, labels, spacing, start)
    proportions = " : ".join(f"{side:.3g}" for side in spacing)
    _say(
        args, f"{path}: {int(labels.max()) - start + 1} supervoxels, at a spacing of {proportions}"
    )
    for written in wanted.values():
        _say(args, f"wrote {written}")
    return 0


def _say(args: argparse.Namespace, text: str) -> None:
    if not args.quiet:
        print(text)


def _flag(name: str) -> str:
    return "-o" if name == "output" else "--" + name.replace("_", "-")


def _check_flags(args: argparse.Namespace) -> None:
    served = {field.name for field in fields(VolumeOptions)}
    for name in (*_FOR_IMAGES_ONLY, *segment_options(args)):
        if name not in served and (value := getattr(args, name)) is not None and value is not False:
            raise ValueError(f"{_flag(name)} does not work on a volume; leave it out")
    if len(args.inputs) != 1 or not args.inputs[0]:
        raise ValueError(f"a run takes one volume, got {args.inputs}; run it once for each")


def _outputs(args: argparse.Namespace, inputs: list[Path]) -> dict[str, Path]:
    """The files to write. Whatever would fail or lose a file is refused before the work."""
    outputs: dict[str, Path] = {}
    for key, suffixes in _PRODUCTS.items():
        if (text := getattr(args, key)) is None:
            continue
        path = Path(os.path.expanduser(text))
        is_folder = path.is_dir() and path.suffix.lower() != ".zarr"
        if is_folder or not path.name.lower().endswith(suffixes):
            raise ValueError(
                f"{_flag(key)} {text}: for a volume, give a file ending in {', '.join(suffixes)}"
            )
        if blocker := next(filter(Path.is_file, path.parents), None):
            raise ValueError(f"{_flag(key)} {text}: {blocker} is a file, not a folder")
        if os.path.realpath(path) in map(os.path.realpath, outputs.values()):
            raise ValueError(f"{path} would be written twice; give each output its own name")
        check_apart(path, inputs)
        if nifti.is_nifti(path):
            nifti.load_nibabel()
        outputs[key] = path
    if not outputs:
        raise ValueError("nothing to write; add -o labels.nii.gz, or -o labels.tif")
    return outputs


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
    args: argparse.Namespace, volume: Volume, picture: _files.Picture, options: VolumeOptions
) -> Labels:
    voxels, mask = picture
    if mask is not None and not mask.any():
        raise ValueError(f"{volume.stored.path}: no voxel has data, so there is nothing to segment")
    if args.mask is not None:
        values, shows = read_beside(args.mask, volume)
        chosen = ((values > 0) | (values < 0)).any(axis=3)  # Unlike `!= 0`, this leaves NaN out.
        mask = np.logical_and.reduce([part for part in (chosen, shows, mask) if part is not None])
        if not mask.any():
            raise ValueError(f"the mask {args.mask} leaves no voxels; make the part to segment 1")
    silent = args.quiet or not sys.stderr.isatty()
    with tqdm(total=100, desc="segmenting", bar_format=_BAR, disable=silent) as bar:

        def show(done: float) -> None:
            bar.update(int(100 * done) - bar.n)

        return run_pipeline(voxels, mask, options, show)


def _write_pictures(
    wanted: dict[str, Path],
    volume: Volume,
    picture: _files.Picture,
    labels: Labels,
    spacing: list[float],
    start: int,
) -> None:
    view = None if volume.header is None else nifti.viewing_order(volume.header)
    axes, directions = zip(*view or [(0, 1), (1, 1), (2, 1)], strict=True)

    def upright(array: Any) -> Any:
        if array is None:
            return None
        return np.moveaxis(array, axes, range(3))[tuple(slice(None, None, d) for d in directions)]

    voxels, shows, labels = map(upright, (*picture, labels))
    spacing = [spacing[axis] for axis in axes]
    if "overlay" in wanted:
        drawn = draw_sections(voxels, labels, spacing, start, shows, lines=True)
        _files.write_image(wanted["overlay"], drawn)
    if "mean_color" in wanted:
        means = seedscv.mean_color(voxels, labels, start_label=start)
        drawn = draw_sections(means, labels, spacing, start, labels >= start, lines=False)
        _files.write_image(wanted["mean_color"], drawn)
