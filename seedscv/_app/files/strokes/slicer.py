"""Read strokes from a segmentation of 3D Slicer, which is a NRRD whose header lists its segments.

Each segment has a name, a colour, a layer and a label value. Segments that overlap are on different
layers, which the file stores as channels, and the label values start again on each layer.

*Strokes* are scribble annotations: pixels that the user has marked as examples of each class. Each
segment becomes one class.
"""

import re
from pathlib import Path

import numpy as np

from seedscv._app.files import kinds
from seedscv._app.files.medical.text_headers import nrrd_key_values
from seedscv._app.files.raster import Raster
from seedscv._app.files.strokes.classes import ClassMap, Rgb, StrokeClass
from seedscv._core.warning import warn

Segment = dict[str, str]
"""The fields of one segment, such as "Name" and "Layer"."""


def list_segments(path: Path) -> list[Segment]:
    """Return the segments in their order. The list is empty if the file is no segmentation."""
    if not path.is_file() or not kinds.read_head(path).startswith(b"NRRD"):
        return []
    segments: dict[int, Segment] = {}
    for key, value in nrrd_key_values(path).items():
        if match := re.fullmatch(r"Segment(\d+)_(\w+)", key):
            segments.setdefault(int(match[1]), {})[match[2]] = value
    return [segments[number] for number in sorted(segments)]


def read_segments(file: Raster, segments: list[Segment]) -> ClassMap:
    """Make a class of each segment that is not empty. Where segments overlap, the smaller wins.

    The label values are the class numbers if they are all different. Otherwise the segments are
    numbered from 1, in the order of Slicer's list.
    """
    path = file.stored.path
    layers = file.read_bands().pixels
    try:
        # Slicer 4.10 and earlier give each segment a layer of its own, and state neither field.
        layer_numbers = [int(each.get("Layer", index)) for index, each in enumerate(segments)]
        values = [int(each.get("LabelValue", 1)) for each in segments]
        colours = [_parse_colour(each.get("Color")) for each in segments]
        voxels = [
            np.flatnonzero(layers[..., layer] == value)
            for layer, value in zip(layer_numbers, values, strict=True)
        ]
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"{path}: its list of segments does not fit its voxels ({error}); save it again in 3D "
            "Slicer, or export it as a label map"
        ) from error
    numbers = values if len(set(values)) == len(values) else range(1, len(values) + 1)

    classes = []
    indices = np.zeros(file.size, np.min_scalar_type(len(segments)))
    # The largest segments are drawn first, so that smaller ones cover them.
    for index in sorted(range(len(segments)), key=lambda index: -voxels[index].size):
        if voxels[index].size:
            classes.append(StrokeClass(numbers[index], segments[index].get("Name"), colours[index]))
            indices.put(voxels[index], len(classes))
    if sum(each.size for each in voxels) > np.count_nonzero(indices):
        warn(f"{path} has segments that overlap; there, the smaller one is taken")
    return ClassMap(indices, classes)


def _parse_colour(text: str | None) -> Rgb | None:
    """Convert three numbers from 0 to 1."""
    if text is None:
        return None
    red, green, blue = (round(255 * min(max(float(word), 0), 1)) for word in text.split())
    return red, green, blue
