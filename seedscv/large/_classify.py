"""`classify_tiled`, which applies a `Classifier` to an array that is larger than memory.

A classifier's result at a pixel depends only on the image within a fixed distance. Each tile is
read with a halo of that width, so the tiles are independent, and their results fit together.

The classifier is a trained perceptron that gives each pixel its class probabilities. The *halo* is
a margin of extra pixels around a tile. The result is a lazy Dask array with one task for each tile.
"""

from __future__ import annotations

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats
from seedscv._core.axes import UNSPECIFIED_AXIS, find_channel_axis, match_axis_order
from seedscv._core.choices import Gaps
from seedscv._core.lazy_arrays import as_nodata, as_sliceable
from seedscv._core.libraries.extras import require
from seedscv._core.window import Window
from seedscv._labelling import Classifier
from seedscv._labelling.classifier.inputs import unwrap_with_channels
from seedscv._labelling.classifier.model import ClassifierModel
from seedscv._options.checked import options_from
from seedscv._options.keywords import LargeArray
from seedscv._prepare import check_finite
from seedscv._volume.geometry import unwrap_volume
from seedscv._volume.options import VolumeOptions, check_axes
from seedscv.large._planning import as_tile_shape
from seedscv.large._reading import TileReader, read_block
from seedscv.large._tiling import Tiling, lengths_between

if TYPE_CHECKING:
    import dask.array

_DEFAULT_TILE_SIDES = {2: 2048, 3: 256}
"""The side of a tile, by number of dimensions. Smaller tiles spend more time on their halos."""


def classify_tiled(
    array: LargeArray,
    classifier: Classifier,
    *,
    tile: int | Sequence[int] | None = None,
    mask: LargeArray | None = None,
    nodata: float | None = None,
    probabilities: bool = False,
    channel_axis: int | None = UNSPECIFIED_AXIS,
    spacing: Sequence[float] | None = None,
    gaps: Gaps = "drop",
) -> dask.array.Array:
    """Classify an image or a volume of any size, tile by tile and without seams.

    Nothing is read until the result is computed, and then only the tiles that are asked for. The
    result is that of ``classifier(array)``, apart from rounding, whatever the tiles are.

    Parameters
    ----------
    array : numpy, Dask or Zarr array
        An image or a volume with the bands and the units that the classifier was fitted on. Any
        other array that has a shape and a dtype and can be sliced also works. For a Dask array, a
        few rows of chunks stay in memory until their neighbours are done. For other arrays, only
        the tiles that are being processed stay in memory.
    classifier : Classifier
        The result of `seedscv.fit_classifier` or `seedscv.Classifier.load`.
    tile : int, or one int for each spatial axis, optional
        The sides of the tiles and of the result's chunks. The default is 2048 for images and 256
        for volumes. Each tile is read with a margin of about 90 pixels or 30 voxels.
    mask : numpy, Dask or Zarr array of bool, optional
        The pixels to classify.
    nodata : number, optional
        Leave out the pixels that have this value, as in `segment_tiled`.
    probabilities : bool
        Return the probability of each class instead of the most probable class.
    channel_axis, spacing, gaps
        As when calling the classifier. With ``gaps="fill"``, each tile imputes its missing bands
        from its own pixels, so the result at those pixels can depend on `tile`.

    Returns
    -------
    dask.array.Array
        The class of each pixel, and the classifier's `unmarked` where a pixel is left out. With
        `probabilities`, it is float32 and has a last axis for the classes.

    Raises
    ------
    TypeError, ValueError
        If an argument is invalid, or the array has another number of channels than the classifier.
        NaN without `nodata` is found only when the result is computed.
    ImportError
        If Dask is not installed.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> from seedscv.large import classify_tiled
    >>> image = np.zeros((256, 512, 3), np.uint8)
    >>> image[:, 300:] = (200, 30, 30)
    >>> strokes = np.zeros((60, 80), np.uint8)
    >>> strokes[20:40, 5], strokes[20:40, 70] = 1, 2
    >>> classifier = seedscv.fit_classifier([image[:60, 260:340]], [strokes])
    >>> classes = classify_tiled(image, classifier, tile=256)
    >>> classes.chunksize, classes[0, 297:303].compute().tolist()
    ((256, 256), [1, 1, 1, 2, 2, 2])
    """
    dask_array = require("dask.array", "large", "classify_tiled")
    from seedscv.large._inputs import Graph, TiledInput  # This module imports Dask.

    if not isinstance(classifier, Classifier):
        raise TypeError(
            "classifier must be a Classifier, from fit_classifier() or Classifier.load(path); got "
            f"{type(classifier).__name__}"
        )
    model = classifier._model
    values, axis, own_spacing = _check_array(array, model.ndim, channel_axis)
    model.check_band_count(1 if axis is None else values.shape[axis])
    pixel_size = model.relative_spacing(own_spacing if spacing is None else spacing)
    shape = tuple(int(side) for index, side in enumerate(values.shape) if index != axis)
    mask = _check_mask(mask, array, shape)
    gaps = options_from(1, {"gaps": gaps}).gaps
    reader = TileReader(axis, as_nodata(nodata, values.dtype), gaps)
    sides = as_tile_shape(_DEFAULT_TILE_SIDES[model.ndim] if tile is None else tile, model.ndim)
    tiling = _tiling_with_halo(shape, sides, model.margins(pixel_size))

    name = f"classify-{uuid.uuid4().hex}"
    graph: Graph = {}
    inputs = [
        TiledInput(values, reader, tiling, f"image-{name}"),
        TiledInput(mask, TileReader(None, None), tiling, f"mask-{name}"),
    ]
    for each in inputs:
        if isinstance(each.array, dask_array.Array):
            graph.update(each.array.__dask_graph__())
    tile_classifier = _TileClassifier(model, reader, pixel_size, bool(probabilities))
    class_chunk = (0,) if probabilities else ()
    tiles = zip(tiling.tiles().items(), *(each.first_pass(graph) for each in inputs), strict=True)
    for (index, window), block, mask_block in tiles:
        inner = window.slices_within(tiling.with_halo(window))
        region = Window.from_spans((part.start, part.stop) for part in inner)
        graph[(name, *index, *class_chunk)] = (partial(tile_classifier, region), block, mask_block)
    chunks = tuple(map(lengths_between, tiling.edges))
    if probabilities:
        chunks += ((len(model.classes),),)
    meta = np.empty((0,) * len(chunks), np.float32 if probabilities else model.classes.dtype)
    # Tiles that were widened for the halo are cut again, because Zarr needs regular chunks.
    regular_chunks = dict(enumerate(sides))
    result: dask.array.Array = dask_array.Array(graph, name, chunks, meta=meta).rechunk(
        regular_chunks
    )
    return result


