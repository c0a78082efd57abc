"""A folder of images as a clip."""

from pathlib import Path

import numpy as np

from seedscv._app.files.raster import Raster
from seedscv._app.files.slices import open_image_sequence
from seedscv._app.files.video.frames import Frame, Video, shown_size
from seedscv._regions.drawing import to_picture


def read(folder: Path, rate: float) -> Video:
    """Open the images, in the order of the numbers in their names."""
    images = open_image_sequence(folder)
    shown_size(folder, *images[0].size[::-1])

    def frame(number: int, image: Raster) -> Frame:
        rgb = to_picture(np.atleast_3d(image.read().pixels))
        return Frame(np.ascontiguousarray(rgb[..., ::-1]), number / rate, 1 / rate)

    return Video(map(frame, range(len(images)), images), rate, len(images), [])
