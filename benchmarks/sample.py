"""The sample photograph, at any size."""

from functools import cache

import cv2
import numpy as np
from PIL import Image

from benchmarks.doc_tables import ROOT


def sample_photograph():
    return np.asarray(Image.open(ROOT / "examples" / "coffee.png").convert("RGB"))


@cache
def resized(size):
    """Resize the photograph to (width, height). Light noise replaces the detail that it lacks."""
    image = cv2.resize(sample_photograph(), size, interpolation=cv2.INTER_CUBIC)
    return cv2.add(image, np.random.default_rng(0).integers(0, 5, image.shape, np.uint8))