@dataclass(frozen=True)
class _TileClassifier:
    """The Dask task, which reads a tile with its halo and classifies the tile."""

    model: ClassifierModel
    reader: TileReader
    spacing: Floats
    probabilities: bool

    def __call__(self, region: Window, block: Any, mask_block: Any) -> NDArray[Any]:
        values, mask, _ = self.reader.interpret(read_block(block), read_block(mask_block))
        try:
            check_finite(values, mask, "a tile", self.reader.channel_axis)
        except ValueError:
            raise ValueError(
                "array has NaN or infinite values. Pass nodata=np.nan to leave those pixels out."
            ) from None
        return self.model.predict(
            values, mask, self.spacing, probabilities=self.probabilities, region=region
        )


def _check_array(
    array: Any, ndim: int, channel_axis: int | None
) -> tuple[Any, int | None, Sequence[float] | None]:
    """Return the unread values, their channel axis, and the spacing if the array has its own."""
    if ndim == 2:
        values = as_sliceable(array, "array")
        channel_axis = options_from(1, {"channel_axis": channel_axis}).channel_axis
        named = array if hasattr(array, "dims") else values
        return values, find_channel_axis(named, channel_axis, "array"), None
    volume = unwrap_with_channels(array, channel_axis)
    values = as_sliceable(volume.values, "array")
    axis = VolumeOptions(channel_axis=volume.channel_axis).channel_axis
    check_axes(tuple(values.shape), axis)
    return values, None if axis is None else axis % 4, volume.spacing


def _check_mask(mask: Any, array: Any, shape: tuple[int, ...]) -> Any:
    if mask is None:
        return None
    mask = match_axis_order(mask, array) if len(shape) == 2 else unwrap_volume(mask).values
    mask = as_sliceable(mask, "mask")
    if tuple(mask.shape) != shape:
        raise ValueError(f"mask must have the array's spatial shape, {shape}; got {mask.shape}")
    return mask


def _tiling_with_halo(shape: tuple[int, ...], sides: Sequence[int], margins: list[int]) -> Tiling:
    """Lay out tiles that are no narrower than the halo, which Dask takes from the next chunk."""
    edges = []
    halo = []
    for length, side, margin in zip(shape, sides, margins, strict=True):
        step = side * max(math.ceil(margin / side), 1)
        edges.append((0, *range(step, length - max(margin, 1) + 1, step), length))
        halo.append(margin if len(edges[-1]) > 2 else 0)
    return Tiling(tuple(edges), tuple(halo), tuple(halo))
