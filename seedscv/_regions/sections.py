"""Draws a labelled volume as three orthogonal slices, side by side and in true proportions.

The slices pass through the middle of the labelled voxels. A volume that appears to be in Hounsfield
units is shown with a soft-tissue window.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._regions.drawing import overlay, to_rgb_picture
from seedscv._regions.statistics import mean_color
from seedscv._regions.tinting import tint_classes

_MIN_PICTURE_SIDE = 600
"""The volume's longest side gets at least this many pixels, so that lines do not hide it."""
_MAX_PICTURE_SIDE = 2400
"""The volume's longest side gets at most this many pixels. Otherwise a voxel gets about two."""
_PANEL_MARGIN = 8
"""The black pixels between two slices."""
_CT_GREY_CURVE = {-1000: 0, -160: 40, 240: 225, 1500: 255}
"""Grey levels for the Hounsfield units of air, the two ends of soft tissue, and bone.

On a linear scale, all organs would have the same grey.
"""
_AIR_TOLERANCE = 50
"""Values within this many Hounsfield units of -1000 count as air."""
_MIN_AIR_SHARE = 0.01
"""A volume counts as CT only if more than this share of its values is air."""
_MIN_AIR_PEAK = 0.25
"""The values of air must also exceed this share of those between air and soft tissue. That range is
eight times as wide, so evenly spread values do not pass."""
_MIN_TISSUE_SHARE = 0.1
"""A volume counts as CT only if more than this share of its values is soft tissue."""


def draw_sections(
    volume: NDArray[Any],
    labels: NDArray[Any],
    spacing: Sequence[float],
    start_label: int,
    *,
    lines: bool = True,
    palette: NDArray[np.uint8] | None = None,
) -> NDArray[np.uint8]:
    """Return an RGB picture of three slices of a (D, H, W, C) volume. Masked values are black.

    With `lines`, the boundaries of the labels are drawn. Without, each supervoxel is painted with
    its mean colour in the three slices. With a `palette`, the labels are classes, and are tinted.
    """
    middle = _middle_slices(labels >= start_label)
    # Each section is an index that selects the middle slice across one axis.
    sections = [(slice(None),) * axis + (index,) for axis, index in enumerate(middle)]

    # The three slices are converted as one long column of pixels, so that they share one scale.
    concatenate: Any = np.ma.concatenate
    channels = volume.shape[3]
    column = _to_rgb(concatenate([volume[each].reshape(-1, 1, channels) for each in sections]))
    if not lines:
        column_labels = np.concatenate([labels[each].reshape(-1, 1) for each in sections])
        column = mean_color(column, column_labels, start_label=start_label, channel_axis=2)
    section_colours = np.split(column, np.cumsum([labels[each].size for each in sections[:2]]))

    samples = _resampling_indices(labels.shape, spacing)
    panels = []
    for axis, section in enumerate(sections):
        resample = np.ix_(*samples[:axis], *samples[axis + 1 :])
        panel = section_colours[axis].reshape(*labels[section].shape, 3)[resample]
        if palette is not None:
            panel = tint_classes(panel, labels[section][resample], palette)
        elif lines:
            panel = overlay(panel, labels[section][resample], channel_axis=2)
        panels.append(panel)

    height = max(len(panel) for panel in panels)
    padded = [
        np.pad(panel, ((0, height - len(panel)), (_PANEL_MARGIN, 0), (0, 0))) for panel in panels
    ]
    return np.concatenate(padded, axis=1)[:, _PANEL_MARGIN:]


def _to_rgb(image: NDArray[Any]) -> NDArray[np.uint8]:
    """Convert an (H, W, C) masked array to RGB, with a soft-tissue window if it is CT."""
    values = np.ma.filled(image[..., :1].astype(float), np.nan)
    if image.shape[2] == 1 and _is_ct(values[np.isfinite(values)]):
        greys = np.interp(values, list(_CT_GREY_CURVE), list(_CT_GREY_CURVE.values()))
        image = np.nan_to_num(greys).astype(np.uint8)
    return np.asarray(to_rgb_picture(image))


def _is_ct(values: NDArray[np.float64]) -> bool:
    """Guess whether values are Hounsfield units: they have a peak at air, and much soft tissue."""
    air, tissue_low, tissue_high, _ = _CT_GREY_CURVE
    bin_edges = (air - _AIR_TOLERANCE, air + _AIR_TOLERANCE, tissue_low, tissue_high)
    air_count, between_count, tissue_count = np.histogram(values, bin_edges)[0]
    has_air_peak = air_count > max(_MIN_AIR_SHARE * values.size, _MIN_AIR_PEAK * between_count)
    return bool(has_air_peak and tissue_count > _MIN_TISSUE_SHARE * values.size)


def _middle_slices(is_labelled: NDArray[np.bool_]) -> list[int]:
    """Return the median index of the labelled voxels along each axis. That slice is never empty."""
    cumulative = (is_labelled.sum(axis=others).cumsum() for others in ((1, 2), (0, 2), (0, 1)))
    return [int(counts.searchsorted(counts[-1] / 2)) for counts in cumulative]


def _resampling_indices(shape: tuple[int, ...], spacing: Sequence[float]) -> list[NDArray[np.intp]]:
    """Return, along each axis, the index of the voxel nearest to each pixel of the picture."""
    lengths = np.multiply(shape, np.divide(spacing, max(spacing)))
    longest = np.clip(2 * max(shape), _MIN_PICTURE_SIDE, _MAX_PICTURE_SIDE)
    pixel_counts = np.maximum(np.rint(lengths / lengths.max() * longest).astype(int), 1)
    # This is floor((pixel + 0.5) * voxels / pixels), in exact integer arithmetic.
    return [
        (2 * np.arange(pixels) + 1) * voxels // (2 * pixels)
        for voxels, pixels in zip(shape, pixel_counts, strict=True)
    ]
