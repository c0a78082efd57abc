"""The work of each kind of task. All are pure, so a lost result can be computed again."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.window import Window
from seedscv._core.workspace import Workspace
from seedscv.large._engine import Engine
from seedscv.large._patches import Patch, colours_in, cut_tile, labels_in
from seedscv.large._seams import mended
from seedscv.large._source import Reader
from seedscv.large._survey import Report, Survey, report_on
from seedscv.large._tiling import Seam
from seedscv_reference.arrays import OUTSIDE, Bools, Ints, Labels

_CHANGED = (
    "the array or its mask changed between the two passes over it; segment_tiled needs the same "
    "values each time it reads"
)


@dataclass(frozen=True)
class Tasks:
    """What all tasks of one call share."""

    reader: Reader
    engine: Engine
    region_size: int
    reach: int
    tiles: int
    dtype: np.dtype[Any]

    def survey(self, block: Any, mask: Any) -> Report:
        """Look over a tile."""
        return report_on(*self.reader.interpret(block, mask), self.region_size, self.tiles)

    def segment(
        self, number: int, tile: Window, survey: Survey, block: Any, mask: Any
    ) -> list[Patch]:
        """Segment a tile by itself."""
        names = np.arange(*survey.first_labels[number : number + 2], dtype=self.dtype)
        if survey.calibration is None or not names.size:
            return []
        image, inside = self.reader.interpret(block, mask)
        if inside is not None and np.count_nonzero(inside) < names.size:
            raise ValueError(_CHANGED)
        colours = survey.calibration.scene(image, Workspace()).colours
        labels = self.engine.segment(colours, inside, names.size, survey.calibration)
        if labels.max() + 1 != names.size:
            raise ValueError(_CHANGED)
        return cut_tile(tile, self.reach, labels, names, colours)

    def mend(self, seam: Seam, survey: Survey, earlier: list[list[Patch]]) -> list[Patch]:
        """Mend a seam, given the tiles and the mended seams under its window."""
        calibration, patches = survey.calibration, list(chain(*earlier))
        if calibration is None or not patches:
            return []
        labels, names = _renumbered(labels_in(seam.window, patches, self.dtype))
        colours = colours_in(seam.window, patches, len(calibration.weights))

        def segment(inside: Bools, count: int, shift: int) -> Labels:
            return self.engine.for_seams().segment(colours, inside, count, calibration, shift)

        return [Patch.of(seam.window, mended(seam, labels, self.region_size, segment), names)]

    def assemble(self, chunk: Window, layers: list[list[Patch]]) -> NDArray[Any]:
        """A chunk of the result, from its tile and the seams over it."""
        labels = labels_in(chunk, chain(*layers), self.dtype)
        if start_label := self.engine.options.start_label:
            labels += start_label
        return labels


def _renumbered(labels: Ints) -> tuple[Labels, Ints]:
    """Labels from 0 with -1 outside, and the label that each stands for."""
    flat = labels.ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))  # runs are fewer to sort
    names, numbers = np.unique(np.append(flat[starts], OUTSIDE), return_inverse=True)
    local = np.repeat(numbers[:-1].astype(np.int32) - 1, np.diff(starts, append=flat.size))
    return local.reshape(labels.shape), names[1:].astype(labels.dtype)
