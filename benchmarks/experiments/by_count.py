"""Time and ASA at every usual count, so that no single one can flatter us."""

from unittest import mock

import seedscv
from benchmarks.experiments import methods
from benchmarks.experiments.measuring import median_ms, score_and_time_jobs
from benchmarks.experiments.report import timing_note
from seedscv._engines import backends

COUNTS = (50, 100, 200, 400, 1000, 2500)
_NO_EXTRA, _LONG_RUN = "`segment()`, no extra", "`segment()`, a long run with `fast`"


def _reference():
    return "reference"


def _without_numba(image, count):
    with mock.patch.object(backends, "builtin_backend", new=_reference):
        return seedscv.segment(image, count)


def run(dataset, report):
    others = methods.installed(
        [methods.ACCURATE, methods.LEARNED, methods.NUMBA, methods.FAST_SLIC]
    )
    compared = {
        methods.PLAIN_RECIPE: methods.as_asked(methods.PLAIN_RECIPE),
        _NO_EXTRA: _without_numba,
        _LONG_RUN: seedscv.segment,
        **{methods.in_markdown(name): methods.as_asked(name) for name in others},
    }
    rows = {name: [name] for name in compared}
    for count in COUNTS:
        jobs = {name: methods.job(method, count) for name, method in compared.items()}
        scores, seconds = score_and_time_jobs(dataset, jobs)
        yardstick = median_ms(seconds[methods.PLAIN_RECIPE])
        for name, row in rows.items():
            row.append(f"{median_ms(seconds[name]) / yardstick:.2f} ({scores[name].asa:.4f})")
    report.table(
        "by-count",
        ["Count asked", *(f"{count:,}" for count in COUNTS)],
        rows.values(),
        f"Time as a ratio to the plain OpenCV call at that count, and ASA in brackets, "
        f"on {dataset}. "
        f"{timing_note()}{methods.missing_note()}",
    )
