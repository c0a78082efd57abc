"""ASA against time at one count: our methods, from the fastest to the best, beside fast-slic."""

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from benchmarks.experiments import methods
from benchmarks.experiments.measuring import COUNT, median_ms, score_and_time_jobs
from benchmarks.experiments.plots import draw_line
from benchmarks.experiments.report import ACCURACY, cells, timing_note

HEADINGS = (*ACCURACY, "Compactness")
ITERATIONS = {
    methods.NUMBA: (1, None, 6),
    methods.DEFAULT: (None,),
    methods.ACCURATE: (None, 4),
    methods.LEARNED: (1, 3, None),
    methods.FAST_SLIC: (1, 3, None, 30),
    methods.PLAIN_RECIPE: (None,),
}
"""The values of `iterations` at which each method is measured. None is the method's default."""
_TIME_TICKS = (0.1, 0.2, 0.5, 1, 2)


def _job(name, iterations):
    options = {} if iterations is None else {"iterations": iterations}
    return methods.job(methods.as_asked(name), COUNT, **options)


def _draw(names, scores, ratios):
    figure = Figure((7.5, 4), dpi=100, layout="constrained")
    axes = figure.subplots()
    for index, name in enumerate(names):
        keys = [(name, iterations) for iterations in ITERATIONS[name]]
        times = [ratios[key] for key in keys]
        draw_line(axes, index, name, times, [scores[key].asa for key in keys])
    axes.set(xlabel="Time, as a ratio to the plain OpenCV call", ylabel="ASA", xscale="log")
    axes.set_xticks(_TIME_TICKS, map(str, _TIME_TICKS))
    axes.xaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside right center", frameon=False)
    return figure


def run(dataset, report):
    names = methods.installed(ITERATIONS)
    jobs = {(name, each): _job(name, each) for name in names for each in ITERATIONS[name]}
    scores, seconds = score_and_time_jobs(dataset, jobs)
    yardstick = median_ms(seconds[methods.PLAIN_RECIPE, None])
    ratios = {key: median_ms(seconds[key]) / yardstick for key in jobs}
    report.plot("asa-time", _draw(names, scores, ratios))

    rows = [
        [
            methods.in_markdown(name),
            "Its default" if iterations is None else iterations,
            *cells(scores[name, iterations], HEADINGS),
            f"{ratios[name, iterations]:.2f}",
        ]
        for name, iterations in jobs
    ]
    report.table(
        "asa-time",
        ["Method", "`iterations`", *HEADINGS, "Time"],
        rows,
        f"{COUNT} superpixels asked, on {dataset}. Time is a ratio to the plain OpenCV call, with "
        f"the `fast` extra. {timing_note()}{methods.missing_note()}",
    )
