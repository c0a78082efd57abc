"""Fast SEEDS superpixels, in an exact number and each one connected.

Start with `segment`, which divides an image into superpixels and returns their label map.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from seedscv._fitting import Score, fit_score
from seedscv._labelling import Classifier, Labeller, fit_classifier
from seedscv._pooling import pool
from seedscv._regions.boundaries import boundaries
from seedscv._regions.drawing import overlay
from seedscv._regions.polygons import polygons
from seedscv._regions.statistics import adjacency, mean_color, pixel_indices, region_stats
from seedscv._segment.batch import segment_many
from seedscv._segment.single import segment
from seedscv._segment.tree import MergeTree, merge_tree
from seedscv._video import Segmenter
from seedscv._volume import segment_volume, volume_tree

if TYPE_CHECKING:
    from seedscv import compat as compat
    from seedscv import large as large
    from seedscv import metrics as metrics

__version__ = "0.2.0"
__all__ = [
    "Classifier",
    "Labeller",
    "MergeTree",
    "Score",
    "Segmenter",
    "adjacency",
    "boundaries",
    "fit_classifier",
    "fit_score",
    "mean_color",
    "merge_tree",
    "overlay",
    "pixel_indices",
    "polygons",
    "pool",
    "region_stats",
    "segment",
    "segment_many",
    "segment_volume",
    "volume_tree",
]


def _import_subpackage(name: str) -> ModuleType:
    """Import a public subpackage on first use, since it may load OpenCV or an extra."""
    if name in ("compat", "large", "metrics", "testing"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.
    __getattr__ = _import_subpackage
