"""What is asked of a reader: which of a file's images, and as colours or as indices."""

from collections.abc import Sequence
from dataclasses import dataclass

from seedscv._app.files.errors import UnreadableError

_MOST_LISTED = 30


@dataclass(frozen=True)
class Request:
    """The default is the file's one image, at full size."""

    series: str | None = None
    """A number from 0, or a name."""
    time: int | None = None
    level: int = 0
    indices: bool = False
    """Leave a palette unapplied, as a label map needs."""

    def series_among(self, names: Sequence[str], details: Sequence[str] = ()) -> int:
        """The series that is asked for, or the only one. Otherwise they are listed."""
        if self.series is None and len(names) == 1:
            return 0
        if self.series is not None:
            if self.series.isdecimal() and int(self.series) < len(names):
                return int(self.series)
            if names.count(self.series) == 1:
                return names.index(self.series)
        lines = [f"{n}: {text}" for n, text in enumerate(details or names) if text]
        listed = "; ".join(lines[:_MOST_LISTED] + ["..."] * (len(lines) > _MOST_LISTED))
        lacks = "" if self.series is None else f"has no series {self.series!r}, but "
        raise UnreadableError(
            f"{lacks}holds {len(names)} series{f' ({listed})' if listed else ''}; "
            "choose one by its number or name, as in --select series=0"
        )

    def level_among(self, count: int) -> int:
        """The level that is asked for, if the pyramid has it."""
        return among(self.level, count, "level")

    def check_single(self) -> None:
        """For a file of one series and one level: refuse a request for any other."""
        self.series_among([""])
        self.level_among(1)


WHOLE = Request()


def among(number: int, count: int, what: str) -> int:
    """`number`, if it is one of `count` that are numbered from 0."""
    if number >= count:
        there = f"{what}=0 to {count - 1}" if count > 1 else f"only {what}=0"
        raise UnreadableError(f"has no {what}={number} to --select, but {there}")
    return number
