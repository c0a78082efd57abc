"""SEEDS superpixels in numpy, written from the paper.

The paper is Van den Bergh, Boix, Roig and Van Gool, "SEEDS: Superpixels Extracted via
Energy-Driven Sampling", https://arxiv.org/abs/1309.3848. Section and equation numbers in this
package refer to that version.

The names in ``__all__`` are stable. The modules beside this one implement the paper, and are meant
to be read, starting with ``plain.py``. Our additions are in ``extensions``. A later release may
rearrange all of these modules.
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
