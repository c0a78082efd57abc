"""Tune the settings of the other libraries' methods on BSDS500 train, by coordinate descent.

The aim is the highest achievable segmentation accuracy (ASA) at an equal number of superpixels.
The results are printed, to be copied into `tuned.py`.
"""

from benchmarks.experiments import methods
from benchmarks.experiments.interpolation import at_count, scores_at
from benchmarks.experiments.measuring import score_jobs
from benchmarks.experiments.tuned import Choice

IMAGES = 20
WANTED = 300
"""The number of superpixels at which settings are compared."""
ASKED = (250, 500)
"""Each setting is run at these counts, and its score is interpolated at WANTED. So no setting wins
by making more superpixels."""

# The first value of each is where the search starts. SLIC keeps its usual 10 iterations.
CANDIDATES = {
    methods.OPENCV_SEEDS: {
        "bins": (5, 7, 9),  # more still gain a little, but time and memory grow as the cube
        "levels": (4, 3, 5),
        "prior": (2, 0, 1, 3),
        "double_step": (False, True),
        "iterations": (4, 10),
    },
    methods.FAST_SLIC: {
        "sigma": (1, 0, 0.5, 1.5),
        "compactness": (10, 4, 7, 15, 20),
        "min_size_factor": (0.1, 0.05, 0.25, 0.5),
    },
    methods.SKIMAGE_SLIC: {
        "sigma": (1, 0, 0.5, 1.5),
        "compactness": (10, 5, 7, 15, 20),
        "min_size_factor": (0.1, 0.05, 0.25, 0.5),
    },
    methods.OPENCV_SLIC: {
        "sigma": (1, 0, 0.5, 1.5),
        "ruler": (15, 5, 10, 20, 30),
        "smallest_percent": (10, 5, 25),
        "algorithm": ("SLIC", "SLICO"),
    },
    methods.FELZENSZWALB: {
        "relative_scale": (0.7, 0.1, 0.35, 1.4),
        "sigma": (0.8, 0.5, 1.2),
    },
}


def search(candidates, error_of):
    """Change one setting at a time to its best value, until no change lowers the error."""
    best = {name: values[0] for name, values in candidates.items()}
    before = None
    while best != before:
        before = best
        for name, values in candidates.items():
            best = min([best, *({**best, name: value} for value in values)], key=error_of)
    return best


def tune(dataset, name):
    function = methods.PEERS[name][0]
    curves = {}

    def curve(settings):
        if (key := tuple(settings.values())) not in curves:
            jobs = {asked: methods.job(function, asked, **settings) for asked in ASKED}
            curves[key] = list(score_jobs(dataset, jobs).values())
            print(f"  ASA {scores_at(WANTED, curves[key]).asa:.4f}  {settings}", flush=True)
        return curves[key]

    best = search(CANDIDATES[name], lambda settings: scores_at(WANTED, curve(settings)).cue)
    if name == methods.OPENCV_SEEDS:  # it already picks the nearest of its few grids
        return Choice(best, 1.0)
    asked = at_count(WANTED, [scores.n_components for scores in curve(best)], ASKED)
    return Choice(best, round(asked / WANTED, 2))


def run(dataset):
    dataset = dataset.at_most(IMAGES)
    for name in methods.installed(CANDIDATES):
        print(f"{name}, at {WANTED} superpixels on {dataset}:")
        print(f"For tuned.py: {tune(dataset, name)}\n", flush=True)
