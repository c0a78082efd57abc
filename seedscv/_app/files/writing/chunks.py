"""Labels that are computed a chunk at a time, on their way into a Zarr array or a tiled TIFF.

Workers write into a hidden folder beside the result, each to files of its own.
"""

import secrets
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.window import TileIndex

Run = Callable[[Any, Callable[..., Any]], dict[Any, Any]]
"""Calls ``write(place, chunk)`` on each chunk of some labels, and returns the results by place."""

TIFF_TILE = 256
_LEAST_SIDE = 64
"""Of a volume's Zarr chunks. Smaller ones make more files, and small windows cheaper."""


class Tiles(NamedTuple):
    """The compressed tiles of a TIFF in order, their total bytes, and the highest label."""

    data: Iterator[bytes]
    size: int
    highest: int


def zarr_chunks(labels: Any) -> tuple[int, ...]:
    """Those of the labels. A volume's are halved, as no viewer could fetch whole tiles in time."""
    sides = list(labels.chunksize)
    for axis, end in enumerate(labels.shape * (labels.ndim == 3)):
        # No two workers may share a chunk.
        while sides[axis] >= 2 * _LEAST_SIDE and (sides[axis] % 2 == 0 or sides[axis] == end):
            sides[axis] = _LEAST_SIDE if sides[axis] == end else sides[axis] // 2
    return tuple(sides)


def fill_zarr(draft: Path, array: Any, labels: Any, run: Run) -> int:
    """Write each chunk to an array in `draft`, and return the highest label."""
    return int(
        max(run(labels, partial(_write_zarr_chunk, draft, array, labels.chunksize)).values())
    )


def compress_tiles(draft: Path, labels: Any, outside: int, run: Run) -> Tiles:
    """Chunks finish in any order, so the workers compress them into `draft`, to be joined later."""
    across = -(-max(labels.chunksize[-2:]) // TIFF_TILE)  # TIFF tiles along a chunk
    labels = labels.rechunk((*labels.chunksize[:-2], *[across * TIFF_TILE] * 2))
    written = run(labels, partial(_write_tiff_tiles, draft, outside))
    counts = (*labels.shape[:-2], *(-(-side // TIFF_TILE) for side in labels.shape[-2:]))
    in_a_chunk = (*labels.chunksize[:-2], across, across)

    def tiles() -> Iterator[bytes]:
        for index in np.ndindex(counts):
            place, within = zip(*map(divmod, index, in_a_chunk), strict=True)
            start, size = written[place][1][within]
            with _spool(draft, place).open("rb") as spool:
                spool.seek(start)
                yield spool.read(size)

    total = sum(int(spans[..., 1].sum()) for _, spans in written.values())
    return Tiles(tiles(), total, max(highest for highest, _ in written.values()))


def _check_shared(draft: Path) -> None:
    # Otherwise a worker would write to a disk of its own, and the result would have holes.
    if not draft.is_dir():
        raise OSError(f"a worker cannot see {draft.parent}; write to a folder that all share")


def _write_zarr_chunk(
    draft: Path, array: Any, sides: tuple[int, ...], place: TileIndex, chunk: NDArray[Any]
) -> int:
    _check_shared(draft)
    array[tuple(slice(n * side, (n + 1) * side) for n, side in zip(place, sides, strict=True))] = (
        chunk
    )
    return int(chunk.max())


def _spool(draft: Path, place: TileIndex) -> Path:
    return draft / "-".join(map(str, place))


def _write_tiff_tiles(
    draft: Path, outside: int, place: TileIndex, chunk: NDArray[Any]
) -> tuple[int, NDArray[np.int64]]:
    """Return the highest label, and the start and the size of each tile in the chunk's file."""
    _check_shared(draft)
    padding = [(0, 0)] * (chunk.ndim - 2) + [(0, -side % TIFF_TILE) for side in chunk.shape[-2:]]
    padded = np.pad(chunk, padding, constant_values=outside).astype(chunk.dtype.newbyteorder("<"))
    down, across = (side // TIFF_TILE for side in padded.shape[-2:])
    tiles = padded.reshape(*chunk.shape[:-2], down, TIFF_TILE, across, TIFF_TILE).swapaxes(-3, -2)
    spans = np.empty((*tiles.shape[:-2], 2), np.int64)
    # Under a name of its own first: a worker that was given up for lost may still be writing.
    own = draft / secrets.token_hex(8)
    with own.open("wb") as spool:
        for index in np.ndindex(tiles.shape[:-2]):
            spans[index] = spool.tell(), spool.write(zlib.compress(tiles[index].tobytes(), 3))
    own.replace(_spool(draft, place))
    return int(chunk.max()), spans
