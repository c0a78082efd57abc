"""Checking the arguments of a tiled run, and making the choices that need no pixels.

Those choices are the layout of the tiles, the type of the labels, and the width of the halo, which
is the margin of extra pixels that is read around each tile.

A *tiled run* divides an array that is too large for memory into superpixels, one tile at a time. A
*seam* is the edge between two tiles. The superpixels along it are segmented again, up to a distance
that is called the *seam margin*. The *segmenter* holds the options, and segments one tile. An
*island* is a connected component of the mask, and a *speck* is a tiny island.
"""

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from seedscv._core.arrays import Ints
from seedscv._core.checks import MAX_PIXELS, as_integer
from seedscv._core.lazy_arrays import as_nodata, as_sliceable
from seedscv._prepare.blurring import blur_radius
from seedscv._prepare.islands import counts_by_area
from seedscv.large._reading import TileReader
from seedscv.large._segmenters import TileSegmenter
from seedscv.large._survey import Surveyor
from seedscv.large._tasks import TileTasks
from seedscv.large._tiling import Tiling, lengths_between

_MIN_SUPERPIXELS_ACROSS_TILE = 4
"""A tile's side must be at least this many sides of a superpixel. In a smaller tile, nearly every
superpixel would touch an edge and have to be segmented again."""
_MAX_CHUNKS = {2: 250_000, 3: 100_000}
"""The limit for images and for volumes. Dask needs gigabytes and minutes to plan more chunks."""
_ELEMENT_NAMES = {2: "pixels", 3: "voxels"}
_UNSUPPORTED_OPTIONS = {
    "n_segments": "the count follows from region_size, the side of a mean superpixel",
    "init": "use segment() to start from labels",
    "time_budget": "the labels would depend on the workers' speed; lower iterations instead",
}


def refuse_whole_image_options(function: str, options: dict[str, Any]) -> None:
    """Remove the options that tiles cannot honour, and raise TypeError for any that is not None."""
    for name, remedy in _UNSUPPORTED_OPTIONS.items():
        if options.pop(name, None) is not None:
            raise TypeError(f"{function} takes no {name}: {remedy}")


def as_tile_shape(tile: Any, ndim: int) -> tuple[int, ...]:
    """Check the `tile` argument. It is one side, or for a volume also one side for each axis."""
    if ndim == 2 or isinstance(tile, str | bytes) or not np.iterable(tile):
        return (as_integer(tile, "tile", 1),) * ndim
    sides = tuple(tile)
    if len(sides) != ndim:
        raise ValueError(f"tile must be one number, or three for the spatial axes; got {sides}")
    return tuple(as_integer(side, "tile", 1) for side in sides)


def plan_tiled_run(
    array: Any,
    channel_axis: int | None,
    mask: Any,
    edges: Any,
    nodata: float | None,
    tile_shape: tuple[int, ...],
    segmenter: TileSegmenter,
) -> Any:
    """Return the lazy Dask array of the labels of a sliceable array. No pixel is read."""
    from seedscv.large._graph import build_label_array  # This imports Dask.

    min_size = segmenter.options.min_size or 0
    if min_size > segmenter.superpixel_size:
        raise ValueError(
            f"min_size={min_size} does not fit superpixels of region_size={segmenter.region_size}: "
            f"use a min_size of at most {segmenter.superpixel_size}, or a larger region_size"
        )
    mask = _check_single_channel(mask, "mask", segmenter.shape)
    edges = _check_single_channel(edges, "edges", segmenter.shape)
    reader = TileReader(channel_axis, as_nodata(nodata, array.dtype), segmenter.options.gaps)
    tiling = _lay_out_tiles(tile_shape, segmenter)
    tiling = replace(tiling, halo=_halo(tiling, segmenter))
    tile_areas = reduce(np.multiply.outer, map(np.diff, tiling.edges))
    tasks = TileTasks(
        reader=reader,
        segmenter=segmenter,
        surveyor=Surveyor(segmenter, tile_areas.size),
        tiling=tiling,
        dtype=_label_type(tile_areas, segmenter, is_masked=mask is not None or nodata is not None),
        renumbers=min_size > 1 and (mask is not None or reader.may_have_missing_pixels(array)),
    )
    return build_label_array(array, mask, edges, tile_shape, tasks)


