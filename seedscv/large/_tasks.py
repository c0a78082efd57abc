"""The functions that Dask runs for each tile, seam and chunk of a tiled run.

A run surveys the values of every tile, segments each tile by itself, and stitches each seam between
tiles by segmenting a window around it again. Segmenting and stitching return layers of run-length
encoded labels, in which a later layer covers the earlier ones. The chunks of the result are
assembled from those layers.

All the functions are pure, so a cluster that loses a result can compute it again. The arguments
`block`, `mask` and `edges` are a tile of each input with its halo, which is a margin of extra
pixels. They are None for an input that was not given.

A *seam* is the edge between two tiles, and a *window* is a rectangular part of the array. A *layer*
holds the superpixel labels of one window as a list of *cells*, which are rectangles that are
encoded separately. A *global* label is unique in the whole array, and a *local* label is an index
into a task's array of global labels. The *calibration* is the conversion to 8-bit colours that the
survey fits for all tiles. An *island* is a connected component of the mask.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes, Ints, Labels
from seedscv._core.window import Window
from seedscv._core.workspace import Workspace
from seedscv._prepare import Calibration
from seedscv._prepare.edges import quantise_edges
from seedscv._prepare.islands import SPECK_ISLAND_SHARE, allocate_by_size, find_islands
from seedscv.large._packing import (
    LabelLayer,
    pack_window,
    top_cells,
    unpack_colours,
    unpack_global_labels,
    unpack_local_labels,
)
from seedscv.large._reading import TileReader, read_block
from seedscv.large._seams import stitch_seam
from seedscv.large._segmenters import TileSegmenter
from seedscv.large._survey import Survey, Surveyor, TileReport
from seedscv.large._tiling import Seam, Tiling
from seedscv.large._undersized import (
    LabelSizes,
    measure_labels,
    segment_into_at_most,
)


class _TileData(NamedTuple):
    """A tile as it was read. A mask is None if it selects every pixel."""

    image_with_halo: NDArray[Any]
    mask_with_halo: Bools | None
    interior: tuple[slice, ...]
    """The slices that remove the halo."""
    mask: Bools | None
    dropped_pixels: int


@dataclass(frozen=True)
class TileTasks:
    """The settings that all tasks of one run share. Each public method is one kind of task."""

    reader: TileReader
    segmenter: TileSegmenter
    surveyor: Surveyor
    tiling: Tiling
    dtype: np.dtype[Any]
    """The type of the labels in the result."""
    renumbers: bool
    """Whether the labels are renumbered at the end. If so, a task may leave numbers unused."""

    def survey(self, tile: Window, block: Any, mask: Any, edges: Any) -> TileReport:
        """Count a tile's superpixels and sample its values."""
        data = self._read(tile, block, mask)
        tile_edges = None if edges is None else np.asarray(read_block(edges))[data.interior]
        report = self.surveyor.report(
            tile, data.image_with_halo[data.interior], data.mask, tile_edges
        )
        return replace(report, dropped_pixels=data.dropped_pixels)

    def segment(
        self, number: int, tile: Window, survey: Survey, block: Any, mask: Any, edges: Any
    ) -> LabelLayer:
        """Segment one tile by itself. `number` is its position in row-major order."""
        first_label, end_label = survey.label_offsets[number : number + 2]
        global_labels = np.arange(first_label, end_label, dtype=self.dtype)
        calibration = survey.calibration
        if calibration is None or not global_labels.size:
            return LabelLayer([])

        image, mask_with_halo, interior, tile_mask, _ = self._read(tile, block, mask)
        colours = calibration.colours(image, Workspace(), self.tiling.with_halo(tile).corner)
        del image  # The original values can be many times as large as the bytes.
        segmenter, colours = self.segmenter.blur_tile(colours, mask_with_halo)
        colours = colours[interior]
        if survey.edge_range is not None:
            tile_edges = np.asarray(read_block(edges))[interior]
            strengths = quantise_edges(tile_edges, tile_mask, survey.edge_range)
            if strengths is not None:  # They are passed on to the stitching as one more channel.
                colours = np.concatenate([colours, strengths[..., None]], axis=-1)

        count = global_labels.size
        if tile_mask is None:
            labels = segmenter.segment(colours, None, count, calibration)
        else:
            labels = self._segment_islands(segmenter, colours, tile_mask, count, calibration)
        return LabelLayer(pack_window(tile, self.tiling, labels, global_labels, colours), segmenter)

    def stitch(self, seam: Seam, survey: Survey, layers: list[LabelLayer]) -> LabelLayer:
        """Stitch a seam, given the layers of the tiles and the earlier seams under its window."""
        calibration = survey.calibration
        cells = top_cells(seam.window, layers)
        if calibration is None or not cells:
            return LabelLayer([])
        labels, global_labels = unpack_local_labels(seam.window, cells, self.dtype)
        channels = len(calibration.weights)
        edge_channels = 0 if survey.edge_range is None else 1
        colours = unpack_colours(seam.window, layers, channels + edge_channels)
        neighbours = [layer.segmenter for layer in layers if layer.segmenter]
        segmenter = self.segmenter.for_seam(neighbours, self.tiling.seam_share)
        for axis, position in seam.lines:
            if not self.tiling.halo[axis]:
                segmenter.blur_seam(colours[..., :channels], labels, axis, position)

        def segment(mask: Bools, count: int, grid_shift: float) -> Labels:
            return segmenter.segment(colours, mask, count, calibration, grid_shift)

        dissolved = stitch_seam(
            seam,
            labels,
            global_labels.size,
            segment,
            max_seam_ratio=segmenter.max_seam_ratio,
            may_lower_count=self.renumbers,
        )
        # The new superpixels take over the global labels of the dissolved ones.
        global_labels = np.append(global_labels, global_labels[dissolved])
        return LabelLayer(pack_window(seam.window, self.tiling, labels, global_labels, None))

    def flatten_for_last_axis(self, tile: Window, layers: list[LabelLayer]) -> LabelLayer:
        """Merge a tile's layers into one, keeping only the colours that the last seams need."""
        tile_layer = layers[0]
        colours = {
            cell.window: cell.colours
            for cell in tile_layer.cells
            if self.tiling.is_near_last_seams(cell.window)
        }
        cells = [
            replace(cell, colours=colours.get(cell.window)) for cell in top_cells(tile, layers)
        ]
        return LabelLayer(cells, tile_layer.segmenter)

    def flatten(self, tile: Window, layers: list[LabelLayer]) -> LabelLayer:
        """Merge a finished tile's layers into one, without any colours."""
        return LabelLayer([replace(cell, colours=None) for cell in top_cells(tile, layers)])

    def measure(self, tile: Window, layers: list[LabelLayer]) -> LabelSizes:
        """Measure the labels of a finished tile, given its layer and those of the next tiles."""
        window = self.tiling.with_next_lines(tile)
        labels, global_labels = unpack_local_labels(window, top_cells(window, layers), self.dtype)
        return measure_labels(
            labels, global_labels, tile.shape, self.segmenter.options.min_size or 0
        )

    def assemble(
        self, chunk: Window, layers: list[LabelLayer], renumbering: Ints | None
    ) -> NDArray[Any]:
        """Return one chunk of the result. `renumbering` is a lookup table for the global labels."""
        cells = top_cells(chunk, layers)
        if renumbering is not None:
            cells = [replace(cell, global_labels=renumbering[cell.global_labels]) for cell in cells]
        return unpack_global_labels(chunk, cells, self.dtype, self.segmenter.options.start_label)

    def _read(self, tile: Window, block: Any, mask: Any) -> _TileData:
        interior = tile.slices_within(self.tiling.with_halo(tile))
        image, mask_with_halo, dropped = self.reader.interpret(read_block(block), read_block(mask))
        if mask_with_halo is None:
            return _TileData(image, None, interior, None, dropped)
        if self.segmenter.options.specks == "drop":
            mask_with_halo = _drop_specks(mask_with_halo, interior, self.segmenter.superpixel_size)
        tile_mask = None if mask_with_halo[interior].all() else mask_with_halo[interior]
        return _TileData(image, mask_with_halo, interior, tile_mask, dropped)

    def _segment_islands(
        self,
        segmenter: TileSegmenter,
        colours: Bytes,
        mask: Bools,
        surveyed_count: int,
        calibration: Calibration,
    ) -> Labels:
        """Segment a masked tile, giving each island its share of the labels by area."""
        allocation = allocate_by_size(mask, segmenter.superpixel_size, segmenter.options.min_size)
        if allocation.total != surveyed_count:
            raise ValueError(
                "the array or its mask changed between the two passes over it; a tiled run needs "
                "the same values each time it reads"
            )

        def segment_box(
            box: tuple[slice, ...], box_mask: Bools | None, count: int, out: Labels
        ) -> None:
            segment = partial(segmenter.segment, colours[box], box_mask, calibration=calibration)
            if self.renumbers and box_mask is not None:
                out[...] = segment_into_at_most(count, box_mask, segment)
            else:
                out[...] = segment(count)

        return allocation.labels(segment_box)


def _drop_specks(mask: Bools, interior: tuple[slice, ...], superpixel_size: int) -> Bools:
    """Remove the specks, which are islands far smaller than a superpixel, from a mask with a halo.

    An island that reaches the outer edge of the halo is kept, because its size is unknown.
    """
    islands = find_islands(mask)
    numbers = islands.numbered_from_one()
    # Like `numbers`, this has 0 for the outside of the mask and the islands from 1.
    is_kept = np.append(False, islands.areas >= SPECK_ISLAND_SHARE * superpixel_size)
    for axis, span in enumerate(interior):
        # A side that has no halo is the edge of the image, where islands do end.
        is_kept[numbers.take(0, axis)] |= span.start > 0
        is_kept[numbers.take(-1, axis)] |= span.stop < mask.shape[axis]
    return islands.paint(is_kept[1:])
