"""What ``seedscv segment`` does otherwise for a volume: its flags, spacing, bar and pictures."""

import argparse
import warnings
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from seedscv._app.cli.options import segment_options
from seedscv._app.files import Raster
from seedscv._app.files.medical import nifti
from seedscv._regions.sections import draw_sections
from seedscv._volume.options import VolumeOptions, check_axes
from seedscv._volume.pipeline import require_numba, run_pipeline
from seedscv._volume.tree import grow_tree

_FOR_IMAGES_ONLY = ("polygons", "init")
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"


def check_flags(args: argparse.Namespace) -> None:
    """Refuse the flags that are for images alone."""
    served = {field.name for field in fields(VolumeOptions)}
    for name in (*_FOR_IMAGES_ONLY, *segment_options(args)):
        if name not in served and getattr(args, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} does not work on a volume; leave it out")
    if args.spacing is not None and len(args.spacing) != 3:
        raise ValueError("--spacing needs three sizes for a volume, as Z,Y,X")


def refuse_flags_for_volumes(args: argparse.Namespace) -> None:
    """For inputs among which there is no volume."""
    for name in "spacing", "tile":
        if np.size(getattr(args, name)) == 3:
            raise ValueError(f"--{name} as Z,Y,X is for volumes; add --volume, or leave it out")


def check_whole(volume: Raster, options: dict[str, Any]) -> None:
    """Refuse, before a voxel is read, what a single call would."""
    volume.check_size()
    check_axes(volume.shape, 3)
    VolumeOptions(**options)
    require_numba()


def relative_spacing(volume: Raster) -> list[float]:
    """In units of the finest, so that --sigma counts voxels whatever the file's unit."""
    stated = volume.grid.spacing
    if stated and (lacking := " or ".join(axis for axis in "ZYX" if axis not in stated)):
        warnings.warn(f"it states no spacing along {lacking}; pass --spacing", stacklevel=1)
    finest = min(stated.values(), default=1.0)
    return [stated.get(axis, finest) / finest for axis in "ZYX"]


def segment(
    voxels: Any,
    count: int,
    mask: Any,
    is_nested: bool,
    shows_bar: bool,
    edges: Any = None,
    **options: Any,
) -> Any:
    """`segment_volume` or `volume_tree`, with a progress bar."""
    with tqdm(total=100, desc="segmenting", bar_format=_BAR, disable=not shows_bar) as bar:

        def show(done: float) -> None:
            bar.update(int(100 * done) - bar.n)

        run = grow_tree if is_nested else run_pipeline
        return run(voxels, mask, VolumeOptions(count, **options), show, edges)


def draw(
    volume: Raster, values: Any, labels: Any, options: dict[str, Any], **style: Any
) -> NDArray[np.uint8]:
    """Three slices, upright if the volume has a place in a patient."""
    view = nifti.viewing_order(volume.grid.affine)
    axes, directions = zip(*view or [(0, 1), (1, 1), (2, 1)], strict=True)

    def upright(array: Any) -> Any:
        turned = array.transpose(*axes, *range(3, array.ndim))
        return turned[tuple(slice(None, None, d) for d in directions)]

    spacing, start = [options["spacing"][axis] for axis in axes], options.get("start_label", 0)
    return draw_sections(upright(values), upright(labels), spacing, start, **style)
