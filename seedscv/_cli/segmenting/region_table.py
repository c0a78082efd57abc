"""The CSV of regions, for one image or for a whole batch."""

import pickle
from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray

from seedscv._files import write_csv

Stats = dict[str, NDArray[Any]]


def write_regions(path: Path, columns: list[str], images: Iterable[tuple[Path, Stats]]) -> None:
    """Write a row for each region, leaving empty the columns of channels that an image lacks."""

    def rows() -> Iterator[tuple[object, ...]]:
        for image, stats in images:
            cells = [stats[name].tolist() if name in stats else repeat(None) for name in columns]
            yield from zip(repeat(str(image)), *cells)

    write_csv(path, ["file", *columns], rows())


class RegionTable:
    """The regions of a batch, parked in a temporary file until all their columns are known."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._columns: list[str] = []
        self.images = 0

    def add(self, image: Path, stats: Stats) -> None:
        """Keep the regions of one more image."""
        pickle.dump((image, stats), self._spool)
        self._columns = list(
            dict.fromkeys(chain(*sorted([self._columns, list(stats)], key=len, reverse=True)))
        )
        self.images += 1

    def write(self, path: Path) -> None:
        """Write all that was added."""
        self._spool.seek(0)
        write_regions(path, self._columns, (pickle.load(self._spool) for _ in range(self.images)))
