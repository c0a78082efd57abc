"""The public functions `segment_tiled` and `segment_volume_tiled`.

They compute SEEDS superpixels for arrays that are too large for memory. A first pass samples the
values of every tile, to fit one conversion to 8 bits for all of them. A second pass segments each
tile by itself. The straight edges between tiles, called *seams*, are then removed by segmenting the
superpixels that touch them again.

This module checks the options. `_planning` lays out the tiles, and `_graph` builds the Dask graph.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

from seedscv._core.axes import find_channel_axis, match_axis_order
from seedscv._core.checks import as_integer
from seedscv._core.lazy_arrays import as_sliceable
from seedscv._core.libraries.extras import require
from seedscv._engines.backends import should_try_opencv
from seedscv._options.checked import options_from
from seedscv._options.keywords import LargeArray, TiledKeywords, TiledVolumeKeywords
from seedscv._volume.geometry import unwrap_volume
from seedscv._volume.options import check_axes, volume_options_from
from seedscv._volume.pipeline import require_numba
from seedscv.large._planning import as_tile_shape, plan_tiled_run, refuse_whole_image_options
from seedscv.large._segmenters import ImageTileSegmenter, VolumeTileSegmenter

if TYPE_CHECKING:
    import dask.array


def segment_tiled(
    array: LargeArray,
    region_size: int,
    *,
    tile: int = 2048,
    mask: LargeArray | None = None,
    nodata: float | None = None,
    **options: Unpack[TiledKeywords],
) -> dask.array.Array:
    """Segment an image of any size, tile by tile and without seams.

    Nothing is read until the result is computed. The labels do not depend on the scheduler, the
    number of workers, or the chunks of the input.

    Parameters
    ----------
    array : (H, W) or (H, W, C) numpy, Dask or Zarr array
        The image, of any boolean, integer or float type and any range. Any other array that has a
        shape and a dtype and can be sliced also works. It is read twice: once to find the range of
        its values and the number of superpixels, and once to segment it.
    region_size : int
        The side of a superpixel of mean size, in pixels.
    tile : int
        The side of the tiles and of the result's chunks, in pixels. It must be at least
        ``4 * region_size``. The memory of each worker grows with the area of a tile.
    mask : (H, W) numpy, Dask or Zarr array of bool, optional
        The pixels to segment.
    nodata : number, optional
        Leave out the pixels that have this value in every channel, and those that have NaN or
        infinity in any. Pass ``np.nan`` to leave out only NaN and infinity. With ``gaps="fill"``,
        such a value marks just its own band as missing, and a pixel is left out only if all its
        bands are missing.
    **options
        The options of `seedscv.segment`, except `init` and `time_budget`. `edges` may be any kind
        of array that `mask` may be, and is scaled alike in all tiles. Specks, which are islands of
        the mask under a quarter of a mean superpixel, each get a label on top of the count.
        ``specks="drop"`` leaves them out, but may keep one that is over ``4 * region_size`` long.
        The count is lowered if `min_size` is above two thirds of ``region_size**2``, or where a
        narrow mask leaves it no room.

    Returns
    -------
    (H, W) dask.array.Array of int32 or int64
        About ``pixels / region_size**2`` labels, numbered consecutively from `start_label`. Each
        label is 4-connected. Pixels that are left out get ``start_label - 1``. The type is int64
        if the labels might not fit in int32.

    Raises
    ------
    TypeError, ValueError
        If an argument is invalid. NaN without `nodata` is found only when the result is computed.
    ImportError
        If Dask or the named backend is not installed.

    Notes
    -----
    The labels depend on `tile`. If it is below ``8 * region_size``, several tiles are segmented
    together as one. `threads` defaults to 1, and `sigma` may be up to 4/3 of `region_size`.

    Without `min_size`, an island of the mask gets at least one label for each tile that it lies in.
    With `min_size`, only a whole island can be a smaller label. To ensure that under a mask, the
    compressed labels of all tiles stay in memory until the last tile is done.

    The type of the labels is chosen before any pixel is read. With `mask` or `nodata`, every other
    pixel could be an island, so the type is then int64 for images of more than 2³² pixels.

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
    keywords = dict(options)
    refuse_whole_image_options("segment_tiled", keywords)
    settings = options_from(1, keywords)
    region_size = as_integer(region_size, "region_size", 1, 2**31)
    tile_shape = as_tile_shape(tile, 2)
    values = as_sliceable(array, "array")
    axis = find_channel_axis(
        array if hasattr(array, "dims") else values, settings.channel_axis, "array"
    )
    try_opencv = should_try_opencv(settings, starts_from_labels=False)
    segmenter = ImageTileSegmenter(settings, region_size, _spatial_shape(values, axis), try_opencv)
    mask, edges = (match_axis_order(plane, array) for plane in (mask, options.get("edges")))
    return plan_tiled_run(values, axis, mask, edges, nodata, tile_shape, segmenter)


