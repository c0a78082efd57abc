"""Draw and write the 8-bit pictures of ``--overlay`` and ``--mean-color``.

The picture of an image has the image's size. The picture of a volume shows three orthogonal slices
side by side. In each function, `values` holds the input's pixels with the channels last, and
`options` holds the library options that it was segmented with.
"""

from pathlib import Path
from typing import Any

import numpy as np

import seedscv
from seedscv._app.files import Raster, write_image
from seedscv._app.files.medical import nifti
from seedscv._core.arrays import Bytes
from seedscv._regions.drawing import to_rgb_picture
from seedscv._regions.sections import draw_sections
from seedscv._regions.tinting import tint_classes

_STORED_ORDER = [(0, 1), (1, 1), (2, 1)]
"""The (axis, direction) pairs that show a volume as it is stored."""


def write_superpixel_picture(
    path: Path, image: Raster, values: Any, labels: Any, options: dict[str, Any], *, outlines: bool
) -> None:
    """Write the input with the superpixels' `outlines`, or else filled with their mean colours."""
    start_label = options.get("start_label", 0)
    if image.dimensions == 3:
        slices = _draw_slices(image, values, labels, options, start_label, lines=outlines)
        write_image(path, slices)
        return
    rgb = _as_rgb(values, options)
    if outlines:
        picture = seedscv.overlay(rgb, labels)
    else:
        picture = seedscv.mean_color(rgb, labels, start_label=start_label)
    write_image(path, picture, image.georeferencing)


def write_class_picture(
    path: Path, image: Raster, values: Any, classes: Any, colours: Bytes, options: dict[str, Any]
) -> None:
    """Write the input tinted by class. Class k gets `colours[k - 1]`, and class 0 is not tinted."""
    palette = np.insert(colours, 0, 0, axis=0)
    if image.dimensions == 3:
        slices = _draw_slices(image, values, classes, options, start_label=1, palette=palette)
        write_image(path, slices)
    else:
        rgb = np.asarray(_as_rgb(values, options))
        write_image(path, tint_classes(rgb, classes, palette), image.georeferencing)


def _as_rgb(values: Any, options: dict[str, Any]) -> Any:
    picture = to_rgb_picture(values)
    return picture[..., ::-1] if options["color"] == "bgr" else picture


def _draw_slices(
    volume: Raster,
    values: Any,
    labels: Any,
    options: dict[str, Any],
    start_label: int,
    **style: Any,
) -> Bytes:
    """Draw three slices. A scan with a known orientation in the patient is first turned upright."""
    view = nifti.viewing_order(volume.grid.affine) or _STORED_ORDER
    axes = [axis for axis, _ in view]
    flips = tuple(slice(None, None, direction) for _, direction in view)

    def upright(array: Any) -> Any:
        channel_axes = range(3, array.ndim)
        return array.transpose(*axes, *channel_axes)[flips]

    spacing = [options["spacing"][axis] for axis in axes]
    return draw_sections(upright(values), upright(labels), spacing, start_label, **style)
