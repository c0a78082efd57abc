"""Labels that are computed a chunk at a time, on their way into a Zarr array or a tiled TIFF.

Workers write into a hidden folder beside the result, each to files of its own.
"""

import secrets
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.window import Place

Run = Callable[[Any, Callable[..., Any]], dict[Any, Any]]
"""Calls ``write(place, chunk)`` on each chunk of some labels, and returns the results by place."""

TIFF_TILE = 256


class Tiles(NamedTuple):
    """The compressed tiles of a TIFF in order, their total bytes, and the highest label."""

    data: Iterator[bytes]
    size: int
    highest: int


def fill_zarr(draft: Path, array: Any, labels: Any, run: Run) -> int:
    """Write each chunk to an array in `draft`, and return the highest label."""
    return int(max(run(labels, partial(_write_zarr_chunk, draft, array)).values()))


def compress_tiles(draft: Path, labels: Any, outside: int, run: Run) -> Tiles:
    """Chunks finish in any order, so the workers compress them into `draft`, to be joined later."""
    across = -(-max(labels.chunksize) // TIFF_TILE)  # TIFF tiles along a chunk
    written = run(labels.rechunk(across * TIFF_TILE), partial(_write_tiff_tiles, draft, outside))

    def tiles() -> Iterator[bytes]:
        for row, column in product(*(range(-(-side // TIFF_TILE)) for side in labels.shape)):
            place = row // across, column // across
            start, size = written[place][1][row % across, column % across]
            with _spool(draft, place).open("rb") as spool:
                spool.seek(start)
                yield spool.read(size)

    total = sum(int(spans[..., 1].sum()) for _, spans in written.values())
    return Tiles(tiles(), total, max(highest for highest, _ in written.values()))


def _check_shared(draft: Path) -> None:
    # Otherwise a worker would write to a disk of its own, and the result would have holes.
    if not draft.is_dir():
        raise OSError(f"a worker cannot see {draft.parent}; write to a folder that all share")


def _write_zarr_chunk(draft: Path, array: Any, place: Place, chunk: NDArray[Any]) -> int:
    _check_shared(draft)
    array.blocks[place] = chunk
    return int(chunk.max())


def _spool(draft: Path, place: Place) -> Path:
    return draft / f"{place[0]}-{place[1]}"


def _write_tiff_tiles(
    draft: Path, outside: int, place: Place, chunk: NDArray[Any]
) -> tuple[int, NDArray[np.int64]]:
    """Return the highest label, and the start and the size of each tile in the chunk's file."""
    _check_shared(draft)
    padding = [(0, -side % TIFF_TILE) for side in chunk.shape]
    padded = np.pad(chunk, padding, constant_values=outside).astype(chunk.dtype.newbyteorder("<"))
    tiles = padded.reshape(len(padded) // TIFF_TILE, TIFF_TILE, -1, TIFF_TILE).swapaxes(1, 2)
    spans = np.empty((*tiles.shape[:2], 2), np.int64)
    # Under a name of its own first: a worker that was given up for lost may still be writing.
    own = draft / secrets.token_hex(8)
    with own.open("wb") as spool:
        for index in np.ndindex(tiles.shape[:2]):
            spans[index] = spool.tell(), spool.write(zlib.compress(tiles[index].tobytes(), 3))
    own.replace(_spool(draft, place))
    return int(chunk.max()), spans
