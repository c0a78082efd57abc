"""Plot every method's accuracy against the number of superpixels that it really produced.

Few methods give the count that they are asked for. So the table compares them at one count, by
interpolating each method's curve. A second table lists the settings of the other libraries.
"""

from benchmarks.experiments import methods, tuning
from benchmarks.experiments.interpolation import scores_at
from benchmarks.experiments.measuring import score_jobs
from benchmarks.experiments.plots import score_panels
from benchmarks.experiments.report import cells

COUNTS = (50, 100, 200, 400, 600)
TABLE_COUNT = 250
"""The count at which the table compares the methods. It must lie within every curve, and the plain
OpenCV call makes only 260 superpixels when it is asked for 600."""
NAMES = (*methods.OURS, methods.PAPER, methods.PLAIN_RECIPE, *methods.PEERS, methods.GRID)
HEADINGS = ("UE", "CUE", "ASA", "BR", "Density", "Compactness")


def run(dataset, report):
    names = methods.installed(NAMES)
    jobs = {
        (name, count): methods.job(methods.near_count(name), count)
        for name in names
        for count in COUNTS
    }
    scores = score_jobs(dataset, jobs)
    curves = {name: [scores[name, count] for count in COUNTS] for name in names}

    points = {name: [(one.n_components, one) for one in curve] for name, curve in curves.items()}
    report.plot("counts", score_panels(points, HEADINGS, "Superpixels produced", COUNTS))
    report.table(
        "equal-count",
        ["Method", *HEADINGS],
        [
            [methods.in_markdown(name), *cells(scores_at(TABLE_COUNT, curve), HEADINGS)]
            for name, curve in curves.items()
        ],
        f"Each curve read at {TABLE_COUNT} superpixels produced, on {dataset}."
        f"{methods.missing_note()}",
    )
    report_settings(report)


def report_settings(report):
    rows = [
        [name, ", ".join(f"`{key}={value!r}`" for key, value in settings.items()), f"{surplus:.2f}"]
        for name, (_, (settings, surplus)) in methods.PEERS.items()
    ]
    report.table(
        "peer-settings",
        ["Peer", "Settings", "Surplus"],
        rows,
        f"Chosen for the highest ASA at {tuning.WANTED} superpixels produced, on {tuning.IMAGES} "
        "images of BSDS500 train.",
    )
