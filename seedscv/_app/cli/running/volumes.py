"""The steps of the command line that only 3-D volumes need.

These functions refuse flags that do not suit the input's number of dimensions, derive the voxel
spacing from the file's header, and compute supervoxels under a progress bar. A `Raster` is an
opened image or volume, whose voxels are read on demand.
"""

import argparse
import warnings
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from tqdm import tqdm

from seedscv._app.cli.segmentation_flags import flag_name, segmentation_options
from seedscv._app.files import Raster
from seedscv._volume.options import VolumeOptions, check_axes
from seedscv._volume.pipeline import require_numba, run_pipeline
from seedscv._volume.tree import build_volume_tree

_BAR_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"


def refuse_image_flags(args: argparse.Namespace) -> None:
    """Raise an error if a flag was given that works only on 2-D images."""
    supported = {field.name for field in fields(VolumeOptions)}
    for name in "polygons", "init", *segmentation_options(args):
        if name not in supported and getattr(args, name, None) is not None:
            raise ValueError(f"{flag_name(name)} does not work on a volume; leave it out")
    if args.spacing is not None and len(args.spacing) != 3:
        raise ValueError("--spacing needs three sizes for a volume, as Z,Y,X")


def refuse_volume_flags(args: argparse.Namespace) -> None:
    """Raise an error if a flag was given three sizes. Call this when no input is a volume."""
    for name in "spacing", "tile":
        sizes = getattr(args, name, ())
        if np.size(sizes) == 3:
            raise ValueError(f"--{name} as Z,Y,X is for volumes; add --volume, or leave it out")


def check_fits_in_memory(volume: Raster, options: dict[str, Any]) -> None:
    """Raise the errors that `segment_volume` would raise, before any voxel is read."""
    volume.check_size()
    check_axes(volume.shape, 3)
    VolumeOptions(**options)
    require_numba()


def relative_spacing(volume: Raster) -> list[float]:
    """Return the (Z, Y, X) sides of a voxel, divided by the shortest.

    This makes ``--sigma`` a number of voxels, whatever unit the file uses. An axis without a
    stated spacing gets the shortest side.
    """
    stated = volume.grid.spacing
    missing_axes = [axis for axis in "ZYX" if axis not in stated]
    if stated and missing_axes:
        warnings.warn(
            f"the file states no spacing along {' or '.join(missing_axes)}; pass --spacing",
            stacklevel=1,
        )
    shortest = min(stated.values(), default=1.0)
    return [stated.get(axis, shortest) / shortest for axis in "ZYX"]


def stated_spacing(image: Raster) -> Sequence[float] | None:
    """Return the (Z, Y, X) sides of a voxel in the file's unit, or None if the file states none.

    A classifier needs these, so that its features have the same size in volumes of any resolution.
    """
    if image.dimensions == 2 or not image.grid.spacing:
        return None
    sides_and_unit = image.grid.pixel_sides("ZYX")
    return sides_and_unit[0] if sides_and_unit else relative_spacing(image)


def segment_with_progress(
    voxels: Any,
    count: int,
    options: dict[str, Any],
    arrays: dict[str, Any],
    as_tree: bool,
    show_progress: bool,
) -> Any:
    """Return what `segment_volume` would, or with `as_tree` what `volume_tree` would.

    The first is a label volume of `count` supervoxels. The second is a merge tree (a dendrogram),
    which gives nested supervoxels at any count. `arrays` holds the "mask", which may be None, and
    optionally the "edges", a map of boundary strength.
    """
    with tqdm(
        total=100, desc="segmenting", bar_format=_BAR_FORMAT, disable=not show_progress
    ) as bar:

        def update_bar(fraction_done: float) -> None:
            bar.update(int(100 * fraction_done) - bar.n)

        run = build_volume_tree if as_tree else run_pipeline
        checked_options = VolumeOptions(count, **options)
        return run(voxels, arrays["mask"], checked_options, update_bar, arrays.get("edges"))
