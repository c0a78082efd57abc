"""Score superpixels as contour detectors, by the Berkeley benchmark's precision and recall.

A method's contour strength is the mean of its boundary maps at several counts. ODS is the best
F-measure with one threshold for the whole data set, and OIS with the best threshold for each image.
"""

from matplotlib.figure import Figure

import seedscv
from benchmarks.experiments import methods
from benchmarks.experiments.measuring import by_key
from benchmarks.experiments.plots import draw_line
from seedscv._app.evaluation.contours import SCALES, contour_map, count_matches, summarise

IMAGES = 25
TREE = "`merge_tree().contours()`"
NAMES = (
    methods.DEFAULT,
    methods.ACCURATE,
    methods.PAPER,
    methods.FAST_SLIC,
    methods.OPENCV_SLIC,
    methods.FELZENSZWALB,
)


def match(sample):
    true_boundaries = [truth.boundaries() for truth in sample.truths]
    maps = {TREE: seedscv.merge_tree(sample.image).contours()} | {
        name: contour_map(sample.image, methods.near_count(name))
        for name in methods.installed(NAMES)
    }
    return {name: count_matches(strength, true_boundaries) for name, strength in maps.items()}


def plot(results):
    figure = Figure((5.5, 4.6), dpi=100, layout="constrained")
    axes = figure.subplots()
    for place, (name, scores) in enumerate(results.items()):
        found = scores.recall > 0  # a threshold that finds nothing has no precision
        draw_line(axes, place, name.strip("`"), scores.recall[found], scores.precision[found])
    axes.set(xlabel="Recall", ylabel="Precision", xlim=(0, 1), ylim=(0, 1))
    axes.legend(loc="lower left")
    return figure


def run(dataset, report):
    dataset = dataset.at_most(IMAGES)
    results = by_key(dataset.map(match), summarise)
    report.plot("contours", plot(results))
    rows = []
    for name, scores in results.items():
        figures = scores.ods.f, scores.ods.recall, scores.ods.precision, scores.ois.f
        rows.append([methods.in_markdown(name), *(f"{figure:.3f}" for figure in figures)])
    report.table(
        "contours",
        ["Method", "ODS", "Recall at ODS", "Precision at ODS", "OIS"],
        rows,
        f"Except for the tree, boundaries are averaged over {len(SCALES)} counts from "
        f"{SCALES[0]} to {SCALES[-1]}. On {dataset}.{methods.missing_note()}",
    )
