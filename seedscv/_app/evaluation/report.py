"""Scores as a table for the terminal and as rows for CSV."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from seedscv._app.evaluation.contours import ContourScores
from seedscv._app.evaluation.scoring import Scores, mean_scores

COLUMNS = ("method", "asked", *Scores._fields, "milliseconds")
# The heading and number format of each of COLUMNS.
_PRINTED = (
    ("Method", ""),
    ("Asked", "d"),
    ("Count", ".1f"),
    ("ASA", ".4f"),
    ("UE", ".3f"),
    ("CUE", ".4f"),
    ("BR", ".3f"),
    ("Density", ".3f"),
    ("Compact", ".3f"),
    ("EV", ".3f"),
    ("ms", ".1f"),
)


@dataclass
class Results:
    """One method's scores and times, image by image. Label maps from files have no times."""

    method: str
    asked: int | None = None
    scores: list[Scores] = field(default_factory=list)
    milliseconds: list[float] = field(default_factory=list)

    def summary(self) -> tuple[object, ...]:
        """The mean scores and the median time, under COLUMNS."""
        time = statistics.median(self.milliseconds) if self.milliseconds else None
        return (self.method, self.asked, *mean_scores(self.scores), time)

    def of_image(self, index: int) -> tuple[object, ...]:
        """One image's scores and time, under COLUMNS."""
        time = self.milliseconds[index] if self.milliseconds else None
        return (self.method, self.asked, *self.scores[index], time)


def format_table(results: Sequence[Results]) -> str:
    """One aligned line for each method, under a line of headings."""
    headings, formats = zip(*_PRINTED, strict=True)
    rows = [headings, *(tuple(map(_format_cell, one.summary(), formats)) for one in results)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def format_contours(scores: ContourScores) -> str:
    """The contour benchmark's summaries on one line."""
    return (
        f"Contours: ODS {scores.ods.f:.3f} (recall {scores.ods.recall:.3f}, precision "
        f"{scores.ods.precision:.3f}), OIS {scores.ois.f:.3f}, AP {scores.average_precision:.3f}"
    )


def _format_cell(value: object, number_format: str) -> str:
    return "-" if value is None else format(value, number_format)
