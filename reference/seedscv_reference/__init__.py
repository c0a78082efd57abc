"""SEEDS in plain numpy, written from the paper.

The names in ``__all__`` are stable. The modules are there to be read, and may be rearranged.
"""

from .api import Step, segment, steps
from .energy import boundary_term, colour_histograms, colour_term, concentration, energy
from .scene import Scene, make_scene
from .settings import BASELINES, Settings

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
