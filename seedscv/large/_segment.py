"""The public function: its checks, and the choices that need no pixels."""

from dataclasses import replace
from typing import Any

import numpy as np

from seedscv._core.axes import find_channel_axis, in_order_of
from seedscv._core.checks import MAX_PIXELS, as_integer
from seedscv._core.lazy import as_nodata, as_sliceable
from seedscv._core.libraries.extras import require
from seedscv._core.options import Options, options_from
from seedscv._engines import choice
from seedscv._prepare.blurring import blur_reach
from seedscv._prepare.islands import shares_by_area
from seedscv.large._engine import Engine
from seedscv.large._source import Reader
from seedscv.large._survey import Surveyor
from seedscv.large._tasks import Tasks
from seedscv.large._tiling import Tiling

_FEWEST_REGIONS_ACROSS = 4
_MOST_CHUNKS = 250_000
"""Dask takes gigabytes and minutes to plan more than this."""
_NOT_FOR_TILES = {
    "n_segments": "the count follows from region_size, about sqrt(pixels / n_segments)",
    "init": "use segment() to start from labels",
    "time_budget": "the labels would depend on the workers' speed; lower iterations instead",
}


def segment_tiled(
    array: Any,
    region_size: int,
    *,
    tile: int = 2048,
    mask: Any = None,
    nodata: float | None = None,
    **options: Any,
) -> Any:
    """Segment an image of any size, tile by tile and without seams.

    Nothing is read until the result is computed. The labels do not depend on the scheduler, the
    number of workers, or the chunks of the input.

    Parameters
    ----------
    array : (H, W) or (H, W, C) numpy, Dask or Zarr array
        Of any boolean, integer or float type and any range. Any other array that has a shape and
        a dtype and can be sliced will do. It is read twice: once to decide the range and the
        count, and once to be segmented.
    region_size : int
        The side of a superpixel of mean size, in pixels.
    tile : int
        The side of the tiles, and of the chunks of the result: at least ``4 * region_size``.
        Each worker's memory grows with its square.
    mask : (H, W) numpy, Dask or Zarr array of bool, optional
        The pixels to segment.
    nodata : number, optional
        Leave out the pixels that have this value in every channel, and those that have NaN or
        infinity in any. ``np.nan`` leaves out just the latter. With ``gaps="fill"``, each band
        that has one of these is missing, and only pixels with no band are left out.
    **options
        Those of `seedscv.segment`, except `init` and `time_budget`. `edges` is an array like
        `mask`, with one scale for all tiles. Specks are labelled on top of the count unless
        ``specks="drop"``, which may keep one that is over ``4 * region_size`` long. A `min_size`
        above two thirds of ``region_size**2`` lowers the count.

    Returns
    -------
    (H, W) dask.array.Array of int32 or int64
        About ``pixels / region_size**2`` labels, consecutive from `start_label`, each one
        4-connected piece. Pixels that are left out get ``start_label - 1``, and each island of
        the rest at least one label. The type is int64 if the labels might not fit in int32.

    Raises
    ------
    TypeError, ValueError
        For bad arguments. NaN without `nodata` is found when the result is computed.
    ImportError
        If Dask or the named backend is not installed.

    Examples
    --------
    >>> import numpy as np
    >>> from seedscv.large import segment_tiled
    >>> image = np.zeros((256, 512, 3), np.uint8)
    >>> image[:, 300:] = (200, 30, 30)
    >>> labels = segment_tiled(image, 16, tile=256)
    >>> labels.shape, labels.chunksize
    ((256, 512), (256, 256))
    >>> len(np.unique(labels.compute()))
    512
    """
    require("dask.array", "large", "segment_tiled")
    from seedscv.large._graph import build

    for name, remedy in _NOT_FOR_TILES.items():
        if options.pop(name, None) is not None:
            raise TypeError(f"segment_tiled takes no {name}: {remedy}")
    settings = options_from(1, options)
    region_size = as_integer(region_size, "region_size", 1, 2**31)
    if (settings.min_size or 0) > region_size**2:
        raise ValueError(
            f"min_size={settings.min_size} does not fit superpixels of region_size={region_size}: "
            f"use a min_size of at most {region_size**2}, or a larger region_size"
        )
    tile = as_integer(tile, "tile", 1)
    named, array = array, as_sliceable(array, "array")
    described = named if hasattr(named, "dims") else array
    channel_axis = find_channel_axis(described, settings.channel_axis, "array")
    height, width = (int(side) for axis, side in enumerate(array.shape) if axis != channel_axis)
    mask = _checked_plane(in_order_of(mask, named), "mask", (height, width))
    edges = _checked_plane(in_order_of(options.get("edges"), named), "edges", (height, width))
    reader = Reader(channel_axis, as_nodata(nodata, array.dtype), settings.gaps)
    tiling = _checked_tiling(height, width, tile, region_size)
    tiling = replace(tiling, halo=_halo(tiling, settings))

    areas = np.outer(np.diff(tiling.rows), np.diff(tiling.columns))
    if mask is None and nodata is None:
        most = int(shares_by_area(areas, region_size**2).sum())
    else:  # The mask is not read yet. A chequerboard would have a label for every other pixel.
        most = int(areas.sum() if region_size == 1 else ((areas + 1) // 2).sum())
    dtype = np.dtype(np.int32 if max(settings.start_label, 0) + most <= 2**31 else np.int64)
    engine = Engine(settings, choice.prefers_opencv(settings, starts_from_labels=False))
    tasks = Tasks(
        reader,
        engine,
        Surveyor((height, width), areas.size, region_size, settings.min_size),
        tiling.reach,
        dtype,
    )
    return build(array, mask, edges, tiling, tile, tasks)


def _checked_plane(plane: Any, name: str, shape: tuple[int, int]) -> Any:
    if plane is not None and tuple((plane := as_sliceable(plane, name)).shape) != shape:
        raise ValueError(
            f"{name} must have the array's height and width, {shape}, and no channels; "
            f"got shape {plane.shape}"
        )
    return plane


def _halo(tiling: Tiling, options: Options) -> int:
    """What a blur takes in from the next tile, or the room in which to tell that a speck ends."""
    if len(tiling.tiles()) == 1:
        return 0
    if blur_reach(options.sigma) > tiling.reach:
        raise ValueError(
            f"sigma={options.sigma:g} is wider than the superpixels, and too wide for tiles: use "
            f"at most {tiling.reach // 3}, or a larger region_size"
        )
    return tiling.reach if options.specks == "drop" else blur_reach(options.sigma)


def _checked_tiling(height: int, width: int, tile: int, region_size: int) -> Tiling:
    if tile < min(_FEWEST_REGIONS_ACROSS * region_size, max(height, width)):
        raise ValueError(
            f"tile={tile} is too small for region_size={region_size}: use a tile of at least "
            f"{_FEWEST_REGIONS_ACROSS * region_size}, or a smaller region_size"
        )
    if (chunks := -(-height // tile) * -(-width // tile)) > _MOST_CHUNKS:
        raise ValueError(
            f"tile={tile} cuts {height}×{width} pixels into {chunks:,} tiles, over the limit of "
            f"{_MOST_CHUNKS:,}: use a larger tile"
        )
    tiling = Tiling.of((height, width), tile, region_size)
    largest = int(np.diff(tiling.rows).max()) * int(np.diff(tiling.columns).max())
    if largest > MAX_PIXELS:
        raise ValueError(
            f"tile={tile} with region_size={region_size} gives tiles of {largest:,} pixels, over "
            f"the limit of {MAX_PIXELS:,}: use smaller ones"
        )
    return tiling