def segment_volume_tiled(
    array: LargeArray,
    region_size: int,
    *,
    spacing: Sequence[float] | None = None,
    tile: int | Sequence[int] = 384,
    mask: LargeArray | None = None,
    nodata: float | None = None,
    **options: Unpack[TiledVolumeKeywords],
) -> dask.array.Array:
    """Segment a volume of any size, tile by tile and without seams.

    This is the counterpart of `segment_tiled` for volumes. It also needs the ``fast`` extra.

    Parameters
    ----------
    array : (D, H, W) numpy, Dask or Zarr array, or 4-D with `channel_axis`
        The volume, of any boolean, integer or float type and any range. It is read twice.
    region_size : int
        A supervoxel of mean size has ``region_size**3`` voxels.
    spacing : three numbers, optional
        The size of a voxel along each axis. It changes the supervoxels' shape, not their count.
    tile : int or three ints
        The sides of the tiles and of the result's chunks, in voxels. Each must be at least
        ``4 * region_size``, or four supervoxels along an axis of thick slices. The memory of each
        worker grows with the number of voxels in a tile.
    mask : (D, H, W) numpy, Dask or Zarr array of bool, optional
        The voxels to segment.
    nodata : number, optional
        Leave out the voxels that have this value, as in `segment_tiled`.
    **options
        The options of `seedscv.segment_volume`. `edges`, `specks` and `min_size` work as they do
        in `segment_tiled`.

    Returns
    -------
    (D, H, W) dask.array.Array of int32 or int64
        About ``voxels / region_size**3`` labels, numbered consecutively from `start_label`. Each
        label is 6-connected. Voxels that are left out get ``start_label - 1``.

    Raises
    ------
    TypeError, ValueError
        If an argument is invalid. NaN without `nodata` is found only when the result is computed.
    ImportError
        If Dask or numba is not installed.

    Notes
    -----
    For speed, make a tile about 20 supervoxels long on each axis, for example with
    ``tile=(64, 768, 768)`` for thick slices. The automatic blur follows each tile's own noise.

    Examples
    --------
    >>> import numpy as np
    >>> from seedscv.large import segment_volume_tiled
    >>> scan = np.full((32, 64, 128), -1000, np.int16)
    >>> scan[:, :, 70:] = 40
    >>> labels = segment_volume_tiled(scan, 8, tile=64)
    >>> labels.shape, labels.chunksize
    ((32, 64, 128), (32, 64, 64))
    >>> len(np.unique(labels.compute()))
    512
    """
    require("dask.array", "large", "segment_volume_tiled")
    require_numba("segment_volume_tiled")
    keywords = dict(options, spacing=spacing)
    refuse_whole_image_options("segment_volume_tiled", keywords)
    volume = unwrap_volume(array, options.get("channel_axis"))
    settings = volume_options_from(1, volume, keywords)
    region_size = as_integer(region_size, "region_size", 1, 2**20)
    tile_shape = as_tile_shape(tile, 3)
    values = as_sliceable(volume.values, "array")
    axis = settings.channel_axis
    check_axes(tuple(values.shape), axis)
    axis = None if axis is None else axis % 4
    segmenter = VolumeTileSegmenter(
        settings.as_for_images(), region_size, _spatial_shape(values, axis), settings
    )
    mask, edges = (unwrap_volume(plane).values for plane in (mask, options.get("edges")))
    return plan_tiled_run(values, axis, mask, edges, nodata, tile_shape, segmenter)


def _spatial_shape(array: Any, channel_axis: int | None) -> tuple[int, ...]:
    return tuple(int(side) for axis, side in enumerate(array.shape) if axis != channel_axis)
