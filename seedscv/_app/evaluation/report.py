"""Hold the results of a superpixel benchmark, and format them for the terminal and as CSV rows.

The table has a row for each method. Its headings abbreviate achievable segmentation accuracy (ASA),
undersegmentation error (UE) and its corrected form (CUE), boundary recall (BR) and explained
variation (EV). "Asked" is the requested number of superpixels, and "Count" is the actual number of
connected components. "Density" is the share of pixels that lie on a boundary.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from seedscv._app.evaluation.contours import ContourScores
from seedscv._app.evaluation.scoring import Scores, mean_scores


class _ReportColumn(NamedTuple):
    csv_name: str
    heading: str
    number_format: str


# Users' scripts read the CSV names, so they must not change. From the third column on, the order
# is that of the fields of `Scores`, followed by the time.
_COLUMNS = (
    _ReportColumn("method", "Method", ""),
    _ReportColumn("asked", "Asked", "d"),
    _ReportColumn("pieces", "Count", ".1f"),
    _ReportColumn("asa", "ASA", ".4f"),
    _ReportColumn("ue", "UE", ".3f"),
    _ReportColumn("cue", "CUE", ".4f"),
    _ReportColumn("recall", "BR", ".3f"),
    _ReportColumn("density", "Density", ".3f"),
    _ReportColumn("compactness", "Compact", ".3f"),
    _ReportColumn("explained_variation", "EV", ".3f"),
    _ReportColumn("milliseconds", "ms", ".1f"),
)
CSV_COLUMNS = tuple(column.csv_name for column in _COLUMNS)


@dataclass
class MethodResults:
    """The metrics and the running time of one method, with an entry for each image."""

    method: str
    requested_count: int | None = None
    """The number of superpixels that was asked for, or None for label maps from files."""
    scores: list[Scores] = field(default_factory=list)
    milliseconds: list[float] = field(default_factory=list)
    """The running times. The list stays empty for label maps from files."""

    def summary_row(self) -> tuple[object, ...]:
        """Return the mean metrics and the median time, in the order of `CSV_COLUMNS`."""
        time = statistics.median(self.milliseconds) if self.milliseconds else None
        return (self.method, self.requested_count, *mean_scores(self.scores), time)

    def image_row(self, index: int) -> tuple[object, ...]:
        """Return the metrics and the time of one image, in the order of `CSV_COLUMNS`."""
        time = self.milliseconds[index] if self.milliseconds else None
        return (self.method, self.requested_count, *self.scores[index], time)


def format_table(results: Sequence[MethodResults]) -> str:
    """Return an aligned table, with a line of headings and a line for each method."""
    rows = [[column.heading for column in _COLUMNS]]
    for method in results:
        cells = zip(method.summary_row(), _COLUMNS, strict=True)
        rows.append([_format_cell(value, column.number_format) for value, column in cells])
    name_width, *number_widths = (max(map(len, cells)) for cells in zip(*rows, strict=True))
    lines = []
    for name, *numbers in rows:
        aligned_numbers = map(str.rjust, numbers, number_widths)
        lines.append("  ".join([name.ljust(name_width), *aligned_numbers]))
    return "\n".join(lines)


def format_contours(scores: ContourScores) -> str:
    """Return the summaries of the Berkeley contour benchmark as one line.

    ODS is the best F-measure with one threshold for the data set, and OIS the best with one for
    each image. AP is the average precision.
    """
    return (
        f"Contours: ODS {scores.ods.f:.3f} (recall {scores.ods.recall:.3f}, precision "
        f"{scores.ods.precision:.3f}), OIS {scores.ois.f:.3f}, AP {scores.average_precision:.3f}"
    )


def _format_cell(value: object, number_format: str) -> str:
    return "-" if value is None else format(value, number_format)
