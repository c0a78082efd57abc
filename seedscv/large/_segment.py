"""The public functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

from seedscv._core.axes import find_channel_axis, in_order_of
from seedscv._core.checks import as_integer
from seedscv._core.lazy_arrays import as_sliceable
from seedscv._core.libraries.extras import require
from seedscv._engines.backends import should_try_opencv
from seedscv._options.checked import options_from
from seedscv._options.keywords import LargeArray, TiledKeywords, TiledVolumeKeywords
from seedscv._volume.geometry import described
from seedscv._volume.options import check_axes, volume_options_from
from seedscv._volume.pipeline import require_numba
from seedscv.large._engine import ImageEngine, VolumeEngine
from seedscv.large._planning import as_tile, lazy_labels, refuse_whole_image_options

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

    Notes
    -----
    The labels depend on `tile`. Below ``8 * region_size``, tiles are segmented two by two.
    `threads` defaults to 1, and `sigma` may be up to 4/3 of `region_size`. An island of a mask gets
    at least one label for each tile that it lies in.

    The type is fixed before any pixel is read. With `mask` or `nodata` every other pixel could be
    an island, so it is then int64 above 2³² pixels.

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
    region_size, sides = as_integer(region_size, "region_size", 1, 2**31), as_tile(tile, 2)
    values = as_sliceable(array, "array")
    axis = find_channel_axis(
        array if hasattr(array, "dims") else values, settings.channel_axis, "array"
    )
    opencv_first = should_try_opencv(settings, starts_from_labels=False)
    engine = ImageEngine(settings, region_size, _space_of(values, axis), opencv_first)
    mask, edges = (in_order_of(plane, array) for plane in (mask, options.get("edges")))
    return lazy_labels(values, axis, mask, edges, nodata, sides, engine)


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

    It is `segment_tiled` for volumes, and needs the ``fast`` extra as well.

    Parameters
    ----------
    array : (D, H, W) numpy, Dask or Zarr array, or 4-D with `channel_axis`
        Of any boolean, integer or float type and any range. It is read twice.
    region_size : int
        A supervoxel of mean size has ``region_size**3`` voxels.
    spacing : three numbers, optional
        The size of a voxel along each axis. It changes the supervoxels' shape, not their count.
    tile : int or three ints
        The sides of the tiles, and of the chunks of the result: at least ``4 * region_size``, or
        four supervoxels along an axis of thick slices. Each worker's memory grows with a tile's
        voxels.
    mask : (D, H, W) numpy, Dask or Zarr array of bool, optional
        The voxels to segment.
    nodata : number, optional
        Leave out the voxels that have this value, as in `segment_tiled`.
    **options
        Those of `seedscv.segment_volume`. `edges`, `specks` and `min_size` are as in
        `segment_tiled`.

    Returns
    -------
    (D, H, W) dask.array.Array of int32 or int64
        About ``voxels / region_size**3`` labels, consecutive from `start_label`, each one
        6-connected piece. Voxels that are left out get ``start_label - 1``.

    Raises
    ------
    TypeError, ValueError
        For bad arguments. NaN without `nodata` is found when the result is computed.
    ImportError
        If Dask or numba is not installed.

    Notes
    -----
    For speed, give a tile 20 supervoxels a side, as with ``tile=(64, 768, 768)`` for thick slices.
    Each tile is blurred by its own noise.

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
    known = described(array, options.get("channel_axis"))
    settings = volume_options_from(1, known, keywords)
    region_size, sides = as_integer(region_size, "region_size", 1, 2**20), as_tile(tile, 3)
    values, axis = as_sliceable(known.values, "array"), settings.channel_axis
    check_axes(tuple(values.shape), axis)
    axis = None if axis is None else axis % 4
    engine = VolumeEngine(settings.as_for_images(), region_size, _space_of(values, axis), settings)
    mask, edges = (described(plane).values for plane in (mask, options.get("edges")))
    return lazy_labels(values, axis, mask, edges, nodata, sides, engine)


def _space_of(array: Any, channel_axis: int | None) -> tuple[int, ...]:
    return tuple(int(side) for axis, side in enumerate(array.shape) if axis != channel_axis)
