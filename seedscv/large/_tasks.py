"""The work of each kind of task. All are pure, so a lost result can be computed again."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._core.window import Window
from seedscv._core.workspace import Workspace
from seedscv._prepare.blurring import blur
from seedscv._prepare.edges import edge_bytes
from seedscv._prepare.islands import SPECK, allot_by_size, find_islands
from seedscv.large._engine import Engine
from seedscv.large._patches import Patch, colours_in, cut_tile, labels_in
from seedscv.large._seams import mended
from seedscv.large._source import Reader
from seedscv.large._survey import Report, Survey, Surveyor
from seedscv.large._tiling import Seam

Inner = tuple[slice, slice]
"""Where a tile lies in its block, which has a halo."""

_CHANGED = (
    "the array or its mask changed between the two passes over it; segment_tiled needs the same "
    "values each time it reads"
)


@dataclass(frozen=True)
class Tasks:
    """What all tasks of one call share."""

    reader: Reader
    engine: Engine
    surveyor: Surveyor
    reach: int
    dtype: np.dtype[Any]

    @property
    def region_size(self) -> int:
        """The side of a superpixel of mean size."""
        return self.surveyor.region_size

    def _read(
        self, inner: Inner, block: Any, mask: Any
    ) -> tuple[NDArray[Any], Bools | None, Bools | None, int]:
        """A tile and its mask with their halo, the tile's own mask, and what gaps took from it."""
        image, around, dropped = self.reader.interpret(block, mask)
        if around is not None and self.engine.options.specks == "drop":
            around = _without_specks(around, inner, self.region_size)
        inside = None if around is None or around[inner].all() else around[inner]
        return image, around, inside, dropped

    def survey(self, tile: Window, inner: Inner, block: Any, mask: Any, edges: Any) -> Report:
        """Look over a tile."""
        image, _, inside, dropped = self._read(inner, block, mask)
        strengths = None if edges is None else np.asarray(edges)[inner]
        return replace(
            self.surveyor.report_on(tile, image[inner], inside, strengths), dropped=dropped
        )

    def segment(
        self,
        number: int,
        tile: Window,
        inner: Inner,
        survey: Survey,
        block: Any,
        mask: Any,
        edges: Any,
    ) -> list[Patch]:
        """Segment a tile by itself."""
        names = np.arange(*survey.first_labels[number : number + 2], dtype=self.dtype)
        calibration = survey.calibration
        if calibration is None or not names.size:
            return []
        image, around, inside, _ = self._read(inner, block, mask)
        corner = tile.top - inner[0].start, tile.left - inner[1].start
        colours = calibration.colours(image, Workspace(), corner)
        blur(colours, [self.engine.options.sigma] * 2, around)
        colours = colours[inner]
        if survey.edge_range is not None:
            strengths = edge_bytes(np.asarray(edges)[inner], inside, survey.edge_range)
            colours = colours if strengths is None else np.dstack([colours, strengths])
        if inside is None:
            labels = self.engine.segment(colours, None, names.size, calibration)
        else:

            def run(box: tuple[slice, ...], mask: Bools | None, count: int, out: Labels) -> None:
                out[...] = self.engine.segment(colours[box], mask, count, calibration)

            labels = allot_by_size(inside, self.region_size**2, self.surveyor.min_size).labels(run)
        if labels.max() + 1 != names.size:
            raise ValueError(_CHANGED)
        return cut_tile(tile, self.reach, labels, names, colours)

    def mend(self, seam: Seam, survey: Survey, earlier: list[list[Patch]]) -> list[Patch]:
        """Mend a seam, given the tiles and the mended seams under its window."""
        calibration, patches = survey.calibration, list(chain(*earlier))
        if calibration is None or not patches:
            return []
        labels, names = _renumbered(labels_in(seam.window, patches, self.dtype))
        colours = colours_in(seam.window, patches, len(calibration.weights) + survey.has_edges)

        def segment(inside: Bools, count: int, shift: int) -> Labels:
            return self.engine.for_seams().segment(colours, inside, count, calibration, shift)

        return [Patch.of(seam.window, mended(seam, labels, self.region_size, segment), names)]

    def assemble(self, chunk: Window, layers: list[list[Patch]]) -> NDArray[Any]:
        """A chunk of the result, from its tile and the seams over it."""
        labels = labels_in(chunk, chain(*layers), self.dtype)
        if start_label := self.engine.options.start_label:
            labels += start_label
        return labels


def _without_specks(mask: Bools, inner: Inner, region_size: int) -> Bools:
    """The mask less its specks. An island that runs on beyond the halo may be of any size."""
    islands = find_islands(mask)
    numbers = islands.paint(np.arange(1, islands.areas.size + 1, dtype=np.int32))
    is_kept = np.append(False, islands.areas >= SPECK * region_size**2)
    for lines, part in zip((numbers, numbers.T), inner, strict=True):
        # A side without a halo is the image's own.
        is_kept[lines[0]] |= part.start > 0
        is_kept[lines[-1]] |= part.stop < len(lines)
    return islands.paint(is_kept[1:])


def _renumbered(labels: Ints) -> tuple[Labels, Ints]:
    """Labels from 0 with -1 outside, and the label that each stands for."""
    flat = labels.ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))  # runs are fewer to sort
    names, numbers = np.unique(np.append(flat[starts], OUTSIDE), return_inverse=True)
    local = np.repeat(numbers[:-1].astype(np.int32) - 1, np.diff(starts, append=flat.size))
    return local.reshape(labels.shape), names[1:].astype(labels.dtype)
