"""The paper's own configuration: true Lab, 5 bins a channel, and the reference's optimiser.

It runs in compiled code, which gives the same labels as the numpy code.
"""

import cv2

from seedscv._core.workspace import Workspace
from seedscv._engines.builtin import optimiser_factory
from seedscv_reference import BASELINES, Scene
from seedscv_reference.colours import LAB_WEIGHTS, bin_tables, value_counts
from seedscv_reference.extensions.deadline import Deadline
from seedscv_reference.extensions.main_loop import final_labels, optimise

COLOUR_SPACES = {"Lab": cv2.COLOR_RGB2Lab, "HSV": cv2.COLOR_RGB2HSV_FULL, "RGB": None}
BINNINGS = ("quantile", "uniform")
_SAMPLE_STEP = 3
"""Quantiles come from every third row and column, which is plenty for a few bins."""


def scene_of(image, bins=5, binning="quantile", space="Lab"):
    """Convert and bin an image as the reference's `make_scene` does, but with OpenCV's speed.

    The reference converts colours in numpy, which would take most of the measured time.
    """
    conversion = COLOUR_SPACES[space]
    colours = image.copy() if conversion is None else cv2.cvtColor(image, conversion)
    # Each channel is cut into bins of equal mass. Equal masses for all values give uniform bins.
    masses = value_counts(colours[::_SAMPLE_STEP, ::_SAMPLE_STEP].reshape(-1, 3))
    if binning == "uniform":
        masses[:] = 1
    weights = LAB_WEIGHTS if space == "Lab" else (1, 1, 1)
    return Scene(colours, weights, bin_tables(masses, [bins] * 3))


def sweeps(image, count, settings, budget=None, **colour_options):
    """Return a run of the optimiser, which yields at its start and after each sweep."""
    deadline = Deadline(budget)
    scene = scene_of(image, **colour_options)
    compiled = optimiser_factory(True, Workspace())
    return optimise(scene, count, settings, deadline, make_optimiser=compiled)


def segment(image, count, settings=BASELINES["SEEDS"], **options):
    return final_labels(sweeps(image, count, settings, **options))
