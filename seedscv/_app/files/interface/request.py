"""Which image to read from a file that may hold several series, time points and pyramid levels."""

from collections.abc import Sequence
from dataclasses import dataclass

from seedscv._app.files.errors import UnreadableError

_MAX_LISTED_SERIES = 30
"""How many series an error message lists. A plate can have hundreds."""


@dataclass(frozen=True)
class ReadRequest:
    """What the user chose with `--select`. The default is the file's only image, at full size."""

    series: str | None = None
    """The name of a series, or its number, counted from 0."""
    time: int | None = None
    level: int = 0
    """The level of a pyramid, where 0 is the full resolution."""
    indices: bool = False
    """Whether to read a palette's indices in place of its colours, as a label map needs."""

    def choose_series(self, names: Sequence[str], details: Sequence[str] = ()) -> int:
        """Return the index in `names` of the requested series, or of the only one.

        Otherwise raise an error that lists the series, by their `details` if those are given.
        """
        if self.series is None and len(names) == 1:
            return 0
        if self.series is not None:
            if self.series.isdecimal() and int(self.series) < len(names):
                return int(self.series)
            if names.count(self.series) == 1:
                return names.index(self.series)
        entries = [f"{number}: {text}" for number, text in enumerate(details or names) if text]
        if len(entries) > _MAX_LISTED_SERIES:
            entries[_MAX_LISTED_SERIES:] = ["..."]
        listing = f" ({'; '.join(entries)})" if entries else ""
        not_found = "" if self.series is None else f"has no series {self.series!r}, but "
        raise UnreadableError(
            f"{not_found}holds {len(names)} series{listing}; "
            "choose one by its number or name, as in --select series=0"
        )

    def choose_level(self, count: int) -> int:
        """Return the requested level, or raise an error if a pyramid of `count` levels lacks it."""
        return check_selected(self.level, count, "level")

    def check_level(self, count: int) -> None:
        """Refuse a request for a level that a pyramid of `count` levels lacks."""
        check_selected(self.level, count, "level")

    def check_single_series(self, name: str = "") -> None:
        """Refuse a request for another series, in a file whose only series has this name."""
        self.choose_series([name])

    def check_single(self) -> None:
        """Refuse a request for anything but the first series and level, in a file with no more."""
        self.check_single_series()
        self.check_level(1)


DEFAULT_REQUEST = ReadRequest()


def check_selected(number: int, count: int, key: str) -> int:
    """Return the number given as `--select key=number`, or raise an error unless it is < count."""
    if number >= count:
        available = f"{key}=0 to {count - 1}" if count > 1 else f"only {key}=0"
        raise UnreadableError(f"has no {key}={number} to --select, but {available}")
    return number
