"""Fitting the score that guides the merge."""

from seedscv._fitting.fit import Score, fit_score

__all__ = ["Score", "fit_score"]
