"""SEEDS in plain numpy, written from the paper.

The names in ``__all__`` are stable. The modules beside this one are the lesson: they are there to
be read, and may be rearranged.
"""

from .energy import boundary_term, colour_histograms, colour_term, concentration, energy
from .extensions.api import Step, segment, steps
from .extensions.scene import Scene, make_scene
from .extensions.settings import BASELINES, Settings

__all__ = [
    "BASELINES",
    "Scene",
    "Settings",
    "Step",
    "boundary_term",
    "colour_histograms",
    "colour_term",
    "concentration",
    "energy",
    "make_scene",
    "segment",
    "steps",
]