def _label_type(tile_areas: Ints, segmenter: TileSegmenter, is_masked: bool) -> np.dtype[Any]:
    """Return int32 if every possible label fits in it, and otherwise int64."""
    if is_masked and segmenter.superpixel_size > 1:
        # The mask is not read yet. At worst it is a chequerboard, and each pixel in it is a label.
        max_count = int(((tile_areas + 1) // 2).sum())
    else:
        max_count = int(counts_by_area(tile_areas, segmenter.superpixel_size).sum())
    fits = max(segmenter.options.start_label, 0) + max_count <= 2**31
    return np.dtype(np.int32 if fits else np.int64)


def _check_single_channel(array: Any, name: str, shape: tuple[int, ...]) -> Any:
    """Return a mask or a map of edges as a sliceable array of this shape. None stays None."""
    if array is None:
        return None
    array = as_sliceable(array, name)
    if tuple(array.shape) != shape:
        sides = "height and width" if len(shape) == 2 else "depth, height and width"
        raise ValueError(
            f"{name} must have the array's {sides}, {shape}, and no channels; "
            f"got shape {array.shape}"
        )
    return array


def _halo(tiling: Tiling, segmenter: TileSegmenter) -> tuple[int, ...]:
    """Return how many extra pixels are read around each tile, along each axis.

    A blur needs its radius. ``specks="drop"`` needs more, to see whether an island that touches the
    tile's edge ends soon after it.
    """
    halo = []
    axes = zip(tiling.tile_counts, tiling.seam_margins, segmenter.sigmas, strict=True)
    for tile_count, margin, sigma in axes:
        if tile_count == 1:
            halo.append(0)
            continue
        if blur_radius(sigma) > margin:
            raise ValueError(
                f"sigma={sigma:g} (in {_ELEMENT_NAMES[len(tiling.shape)]}) is wider than the "
                f"superpixels, and too wide for tiles: use at most {margin // 3}, or a larger "
                "region_size"
            )
        halo.append(margin if segmenter.options.specks == "drop" else blur_radius(sigma))
    return tuple(halo)


def _lay_out_tiles(tile_shape: tuple[int, ...], segmenter: TileSegmenter) -> Tiling:
    """Return the tiling, or raise ValueError if the tiles are too small, too many or too large."""
    shape = segmenter.shape
    region_size = segmenter.region_size
    elements = _ELEMENT_NAMES[len(shape)]
    given = f"tile={tile_shape[0] if len(set(tile_shape)) == 1 else tile_shape}"

    min_sides = _MIN_SUPERPIXELS_ACROSS_TILE * np.minimum(segmenter.superpixel_sides, region_size)
    # A tile that spans the whole of an axis is never too short along it.
    is_too_short = tile_shape < np.minimum(min_sides, shape)
    if is_too_short.any():
        raise ValueError(
            f"{given} is too small for region_size={region_size}: use a tile of at least "
            f"{min_sides[is_too_short].max()}, or a smaller region_size"
        )
    chunks = math.prod(math.ceil(side / step) for side, step in zip(shape, tile_shape, strict=True))
    if chunks > _MAX_CHUNKS[len(shape)]:
        raise ValueError(
            f"{given} cuts {'×'.join(map(str, shape))} {elements} into {chunks:,} tiles, over "
            f"the limit of {_MAX_CHUNKS[len(shape)]:,}: use a larger tile"
        )
    tiling = Tiling.for_shape(shape, tile_shape, segmenter.seam_margins)
    largest_tile = math.prod(max(lengths_between(edges)) for edges in tiling.edges)
    if largest_tile > MAX_PIXELS:
        raise ValueError(
            f"{given} with region_size={region_size} gives tiles of {largest_tile:,} {elements}, "
            f"over the limit of {MAX_PIXELS:,}: use smaller ones"
        )
    return tiling
