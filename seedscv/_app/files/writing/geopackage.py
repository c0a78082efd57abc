"""Write polygons as one layer of a GeoPackage, atomically, and keep the file's other layers.

A GeoPackage is an SQLite database. An existing one is copied with SQLite's backup API to a *draft*,
which is a temporary file. GDAL replaces the layer in that copy, and the copy is checked before it
replaces the original.
"""

import os
import sqlite3
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from seedscv._core.atomic_files import atomic_write, draft_folder

SQLITE_SIGNATURE = b"SQLite format 3\0"
_JOURNAL_SUFFIXES = ("-wal", "-shm", "-journal")
_BOOKKEEPING_PREFIXES = ("gpkg_", "rtree_", "sqlite_")
"""Tables with these names describe or index the layers, and are not layers themselves."""


def write_layer(
    path: Path,
    layer: str,
    shapes: Sequence[Any],
    fields: Mapping[str, NDArray[Any]],
    crs_wkt: str | None,
) -> None:
    """Write a feature for each shapely polygon. `fields` has a column of values for each name."""
    import pyogrio.raw
    import shapely

    target = Path(os.path.realpath(path))
    has_multipolygons = any(shape.geom_type != "Polygon" for shape in shapes)
    warnings.filterwarnings("ignore", "'crs' was not provided")
    # SQLite keeps journals beside a database, so the work is done in a folder that is then removed.
    with atomic_write(path) as draft, draft_folder(path) as folder:
        database = folder / "draft.gpkg"
        other_layers = check_updatable(path, layer)
        try:
            if other_layers:
                with _connect(target) as original, closing(sqlite3.connect(database)) as copy:
                    original.backup(copy)
                    copy.execute("PRAGMA journal_mode = DELETE")  # Keep all its data in one file.
            pyogrio.raw.write(
                str(database),
                shapely.to_wkb(shapes),
                list(fields.values()),
                list(fields),
                layer=layer,
                driver="GPKG",
                geometry_type="MultiPolygon" if has_multipolygons else "Polygon",
                promote_to_multi=has_multipolygons,
                crs=crs_wkt,
            )
            _check_complete(database, layer, len(shapes), other_layers)
        except (RuntimeError, sqlite3.Error) as error:
            raise OSError(str(error).replace(str(database), str(path))) from error
        database.replace(draft)
    for suffix in _JOURNAL_SUFFIXES:  # SQLite would replay the old file's journal into the new one.
        Path(f"{target}{suffix}").unlink(missing_ok=True)


def check_updatable(path: Path, layer: str) -> set[str]:
    """Return the names of the other layers in `path`, or refuse if they could not be kept."""
    other_layers = layers_in(path) - {layer}
    # Closing the last connection removes the write-ahead log, and `layers_in` has just closed one.
    if other_layers and os.path.exists(f"{os.path.realpath(path)}-wal"):
        raise ValueError(
            f"{path}: is open in another program, whose changes to its other layers would be "
            "lost; close it there, or choose another name"
        )
    return other_layers


def layers_in(path: Path) -> set[str]:
    """Return the names of a GeoPackage's layers and tables. A missing or foreign file has none."""
    if not path.is_file():
        return set()
    with path.open("rb") as file:
        if file.read(len(SQLITE_SIGNATURE)) != SQLITE_SIGNATURE:
            return set()
    try:
        with _connect(path) as database:
            return _user_tables(database)
    except sqlite3.Error as error:
        raise ValueError(
            f"{path}: may hold other layers, but cannot be read ({error}); choose another name"
        ) from error


@contextmanager
def _connect(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(os.path.realpath(path))) as connection:
        yield connection


def _user_tables(database: sqlite3.Connection) -> set[str]:
    rows = database.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")
    return {name for (name,) in rows if not name.startswith(_BOOKKEEPING_PREFIXES)}


def _check_complete(path: Path, layer: str, n_features: int, other_layers: set[str]) -> None:
    """Read a draft back. GDAL builds the spatial index on closing, and reports no errors then."""
    with _connect(path) as database:
        if lost := other_layers - _user_tables(database):
            # pyogrio starts a new file if it cannot open the old one for vector layers.
            raise OSError(f"GDAL cannot add a layer without losing {min(lost)!r}; use another name")
        for table in layer, f"rtree_{layer}_geom":
            (n_rows,) = database.execute(f"SELECT count(*) FROM {table}").fetchone()
            if n_rows != n_features:
                raise OSError("only a part of the polygons reached the disk, which may be full")
