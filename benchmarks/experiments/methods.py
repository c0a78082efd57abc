"""The methods compared, under the names that the docs give them. Each takes (image, count)."""

from functools import partial

import seedscv
from benchmarks import peers
from benchmarks.experiments import as_published, tuned
from seedscv_reference import BASELINES

DEFAULT = "segment()"
NUMBA = 'backend="numba"'
ACCURATE = 'preset="accurate"'
LEARNED = 'preset="learned"'
TREE = "merge_tree().labels()"
UNTUNED_FAST_SLIC = "fast-slic, its defaults"
PAPER = "SEEDS as in the paper"
OPENCV_SEEDS = "OpenCV SEEDS, tuned"
PLAIN_RECIPE = "Plain OpenCV call"
FAST_SLIC = "fast-slic"
SKIMAGE_SLIC = "scikit-image SLIC"
OPENCV_SLIC = "OpenCV SLIC"
FELZENSZWALB = "Felzenszwalb-Huttenlocher"
GRID = "Grid"

OURS = {
    DEFAULT: seedscv.segment,
    NUMBA: partial(seedscv.segment, backend="numba"),
    ACCURATE: partial(seedscv.segment, preset="accurate"),
    LEARNED: partial(seedscv.segment, preset="learned"),
}
PEERS = {
    OPENCV_SEEDS: (peers.opencv_seeds_near_count, tuned.OPENCV_SEEDS),
    FAST_SLIC: (peers.fast_slic, tuned.FAST_SLIC),
    SKIMAGE_SLIC: (peers.skimage_slic, tuned.SKIMAGE_SLIC),
    OPENCV_SLIC: (peers.opencv_slic, tuned.OPENCV_SLIC),
    FELZENSZWALB: (peers.felzenszwalb, tuned.FELZENSZWALB),
}
_UNTUNED = {
    **OURS,
    TREE: lambda image, count: seedscv.merge_tree(image).labels(count),
    UNTUNED_FAST_SLIC: peers.fast_slic,
    PAPER: as_published.segment,
    PLAIN_RECIPE: peers.plain_recipe,
    GRID: partial(as_published.segment, settings=BASELINES["GRID"]),
}


def installed(names):
    return [name for name in names if not name.startswith(FAST_SLIC) or peers.has_fast_slic()]


def in_markdown(name):
    return f"`{name}`" if name in (*OURS, TREE) else name


def missing_note():
    return "" if peers.has_fast_slic() else " fast-slic was not installed, and is left out."


def as_asked(name):
    """A method with its tuned settings, given the count as it stands."""
    if name in _UNTUNED:
        return _UNTUNED[name]
    function, choice = PEERS[name]
    return partial(function, **choice.settings)


def near_count(name):
    """The same, but a peer that misses the count is asked for as many as make up for it."""
    if name in _UNTUNED:
        return _UNTUNED[name]
    return partial(_ask_for_more, as_asked(name), PEERS[name][1].surplus)


def job(method, count, **options):
    """A method as a function of the image alone."""
    return partial(_call, method, count, options)


def _ask_for_more(method, surplus, image, count, **options):
    return method(image, round(count * surplus), **options)


def _call(method, count, options, image):
    return method(image, count, **options)
