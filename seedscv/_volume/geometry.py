"""What the images of other libraries know of their voxels. None of those libraries is imported."""

import sys
from typing import Any, NamedTuple

import numpy as np

from seedscv._core.axes import named_channel_axis


class Described(NamedTuple):
    """The values of a volume, and its spacing and channel axis where it tells them."""

    values: Any
    spacing: tuple[float, ...] | None = None
    channel_axis: int | None = None


def described(volume: Any, channel_axis: int | None = None) -> Described:
    """A SimpleITK or nibabel image, an xarray, or anything else, which tells nothing."""
    if hasattr(volume, "GetNumberOfComponentsPerPixel") and hasattr(volume, "GetSize"):
        return _of_simpleitk(volume)
    if hasattr(volume, "dataobj") and hasattr(getattr(volume, "header", None), "get_zooms"):
        return _of_nibabel(volume)
    if isinstance(getattr(volume, "dims", None), tuple):
        return _of_xarray(volume, channel_axis)
    return Described(volume)


def _of_simpleitk(image: Any) -> Described:
    # Its own conversion is in the module that made the image, which is therefore loaded.
    values = sys.modules[type(image).__module__.partition(".")[0]].GetArrayFromImage(image)
    if image.GetDimension() == 2:
        raise ValueError(
            "volume is a SimpleITK image of two dimensions: use segment() on its array"
        )
    has_channels = image.GetNumberOfComponentsPerPixel() > 1
    channel_axis = 3 if has_channels else 0 if values.ndim == 4 else None
    return Described(values, _usable(image.GetSpacing()[2::-1]), channel_axis)


def _of_nibabel(image: Any) -> Described:
    values = np.asanyarray(image.dataobj)
    if values.dtype.names:  # RGB
        values = np.stack([values[name] for name in values.dtype.names], axis=-1)
    if values.ndim > 3:  # times, or vectors on the fifth axis
        values = values.reshape(*values.shape[:3], -1, order="F")
    zooms = image.header.get_zooms()[:3]
    return Described(values, _usable(zooms), 3 if values.ndim == 4 else None)


def _of_xarray(array: Any, channel_axis: int | None) -> Described:
    coords, axes = getattr(array, "coords", {}), len(array.dims)  # a Variable has only names
    if channel_axis is None and axes == 4:
        channel_axis = named_channel_axis(array)
    names = [
        name for axis, name in enumerate(array.dims) if channel_axis not in (axis, axis - axes)
    ]
    given = {name: coords[name] for name in names if name in coords}
    sides = dict(zip(array.dims, array.shape, strict=True))
    units = {str(each.attrs["units"]) for each in given.values() if "units" in each.attrs}
    steps = {name: _step(given.get(name, ())) for name in names if sides[name] > 1}
    # A single slice has no step, and needs none. Metres cannot be compared with degrees.
    spacing = [steps.get(name, min(steps.values(), default=0)) for name in names]
    return Described(array, _usable(spacing) if len(units) < 2 else None, channel_axis)


def _step(coordinate: Any) -> float:
    values = np.asarray(coordinate)
    if values.dtype.kind not in "iuf" or values.size < 2:  # dates have no length
        return 0
    return float(np.median(abs(np.diff(values.astype(float)))))


def _usable(spacing: Any) -> tuple[float, ...] | None:
    sides = tuple(map(float, spacing))
    return sides if len(sides) == 3 and all(0 < side < np.inf for side in sides) else None
