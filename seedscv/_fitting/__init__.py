"""The entry point `fit_score`, which adapts the merging score to a user's labelled images.

The training itself is in `seedscv._merging.fitting`. This package holds only the parts that need
the whole segmentation pipeline, and so must lie above the engines.
"""

from seedscv._fitting.fit import Score, fit_score

__all__ = ["Score", "fit_score"]
