"""The options of `segment_volume` and the shape of its input, checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from seedscv._core.arrays import Floats
from seedscv._core.axes import MAX_CHANNELS
from seedscv._core.checks import as_integer, as_number
from seedscv._core.choices import Gaps, Specks
from seedscv._options.checked import MAX_SIGMA, Options
from seedscv._volume.geometry import Described

MAX_VOXELS = 1_000_000_000
"""Keeps labels within int32, and a call within about 12 GB."""
_MOST_ANISOTROPY = 1e6
"""Voxels that are longer than this, relative to their width, are treated as this long."""
_SHARED = ("n_segments", "start_label", "specks", "compactness", "threads", "gaps", "min_size")


@dataclass(frozen=True)
class VolumeOptions:
    """The arguments of `segment_volume` that are not arrays."""

    n_segments: int = 1000
    spacing: Sequence[float] | None = None
    channel_axis: int | None = None
    start_label: int = 0
    specks: Specks | None = None
    compactness: float | None = None
    sigma: float | Sequence[float] = 0
    threads: int | None = None
    gaps: Gaps = "drop"
    min_size: int | None = None

    def __post_init__(self) -> None:
        shared = self.as_for_images()
        checked = {name: getattr(shared, name) for name in _SHARED}
        if self.channel_axis is not None:
            checked["channel_axis"] = as_integer(self.channel_axis, "channel_axis", -4, 3)
        spacing = (1.0,) * 3 if self.spacing is None else _for_each_axis(self.spacing, "spacing")
        if min(spacing) == 0:
            raise ValueError(f"spacing must be above 0 along each axis; got {spacing}")
        if np.iterable(self.sigma):
            sigmas = _for_each_axis(self.sigma, "sigma")
        else:
            sigmas = tuple(as_number(self.sigma, "sigma") / side for side in spacing)
        if max(sigmas) > MAX_SIGMA:
            raise ValueError(
                f"sigma must be at most {MAX_SIGMA} voxels; got {self.sigma}, which is "
                f"{max(sigmas):g} voxels. A single number is in the unit of spacing."
            )
        for name, value in (checked | {"spacing": spacing, "sigma": sigmas}).items():
            object.__setattr__(self, name, value)

    def as_for_images(self) -> Options:
        """Those that mean the same for an image. Each channel is scaled by itself."""
        return Options(color="raw", **{name: getattr(self, name) for name in _SHARED})

    def relative_spacing(self, shape: tuple[int, ...]) -> Floats:
        """The spacing in units of the finest. An axis of one voxel has no say in that."""
        spacing = np.array(self.spacing)
        finest = min(spacing[np.array(shape) > 1], default=1.0)
        with np.errstate(over="ignore"):
            # Rounded, so that millimetres and metres give the same labels.
            return np.asarray((spacing / finest).clip(1, _MOST_ANISOTROPY).round(4))


def volume_options_from(
    n_segments: int, known: Described, given: Mapping[str, Any]
) -> VolumeOptions:
    """Check keywords meant for `segment_volume`, with what the volume tells in place of None."""
    names = {field.name for field in fields(VolumeOptions)}
    for name in given.keys() - names - {"mask", "edges"}:
        raise TypeError(
            f"{name!r} is not an option of segment_volume(); see help(seedscv.segment_volume)"
        )
    options = {name: given[name] for name in given.keys() & names}
    for name in "spacing", "channel_axis":
        if options.get(name) is None:
            options[name] = getattr(known, name)
    return VolumeOptions(n_segments, **options)


def _for_each_axis(value: Any, name: str) -> tuple[float, ...]:
    wanted = f"{name} must be three numbers, one for each axis of the volume but its channels"
    if isinstance(value, str | bytes) or not np.iterable(value):
        raise TypeError(f"{wanted}; got {value!r}")
    numbers = tuple(as_number(number, name) for number in value)
    if len(numbers) != 3:
        raise ValueError(f"{wanted}; got {numbers}")
    return numbers


def check_axes(shape: tuple[int, ...], channel_axis: int | None) -> list[int]:
    """Refuse what is no volume, and give its sides in space."""
    if len(shape) == 4 and channel_axis is None:
        raise ValueError(
            f"volume has shape {shape}, with four axes: pass channel_axis={np.argmin(shape)} if "
            "that axis holds channels, or segment a time series one volume at a time"
        )
    if len(shape) == 3 and channel_axis is not None:
        raise ValueError(
            f"volume has shape {shape}, which leaves no axis for channel_axis={channel_axis}. Use "
            "channel_axis=None for a volume of one channel, or segment() for an image."
        )
    if len(shape) not in (3, 4):
        remedy = " For an image, use segment()." if len(shape) == 2 else ""
        raise ValueError(
            f"volume must have shape (D, H, W), or four axes with channels; got {shape}.{remedy}"
        )
    if 0 in shape:
        raise ValueError(f"volume is empty, with shape {shape}: check the crop that made it")
    sides = list(shape)
    if channel_axis is not None and sides.pop(channel_axis) > MAX_CHANNELS:
        raise ValueError(
            f"volume has shape {shape}, with more than {MAX_CHANNELS} channels along "
            f"channel_axis={channel_axis}. Check the axis."
        )
    return sides


def check_shape(shape: tuple[int, ...], channel_axis: int | None) -> None:
    """Refuse what is no volume, or too large a one for a single call."""
    if math.prod(sides := check_axes(shape, channel_axis)) > MAX_VOXELS:
        raise ValueError(
            f"volume has {'×'.join(map(str, sides))} voxels, over the limit of {MAX_VOXELS:,}. "
            "Use seedscv.large.segment_volume_tiled(), or --region-size, which work tile by tile."
        )
