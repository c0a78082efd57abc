"""Read a file of scribble annotations (*strokes*), and align it with its image or volume.

Strokes mark examples of each class. This module chooses the reader for vector features, a 3D Slicer
segmentation or a picture. The last two are aligned with the image by nearest-neighbour lookup.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

from seedscv._app.files.alignment import align_strokes
from seedscv._app.files.geo.vector_files import is_vector_file
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.raster import Raster, WindowedArray
from seedscv._app.files.strokes import slicer
from seedscv._app.files.strokes.classes import Strokes
from seedscv._app.files.strokes.features import read_feature_strokes
from seedscv._app.files.strokes.pictures import read_picture


class StrokeSettings(NamedTuple):
    """The values of ``--unmarked``, ``--class-field`` and ``--layer``, or None for the defaults."""

    unmarked: int | None = None
    class_field: str | None = None
    layer: str | None = None


def read_strokes(path: Path, image: Raster, settings: StrokeSettings) -> Strokes:
    """Read the strokes for an image. They may cover only a part of it if both have a position."""
    unmarked = settings.unmarked
    if is_vector_file(path):
        return read_feature_strokes(path, image, settings.class_field, settings.layer, unmarked)
    file = image.open_companion(path, ReadRequest(indices=True))
    alignment = align_strokes(file, image)
    if segments := slicer.list_segments(path):
        indices, classes = slicer.read_segments(file, segments)
    else:
        indices, classes = read_picture(file, image, unmarked)
    aligned = WindowedArray(image.size, indices.dtype, partial(alignment.resample, indices))
    return Strokes(path, aligned, classes)
