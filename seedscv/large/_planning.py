"""The checks of a tiled run, and the choices that need no pixels."""

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from seedscv._core.checks import MAX_PIXELS, as_integer
from seedscv._core.lazy_arrays import as_nodata, as_sliceable
from seedscv._prepare.blurring import blur_reach
from seedscv._prepare.islands import shares_by_area
from seedscv.large._engine import Engine
from seedscv.large._source import Reader
from seedscv.large._survey import Surveyor
from seedscv.large._tasks import Tasks
from seedscv.large._tiling import Tiling, sides

_FEWEST_REGIONS_ACROSS = 4
_MOST_CHUNKS = {2: 250_000, 3: 100_000}
"""Dask takes gigabytes and minutes to plan more than this."""
_UNITS = {2: "pixels", 3: "voxels"}
_NOT_FOR_TILES = {
    "n_segments": "the count follows from region_size, the side of a mean superpixel",
    "init": "use segment() to start from labels",
    "time_budget": "the labels would depend on the workers' speed; lower iterations instead",
}


def refuse_whole_image_options(function: str, options: dict[str, Any]) -> None:
    """Take out the options that tiles cannot honour, and refuse any that is set."""
    for name, remedy in _NOT_FOR_TILES.items():
        if options.pop(name, None) is not None:
            raise TypeError(f"{function} takes no {name}: {remedy}")


def as_tile(tile: Any, axes: int) -> tuple[int, ...]:
    """The side of a tile along each axis. Those of a volume may differ."""
    if axes == 2 or isinstance(tile, str | bytes) or not np.iterable(tile):
        return (as_integer(tile, "tile", 1),) * axes
    if len(tile := tuple(tile)) != axes:
        raise ValueError(f"tile must be one number, or three for the axes of space; got {tile}")
    return tuple(as_integer(side, "tile", 1) for side in tile)


def lazy_labels(
    array: Any,
    channel_axis: int | None,
    mask: Any,
    edges: Any,
    nodata: float | None,
    tile: tuple[int, ...],
    engine: Engine,
) -> Any:
    """The Dask array of the labels of an array that can be sliced."""
    from seedscv.large._graph import build

    options, size = engine.options, engine.size
    if (options.min_size or 0) > size:
        raise ValueError(
            f"min_size={options.min_size} does not fit superpixels of region_size="
            f"{engine.region_size}: use a min_size of at most {size}, or a larger region_size"
        )
    mask = _checked_plane(mask, "mask", engine.shape)
    edges = _checked_plane(edges, "edges", engine.shape)
    reader = Reader(channel_axis, as_nodata(nodata, array.dtype), options.gaps)
    tiling = _checked_tiling(tile, engine)
    tiling = replace(tiling, halo=_halo(tiling, engine))

    areas = reduce(np.multiply.outer, map(np.diff, tiling.edges))
    if mask is None and nodata is None:
        most = int(shares_by_area(areas, size).sum())
    else:  # The mask is not read yet. A chequerboard would have a label for every other pixel.
        most = int(areas.sum() if size == 1 else ((areas + 1) // 2).sum())
    dtype = np.dtype(np.int32 if max(options.start_label, 0) + most <= 2**31 else np.int64)
    renumbers = (options.min_size or 0) > 1 and (mask is not None or reader.may_leave_out(array))
    tasks = Tasks(reader, engine, Surveyor(engine, areas.size), tiling, dtype, renumbers)
    return build(array, mask, edges, tile, tasks)


def _checked_plane(plane: Any, name: str, shape: tuple[int, ...]) -> Any:
    if plane is not None and tuple((plane := as_sliceable(plane, name)).shape) != shape:
        what = "height and width" if len(shape) == 2 else "depth, height and width"
        raise ValueError(
            f"{name} must have the array's {what}, {shape}, and no channels; "
            f"got shape {plane.shape}"
        )
    return plane


def _halo(tiling: Tiling, engine: Engine) -> tuple[int, ...]:
    """What a blur takes in from the next tile, or the room in which to tell that a speck ends."""
    halo = []
    for count, reach, sigma in zip(tiling.counts, tiling.reach, engine.sigmas, strict=True):
        if count > 1 and blur_reach(sigma) > reach:
            raise ValueError(
                f"sigma={sigma:g} (in {_UNITS[len(tiling.reach)]}) is wider than the superpixels, "
                f"and too wide for tiles: use at most {reach // 3}, or a larger region_size"
            )
        needed = reach if engine.options.specks == "drop" else blur_reach(sigma)
        halo.append(needed if count > 1 else 0)
    return tuple(halo)


def _checked_tiling(tile: tuple[int, ...], engine: Engine) -> Tiling:
    shape, region_size, axes = engine.shape, engine.region_size, len(tile)
    given = f"tile={tile[0] if len(set(tile)) == 1 else tile}"
    least = _FEWEST_REGIONS_ACROSS * np.minimum(engine.sides, region_size)
    if (is_short := tile < np.minimum(least, shape)).any():
        raise ValueError(
            f"{given} is too small for region_size={region_size}: use a tile of at least "
            f"{least[is_short].max()}, or a smaller region_size"
        )
    chunks = math.prod(-(-end // side) for end, side in zip(shape, tile, strict=True))
    if chunks > _MOST_CHUNKS[axes]:
        raise ValueError(
            f"{given} cuts {'×'.join(map(str, shape))} {_UNITS[axes]} into {chunks:,} tiles, over "
            f"the limit of {_MOST_CHUNKS[axes]:,}: use a larger tile"
        )
    tiling = Tiling.of(shape, tile, engine.reach)
    if (largest := math.prod(max(sides(along)) for along in tiling.edges)) > MAX_PIXELS:
        raise ValueError(
            f"{given} with region_size={region_size} gives tiles of {largest:,} {_UNITS[axes]}, "
            f"over the limit of {MAX_PIXELS:,}: use smaller ones"
        )
    return tiling
