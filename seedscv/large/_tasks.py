"""The work of each kind of task. All are pure, so a lost result can be computed again."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Ints, Labels
from seedscv._core.window import Window
from seedscv._core.workspace import Workspace
from seedscv._prepare.edges import edge_bytes
from seedscv._prepare.islands import SPECK, allocate_by_size, find_islands
from seedscv.large._engine import Engine
from seedscv.large._patches import Layer, colours_in, cut_tile, labels_in, numbers_in, uppermost
from seedscv.large._seams import mend
from seedscv.large._source import Reader, values_of
from seedscv.large._survey import Report, Survey, Surveyor
from seedscv.large._tiling import Seam, Tiling
from seedscv.large._undersized import LabelSizes, measure_labels, segment_into_at_most

Inner = tuple[slice, ...]
"""Where a tile lies in its block, which has a halo."""

_CHANGED = (
    "the array or its mask changed between the two passes over it; a tiled run needs the same "
    "values each time it reads"
)


@dataclass(frozen=True)
class Tasks:
    """What all tasks of one call share."""

    reader: Reader
    engine: Engine
    surveyor: Surveyor
    tiling: Tiling
    dtype: np.dtype[Any]
    renumbers: bool

    def _inner(self, tile: Window) -> Inner:
        return tile.within(self.tiling.with_halo(tile))

    def _read(
        self, inner: Inner, block: Any, mask: Any
    ) -> tuple[NDArray[Any], Bools | None, Bools | None, int]:
        """A tile and its mask with their halo, the tile's own mask, and what gaps took from it."""
        image, around, dropped = self.reader.interpret(values_of(block), values_of(mask))
        if around is not None and self.engine.options.specks == "drop":
            around = _without_specks(around, inner, self.engine.size)
        inside = None if around is None or around[inner].all() else around[inner]
        return image, around, inside, dropped

    def survey(self, tile: Window, block: Any, mask: Any, edges: Any) -> Report:
        """Look over a tile."""
        inner = self._inner(tile)
        image, _, inside, dropped = self._read(inner, block, mask)
        strengths = None if edges is None else np.asarray(values_of(edges))[inner]
        return replace(
            self.surveyor.report_on(tile, image[inner], inside, strengths), dropped=dropped
        )

    def segment(
        self, number: int, tile: Window, survey: Survey, block: Any, mask: Any, edges: Any
    ) -> Layer:
        """Segment a tile by itself."""
        names = np.arange(*survey.first_labels[number : number + 2], dtype=self.dtype)
        calibration = survey.calibration
        if calibration is None or not names.size:
            return Layer([])
        inner, options = self._inner(tile), self.engine.options
        image, around, inside, _ = self._read(inner, block, mask)
        colours = calibration.colours(image, Workspace(), self.tiling.with_halo(tile).corner)
        del image
        engine, colours = self.engine.fitted(colours, around)
        colours = colours[inner]
        if survey.edge_range is not None:
            strengths = edge_bytes(np.asarray(values_of(edges))[inner], inside, survey.edge_range)
            if strengths is not None:
                colours = np.concatenate([colours, strengths[..., None]], axis=-1)
        if inside is None:
            labels = engine.segment(colours, None, names.size, calibration)
        else:

            def run(box: tuple[slice, ...], mask: Bools | None, count: int, out: Labels) -> None:
                segment = partial(engine.segment, colours[box], mask, calibration=calibration)
                if self.renumbers and mask is not None:
                    out[...] = segment_into_at_most(count, mask, segment)
                else:
                    out[...] = segment(count)

            allotment = allocate_by_size(inside, self.engine.size, options.min_size)
            if allotment.total != names.size:
                raise ValueError(_CHANGED)
            labels = allotment.labels(run)
        return Layer(cut_tile(tile, self.tiling, labels, names, colours), engine)

    def mend(self, seam: Seam, survey: Survey, earlier: list[Layer]) -> Layer:
        """Mend a seam, given the tiles and the mended seams under its window."""
        calibration, patches = survey.calibration, uppermost(seam.window, earlier)
        if calibration is None or not patches:
            return Layer([])
        labels, names = numbers_in(seam.window, patches, self.dtype)
        colours = colours_in(seam.window, earlier, len(calibration.weights) + survey.has_edges)
        beside = [layer.engine for layer in earlier if layer.engine]
        engine = self.engine.for_seams(beside, self.tiling.seam_share)
        for axis, at in seam.lines:
            if not self.tiling.halo[axis]:
                engine.join(colours[..., : len(calibration.weights)], labels, axis, at)

        def segment(inside: Bools, count: int, shift: float) -> Labels:
            return engine.segment(colours, inside, count, calibration, shift)

        dissolved = mend(seam, labels, names.size, engine.conspicuous, segment, self.renumbers)
        names = np.append(names, names[dissolved])
        return Layer(cut_tile(seam.window, self.tiling, labels, names, None))

    def flatten(self, tile: Window, layers: list[Layer]) -> Layer:
        """A tile and the seams over it as one layer, with only the colours still needed."""
        colours = {
            patch.window: patch.colours
            for patch in layers[0].patches
            if self.tiling.is_in_last_seams(patch.window)
        }
        patches = [replace(p, colours=colours.get(p.window)) for p in uppermost(tile, layers)]
        return Layer(patches, layers[0].engine)

    def finish(self, tile: Window, layers: list[Layer]) -> Layer:
        """A tile and the seams over it as one layer, without colours."""
        return Layer([replace(patch, colours=None) for patch in uppermost(tile, layers)])

    def measure(self, tile: Window, layers: list[Layer]) -> LabelSizes:
        """Measure the labels of a finished tile."""
        window = self.tiling.with_next_lines(tile)
        labels, names = numbers_in(window, uppermost(window, layers), self.dtype)
        return measure_labels(labels, names, tile.shape, self.engine.options.min_size or 0)

    def assemble(self, chunk: Window, layers: list[Layer], table: Ints | None) -> NDArray[Any]:
        """A chunk of the result, from its tile and the seams over it."""
        patches = uppermost(chunk, layers)
        if table is not None:
            patches = [replace(patch, names=table[patch.names]) for patch in patches]
        return labels_in(chunk, patches, self.dtype, self.engine.options.start_label)


def _without_specks(mask: Bools, inner: Inner, size: int) -> Bools:
    """The mask less its specks. An island that runs on beyond the halo may be of any size."""
    islands = find_islands(mask)
    numbers = islands.paint(np.arange(1, islands.areas.size + 1, dtype=np.int32))
    is_kept = np.append(False, islands.areas >= SPECK * size)
    for axis, part in enumerate(inner):
        # A side without a halo is the image's own.
        is_kept[numbers.take(0, axis)] |= part.start > 0
        is_kept[numbers.take(-1, axis)] |= part.stop < mask.shape[axis]
    return islands.paint(is_kept[1:])
