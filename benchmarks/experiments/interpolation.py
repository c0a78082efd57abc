"""Reading a method's curve at a count that it did not produce."""

import numpy as np

from seedscv._app.evaluation.scoring import Scores


def at_count(count, pieces, values):
    """The value at `count`, on the line through the two nearest points, in logarithms.

    Errors fall almost as a power of the count, so this line lies close to the true curve.
    """
    pieces, first = np.unique(pieces, return_index=True)
    values = np.asarray(values)[first]
    if len(pieces) == 1:
        return float(values[0])
    above = np.searchsorted(pieces, count).clip(1, len(pieces) - 1)
    share = np.log(count / pieces[above - 1]) / np.log(pieces[above] / pieces[above - 1])
    low, high = np.maximum(values[above - 1 : above + 1], np.finfo(float).eps)
    return float(low * (high / low) ** share)


def scores_at(count, curve):
    """Every score at `count`, from the scores at other counts."""
    pieces = [scores.n_components for scores in curve]
    read = Scores(*(at_count(count, pieces, values) for values in zip(*curve, strict=True)))
    return read._replace(asa=1 - read.cue)
