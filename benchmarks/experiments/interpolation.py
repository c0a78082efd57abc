"""Log-log interpolation of a method's scores, to compare methods at one number of superpixels."""

import numpy as np

from seedscv._app.evaluation.scoring import Scores


def at_count(count, known_counts, values):
    """Interpolate or extrapolate `values` at `count`, linearly in the logarithms of both.

    Errors fall almost as a power of the count, so this line lies close to the true curve.
    """
    known_counts, first = np.unique(known_counts, return_index=True)
    values = np.asarray(values)[first]
    if len(known_counts) == 1:
        return float(values[0])
    above = np.searchsorted(known_counts, count).clip(1, len(known_counts) - 1)
    share = np.log(count / known_counts[above - 1]) / np.log(
        known_counts[above] / known_counts[above - 1]
    )
    low, high = np.maximum(values[above - 1 : above + 1], np.finfo(float).eps)
    return float(low * (high / low) ** share)


def scores_at(count, curve):
    """Interpolate every score at `count`, from a list of the scores at other counts."""
    known_counts = [scores.n_components for scores in curve]
    result = Scores(*(at_count(count, known_counts, values) for values in zip(*curve, strict=True)))
    # The error (CUE) follows a power law and the accuracy (ASA) does not, so ASA comes from CUE.
    return result._replace(asa=1 - result.cue)
