"""Lazy labels to a Zarr array or a tiled TIFF, which appears whole or not at all.

Workers write into a hidden folder beside the result, each to files of its own.
"""

import os
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr
from numpy.typing import NDArray

from seedscv._core.window import Place
from seedscv._files import atomic_write
from seedscv._files.georeferencing import NO_DATA_TAG, as_tiff_tags, as_zarr_attributes
from seedscv._files.opening import Stored

Run = Callable[[Any, Callable[..., Any]], dict[Any, Any]]
"""Calls ``write(place, chunk)`` on each chunk of some labels, and returns the results by place."""

_TIFF_TILE = 256
_LARGEST_CLASSIC_TIFF = 2**32 - 2**26


def is_zarr_array(path: Path) -> bool:
    """Whether a folder is a Zarr array, and so not a group or anything else of the user's."""
    try:
        zarr.open_array(path, mode="r")
    except (ValueError, KeyError, TypeError, OSError):
        return False
    return True


@contextmanager
def _draft_folder(target: Path) -> Iterator[Path]:
    draft = target.with_name(f".seedscv-{secrets.token_hex(6)}.partial")
    try:
        try:
            draft.mkdir(parents=True)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(target)) from error
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _check_shared(draft: Path) -> None:
    # Otherwise a worker would write to a disk of its own, and the result would have holes.
    if not draft.is_dir():
        raise OSError(f"a worker cannot see {draft.parent}; write to a folder that all share")


def write_zarr(path: Path, labels: Any, outside: int, source: Stored, run: Run) -> int:
    """Write a Zarr array in the chunks of the labels, and return the highest label."""
    target = Path(os.path.realpath(path))
    with _draft_folder(target) as draft:
        new, old = draft / "new", draft / "old"
        array = zarr.create_array(
            new,
            shape=labels.shape,
            chunks=labels.chunksize,
            dtype=labels.dtype,
            fill_value=outside,
            dimension_names=("y", "x"),
            attributes=source.attributes | as_zarr_attributes(source.tags),
        )
        # Without its metadata, not even the draft of a killed run can be opened.
        metadata = (new / "zarr.json").read_bytes()
        (new / "zarr.json").unlink()
        highest = max(run(labels, partial(_write_zarr_chunk, draft, array)).values())
        (new / "zarr.json").write_bytes(metadata)
        try:
            if is_zarr_array(target):  # A folder cannot be replaced in one step.
                target.rename(old)
            new.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
    return int(highest)


def _write_zarr_chunk(draft: Path, array: Any, place: Place, chunk: NDArray[Any]) -> int:
    _check_shared(draft)
    array.blocks[place] = chunk
    return int(chunk.max())


def write_tiff(path: Path, labels: Any, outside: int, source: Stored, run: Run) -> int:
    """Write a tiled, compressed TIFF, and return the highest label."""
    across = -(-max(labels.chunksize) // _TIFF_TILE)  # TIFF tiles along a chunk
    labels = labels.rechunk(across * _TIFF_TILE)
    with atomic_write(path) as file, _draft_folder(Path(os.path.realpath(path))) as draft:
        # Chunks finish in any order, so the workers compress them and the file is joined here.
        written = run(labels, partial(_write_tiff_tiles, draft, outside))

        def tiles() -> Iterator[bytes]:
            for row, column in product(*(range(-(-side // _TIFF_TILE)) for side in labels.shape)):
                place = row // across, column // across
                start, size = written[place][1][row % across, column % across]
                with _spool(draft, place).open("rb") as spool:
                    spool.seek(start)
                    yield spool.read(size)

        total = sum(int(spans[..., 1].sum()) for _, spans in written.values())
        tifffile.imwrite(
            file,
            tiles(),
            shape=labels.shape,
            dtype=labels.dtype,
            byteorder="<",
            bigtiff=total > _LARGEST_CLASSIC_TIFF,
            photometric="minisblack",
            tile=(_TIFF_TILE, _TIFF_TILE),
            compression="zlib",
            metadata=None,
            extratags=[*as_tiff_tags(source.tags), (NO_DATA_TAG, "s", 0, str(outside), True)],
        )
    return int(max(highest for highest, _ in written.values()))


def _spool(draft: Path, place: Place) -> Path:
    return draft / f"{place[0]}-{place[1]}"


def _write_tiff_tiles(
    draft: Path, outside: int, place: Place, chunk: NDArray[Any]
) -> tuple[int, NDArray[np.int64]]:
    """Return the highest label, and the start and the size of each tile in the chunk's file."""
    _check_shared(draft)
    padding = [(0, -side % _TIFF_TILE) for side in chunk.shape]
    padded = np.pad(chunk, padding, constant_values=outside).astype(chunk.dtype.newbyteorder("<"))
    tiles = padded.reshape(len(padded) // _TIFF_TILE, _TIFF_TILE, -1, _TIFF_TILE).swapaxes(1, 2)
    spans = np.empty((*tiles.shape[:2], 2), np.int64)
    # Under a name of its own first: a worker that was given up for lost may still be writing.
    own = draft / secrets.token_hex(8)
    with own.open("wb") as spool:
        for index in np.ndindex(tiles.shape[:2]):
            spans[index] = spool.tell(), spool.write(zlib.compress(tiles[index].tobytes(), 3))
    own.replace(_spool(draft, place))
    return int(chunk.max()), spans
