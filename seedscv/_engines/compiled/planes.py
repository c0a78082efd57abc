"""Label maps laid out for the kernels, and handing labels down from one level to the next."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seedscv._core.workspace import Workspace
from seedscv._engines.compiled.jit import kernel
from seedscv._engines.compiled.state import Array, at
from seedscv_reference.arrays import OUTSIDE
from seedscv_reference.hierarchy import Lattice, Partition

_LONGEST_REMEMBERED = 8192


@dataclass(frozen=True)
class Plane:
    """The labels of a lattice's cells, inside a margin."""

    lattice: Lattice
    padded: Array
    margin: int = 0

    @classmethod
    def of(cls, partition: Partition) -> "Plane":
        """The plane of a partition."""
        return cls(partition.lattice, np.ascontiguousarray(partition.labels))

    @property
    def labels(self) -> Array:
        """The labels without their margin."""
        return self.padded[self.margin :, self.margin :][
            : self.lattice.rows, : self.lattice.columns
        ]

    @property
    def partition(self) -> Partition:
        """The same labels, for the reference's functions."""
        return Partition(self.lattice, self.labels)


@dataclass(frozen=True)
class Nesting:
    """`Lattice.edges` of a level, and `Lattice.owners_of` a finer one, down and across."""

    row_edges: Array
    column_edges: Array
    row_of: Array
    column_of: Array


@lru_cache(maxsize=64)
def _nesting(lattice: Lattice, finer: Lattice) -> Nesting:
    edges = lattice.edges(0), lattice.edges(1)
    return Nesting(*edges, lattice.owners_of(finer, 0), lattice.owners_of(finer, 1))


def nesting(lattice: Lattice, finer: Lattice) -> Nesting:
    """How a finer level lies in a lattice. Remembered, to spare small images the time."""
    is_short = max(lattice.height, lattice.width) <= _LONGEST_REMEMBERED
    return (_nesting if is_short else _nesting.__wrapped__)(lattice, finer)


@kernel
def _spread(
    source: Array,
    source_margin: int,
    row_of: Array,
    column_of: Array,
    target: Array,
    margin: int,
    top: int,
    end: int,
) -> None:
    for row in range(top, end):
        line, given = (
            target[row + margin][margin:],
            source[row_of[row] + source_margin][source_margin:],
        )
        if row > top and row_of[row] == row_of[row - 1]:
            above = target[row + margin - 1][margin:]
            for column in range(len(column_of)):
                line[column] = above[column]
        elif len(column_of) == source.shape[1] - 2 * source_margin:
            for column in range(len(column_of)):
                line[column] = given[column]
        else:
            for column in range(len(column_of)):
                line[column] = given[at(column_of[column])]
        for side in range(margin):
            target[row + margin, side] = line[len(column_of) + side] = OUTSIDE


def copy_labels(source: Plane, target: Plane, workspace: Workspace) -> None:
    """Fill a plane with `Partition.at` of another, and its margin with OUTSIDE."""
    if target.lattice.cells < source.lattice.cells:
        source = Plane.of(Partition(target.lattice, source.partition.at(target.lattice)))
    if target.margin:
        target.padded[: target.margin] = target.padded[-target.margin :] = OUTSIDE
    nested = nesting(source.lattice, target.lattice)
    given = source.padded, source.margin, nested.row_of, nested.column_of
    workspace.in_bands(
        lambda top, end: _spread(*given, target.padded, target.margin, top, end),
        target.lattice.rows,
    )
