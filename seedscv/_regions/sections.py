"""A picture of a labelled volume: three slices at right angles, side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._regions.drawing import overlay, to_picture
from seedscv._regions.statistics import mean_color
from seedscv._regions.tinting import tinted

_SHORTEST, _LONGEST = 600, 2400
"""Pixels along the volume's longest side: small ones grow, so that lines do not hide them."""
_GAP = 8
_HOUNSFIELD, _GREYS = (-1000, -160, 240, 1500), (0, 40, 225, 255)
"""CT's air, soft tissue and bone. On an even scale, all the organs would be one grey."""


def draw_sections(
    volume: NDArray[Any],
    labels: NDArray[Any],
    spacing: Sequence[float],
    start_label: int,
    *,
    lines: bool = True,
    palette: NDArray[np.uint8] | None = None,
) -> NDArray[np.uint8]:
    """Cut a (D, H, W, C) volume along each axis, to scale, and black where it is masked.

    Without `lines`, each supervoxel has the mean colour that the cuts show of it. With a
    `palette`, the labels are classes, and are tinted.
    """
    cuts = [(slice(None),) * axis + (at,) for axis, at in enumerate(_middle(labels >= start_label))]
    # One strip of all three, so that they share their brightness.
    join: Any = np.ma.concatenate
    strip = join([volume[cut].reshape(-1, 1, volume.shape[3]) for cut in cuts])
    shown = _colours(strip)
    if not lines:
        owners = np.concatenate([labels[cut].reshape(-1, 1) for cut in cuts])
        shown = mean_color(shown, owners, start_label=start_label, channel_axis=2)
    colours = np.split(shown, np.cumsum([labels[cut].size for cut in cuts[:2]]))

    samples = _to_scale(labels.shape, spacing)
    panels = []
    for axis, cut in enumerate(cuts):
        grid = np.ix_(*samples[:axis], *samples[axis + 1 :])
        panel = colours[axis].reshape(*labels[cut].shape, 3)[grid]
        if palette is not None:
            panel = tinted(panel, labels[cut][grid], palette)
        elif lines:
            panel = overlay(panel, labels[cut][grid], channel_axis=2)
        panels.append(panel)
    height = max(len(panel) for panel in panels)
    padded = [np.pad(panel, ((0, height - len(panel)), (_GAP, 0), (0, 0))) for panel in panels]
    return np.concatenate(padded, axis=1)[:, _GAP:]


def _colours(strip: NDArray[Any]) -> NDArray[np.uint8]:
    values = np.ma.filled(strip[..., :1].astype(float), np.nan)
    if strip.shape[2] == 1 and _is_ct(values[np.isfinite(values)]):
        strip = np.nan_to_num(np.interp(values, _HOUNSFIELD, _GREYS)).astype(np.uint8)
    return np.asarray(to_picture(strip))


def _is_ct(values: NDArray[np.float64]) -> bool:
    """Whether there is a peak where air lies in Hounsfield units, and plenty of soft tissue."""
    air, low, high, _ = _HOUNSFIELD
    of_air, between, of_tissue = np.histogram(values, (air - 50, air + 50, low, high))[0]
    return bool(of_air > max(values.size / 100, between / 4) and of_tissue > values.size / 10)


def _middle(inside: NDArray[np.bool_]) -> list[int]:
    """Along each axis, the slice that halves the labelled voxels, and so has some."""
    totals = (inside.sum(axis=others).cumsum() for others in ((1, 2), (0, 2), (0, 1)))
    return [int(total.searchsorted(total[-1] / 2)) for total in totals]


def _to_scale(shape: tuple[int, ...], spacing: Sequence[float]) -> list[NDArray[np.intp]]:
    """Along each axis, the voxel that each pixel of the picture shows."""
    lengths = np.multiply(shape, np.divide(spacing, max(spacing)))
    longest = np.clip(2 * max(shape), _SHORTEST, _LONGEST)
    pixels = np.maximum(np.rint(lengths / lengths.max() * longest).astype(int), 1)
    return [(2 * np.arange(n) + 1) * side // (2 * n) for side, n in zip(shape, pixels, strict=True)]
