"""Write labels that Dask computes chunk by chunk, into a Zarr array or the tiles of a TIFF.

The workers may be threads, processes or other machines, and no two of them ever write to the same
file. They write into the *draft*, a hidden temporary folder next to the output. For Zarr, each
worker writes its own chunks of the array. For a TIFF, each compresses its chunk's tiles into a
temporary *spool file*, from which the tiles are later read in the TIFF's order.
"""

import math
import secrets
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.window import TileIndex

ChunkRunner = Callable[[Any, Callable[..., Any]], dict[Any, Any]]
"""``run(labels, write)`` calls ``write(index, chunk)`` for each chunk of a Dask array.

It returns a dict from each chunk's index in the grid of chunks to what `write` returned.
"""

TIFF_TILE_SIDE = 256
"""The side of a TIFF's tiles, in pixels. Viewers expect tiles of about this size."""
_MIN_ZARR_CHUNK_SIDE = 64
"""A volume's chunks are not subdivided below this side, in voxels. Smaller chunks make a small
window cheaper to read, but need more files."""
_DEFLATE_LEVEL = 3
"""Higher levels of zlib are slower, and make label files only slightly smaller."""


class CompressedTiles(NamedTuple):
    """The tiles of a TIFF, compressed with Deflate."""

    data: Iterator[bytes]
    """The tiles in row-major order."""
    total_bytes: int
    highest_label: int


class _SpooledChunk(NamedTuple):
    """What a worker reports after it has compressed one chunk's tiles into a spool file."""

    highest_label: int
    byte_ranges: NDArray[np.int64]
    """For each tile in the chunk's grid of tiles, its offset and its size in the spool file."""


def zarr_chunk_shape(labels: Any) -> tuple[int, ...]:
    """Choose the Zarr chunks for a Dask array of labels.

    A 2-D array keeps its chunks. A volume's are too large for a viewer, and are subdivided. Each
    Zarr chunk lies within one Dask chunk, so that no two workers share it.
    """
    if labels.ndim != 3:
        return tuple(labels.chunksize)
    return tuple(map(_subdivided_side, labels.chunksize, labels.shape))


def _subdivided_side(side: int, axis_length: int) -> int:
    if side == axis_length and side >= 2 * _MIN_ZARR_CHUNK_SIDE:
        return _MIN_ZARR_CHUNK_SIDE  # With one Dask chunk along the axis, any side will do.
    while side >= 2 * _MIN_ZARR_CHUNK_SIDE and side % 2 == 0:
        side //= 2
    return side


def fill_zarr(draft: Path, array: Any, labels: Any, run: ChunkRunner) -> int:
    """Compute the labels into a Zarr array inside the folder `draft`, and return the highest."""
    highest_by_chunk = run(labels, partial(_write_zarr_chunk, draft, array, labels.chunksize))
    return int(max(highest_by_chunk.values()))


def _write_zarr_chunk(
    draft: Path, array: Any, chunk_shape: tuple[int, ...], index: TileIndex, chunk: NDArray[Any]
) -> int:
    _check_folder_is_shared(draft)
    window = tuple(
        slice(number * side, (number + 1) * side)
        for number, side in zip(index, chunk_shape, strict=True)
    )
    array[window] = chunk
    return int(chunk.max())


def compress_tiles(draft: Path, labels: Any, outside: int, run: ChunkRunner) -> CompressedTiles:
    """Compute the labels, and compress them into TIFF tiles that are padded with `outside`.

    Chunks finish in any order, but a TIFF is written in sequence. So each worker stores its tiles
    in a spool file in the folder `draft`, from where the result reads them in order.
    """
    tiles_per_side = math.ceil(max(labels.chunksize[-2:]) / TIFF_TILE_SIDE)
    chunk_side = tiles_per_side * TIFF_TILE_SIDE
    labels = labels.rechunk((*labels.chunksize[:-2], chunk_side, chunk_side))
    spooled: dict[TileIndex, _SpooledChunk] = run(labels, partial(_spool_tiles, draft, outside))
    tiles_in_plane = [math.ceil(side / TIFF_TILE_SIDE) for side in labels.shape[-2:]]
    tiles_per_chunk = (*labels.chunksize[:-2], tiles_per_side, tiles_per_side)

    def read_tiles() -> Iterator[bytes]:
        for tile_index in np.ndindex(*labels.shape[:-2], *tiles_in_plane):
            chunk_index, within_chunk = zip(*map(divmod, tile_index, tiles_per_chunk), strict=True)
            offset, size = spooled[chunk_index].byte_ranges[within_chunk]
            with _spool_path(draft, chunk_index).open("rb") as spool:
                spool.seek(offset)
                yield spool.read(size)

    total_bytes = sum(int(chunk.byte_ranges[..., 1].sum()) for chunk in spooled.values())
    highest_label = max(chunk.highest_label for chunk in spooled.values())
    return CompressedTiles(read_tiles(), total_bytes, highest_label)


def _spool_tiles(draft: Path, outside: int, index: TileIndex, chunk: NDArray[Any]) -> _SpooledChunk:
    """Cut a chunk into TIFF tiles, and write them, compressed, to the chunk's spool file."""
    _check_folder_is_shared(draft)
    padding = [(0, 0)] * (chunk.ndim - 2)
    padding += [(0, -side % TIFF_TILE_SIDE) for side in chunk.shape[-2:]]
    padded = np.pad(chunk, padding, constant_values=outside).astype(chunk.dtype.newbyteorder("<"))
    tile_rows, tile_columns = (side // TIFF_TILE_SIDE for side in padded.shape[-2:])
    split_shape = (*chunk.shape[:-2], tile_rows, TIFF_TILE_SIDE, tile_columns, TIFF_TILE_SIDE)
    tiles = padded.reshape(split_shape).swapaxes(-3, -2)
    byte_ranges = np.empty((*tiles.shape[:-2], 2), np.int64)
    # Dask retries the chunk of a worker that seems lost, although that one may still be writing.
    private_path = draft / secrets.token_hex(8)
    with private_path.open("wb") as spool:
        for tile_index in np.ndindex(tiles.shape[:-2]):
            compressed = zlib.compress(tiles[tile_index].tobytes(), _DEFLATE_LEVEL)
            byte_ranges[tile_index] = spool.tell(), len(compressed)
            spool.write(compressed)
    private_path.replace(_spool_path(draft, index))
    return _SpooledChunk(int(chunk.max()), byte_ranges)


def _spool_path(draft: Path, index: TileIndex) -> Path:
    return draft / "-".join(map(str, index))


def _check_folder_is_shared(draft: Path) -> None:
    """Refuse to run on a worker that would write to its own disk and leave a hole in the result."""
    if not draft.is_dir():
        raise OSError(f"a worker cannot see {draft.parent}; write to a folder that all share")
