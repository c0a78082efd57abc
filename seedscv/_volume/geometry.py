"""Reads the voxel spacing and the channel axis of SimpleITK, nibabel and xarray volumes.

Each kind of object is recognised by its attributes, so none of those libraries is imported here.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from seedscv._core.axes import named_channel_axis


class UnwrappedVolume(NamedTuple):
    """The values of a volume, with its spacing and channel axis, or None where they are unknown."""

    values: Any
    spacing: tuple[float, ...] | None = None
    channel_axis: int | None = None


def unwrap_volume(volume: Any, channel_axis: int | None = None) -> UnwrappedVolume:
    """Separate a volume's values from its metadata. Plain arrays and None pass through as values.

    `channel_axis` is the caller's choice, if any. It tells which axes of an xarray are spatial.
    """
    if hasattr(volume, "GetNumberOfComponentsPerPixel") and hasattr(volume, "GetSize"):
        return _unwrap_simpleitk(volume)
    if hasattr(volume, "dataobj") and hasattr(getattr(volume, "header", None), "get_zooms"):
        return _unwrap_nibabel(volume)
    if isinstance(getattr(volume, "dims", None), tuple):
        return _unwrap_xarray(volume, channel_axis)
    return UnwrappedVolume(volume)


def _unwrap_simpleitk(image: Any) -> UnwrappedVolume:
    # The package that made the image must already be loaded.
    simpleitk = sys.modules[type(image).__module__.partition(".")[0]]
    values = simpleitk.GetArrayFromImage(image)
    if image.GetDimension() == 2:
        raise ValueError(
            "volume is a SimpleITK image of two dimensions: use segment() on its array"
        )
    if image.GetNumberOfComponentsPerPixel() > 1:
        channel_axis = 3
    elif values.ndim == 4:
        channel_axis = 0
    else:
        channel_axis = None
    zyx_spacing = image.GetSpacing()[2::-1]
    return UnwrappedVolume(values, _valid_spacing(zyx_spacing), channel_axis)


def _unwrap_nibabel(image: Any) -> UnwrappedVolume:
    values = np.asanyarray(image.dataobj)
    if values.dtype.names:  # RGB voxels have a structured dtype.
        values = np.stack([values[name] for name in values.dtype.names], axis=-1)
    if values.ndim > 3:  # Time points (axis 3) and vector components (axis 4) become channels.
        values = values.reshape(*values.shape[:3], -1, order="F")
    spacing = _valid_spacing(image.header.get_zooms()[:3])
    return UnwrappedVolume(values, spacing, 3 if values.ndim == 4 else None)


def _unwrap_xarray(array: Any, channel_axis: int | None) -> UnwrappedVolume:
    ndim = len(array.dims)
    if channel_axis is None and ndim == 4:
        channel_axis = named_channel_axis(array)
    spatial_dims = [
        dim for axis, dim in enumerate(array.dims) if channel_axis not in (axis, axis - ndim)
    ]
    all_coords = getattr(array, "coords", {})  # An xarray.Variable has no coordinates.
    coords = {dim: all_coords[dim] for dim in spatial_dims if dim in all_coords}
    units = {str(coord.attrs["units"]) for coord in coords.values() if "units" in coord.attrs}
    if len(units) > 1:  # Metres cannot be compared with degrees, for example.
        return UnwrappedVolume(array, None, channel_axis)

    lengths = dict(zip(array.dims, array.shape, strict=True))
    steps = {dim: _median_step(coords.get(dim, ())) for dim in spatial_dims if lengths[dim] > 1}
    # An axis with a single slice has no step. Any valid spacing will do for it.
    smallest_step = min(steps.values(), default=0)
    spacing = [steps.get(dim, smallest_step) for dim in spatial_dims]
    return UnwrappedVolume(array, _valid_spacing(spacing), channel_axis)


def _median_step(coordinate: Any) -> float:
    """Return the median distance between adjacent coordinates, or 0 if they are not numbers."""
    values = np.asarray(coordinate)
    if values.dtype.kind not in "iuf" or values.size < 2:
        return 0
    return float(np.median(abs(np.diff(values.astype(float)))))


def _valid_spacing(spacing: Any) -> tuple[float, ...] | None:
    """Return the spacing if it is three positive, finite numbers, and otherwise None."""
    sides = tuple(map(float, spacing))
    return sides if len(sides) == 3 and all(0 < side < np.inf for side in sides) else None
