"""Deliberate faults in the reference, for mutation testing.

Each function takes pytest's `monkeypatch`, and breaks one part of the algorithm. The tests that
compare the reference with OpenCV must catch each of them.
"""

import numpy as np

from seedscv_reference import moves, plan


def zeroed_prior(patch):
    for name in "PIXEL_SMOOTHING", "BLOCK_SMOOTHING":
        patch.setattr(plan, name, plan.Weight(histograms=0, means=0))


def negated_intersection(patch):
    """Make blocks prefer the least similar histogram. The later pixel moves partly repair this."""
    intersection = moves.intersection
    patch.setattr(moves, "intersection", lambda *histograms: -intersection(*histograms))


def negated_colour_score(patch):
    colour_score = moves.colour_score
    patch.setattr(moves, "colour_score", lambda *arguments: -colour_score(*arguments))


def no_block_levels(patch):
    patch.setattr(plan, "block_levels", lambda *_: [])


def no_connectivity_check(patch):
    patch.setattr(moves, "stays_connected", lambda windows: np.ones(windows.shape[:-2], bool))


FAULTS = [
    zeroed_prior,
    negated_intersection,
    negated_colour_score,
    no_block_levels,
    no_connectivity_check,
]
