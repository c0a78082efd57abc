"""Checks the options of `segment_volume` and the shape of its input, and explains any error."""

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
from seedscv._volume.geometry import UnwrappedVolume

MAX_VOXELS = 1_000_000_000
"""The largest volume for one call. It keeps labels within int32, and memory within about 12 GB."""
_MAX_ANISOTROPY = 1e6
"""The ratio between the longest and the shortest side of a voxel is clipped to this."""
_SHARED_WITH_IMAGES = (
    "n_segments",
    "start_label",
    "specks",
    "compactness",
    "threads",
    "gaps",
    "min_size",
)
"""The options that have the same meaning for images, and are checked by the same code."""


@dataclass(frozen=True)
class VolumeOptions:
    """The arguments of `segment_volume` that are not arrays, checked on construction.

    Afterwards, `spacing` is always three numbers, and `sigma` is three numbers in voxels.
    """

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
        image_options = self.as_for_images()
        checked = {name: getattr(image_options, name) for name in _SHARED_WITH_IMAGES}
        if self.channel_axis is not None:
            checked["channel_axis"] = as_integer(self.channel_axis, "channel_axis", -4, 3)
        spacing = (1.0,) * 3 if self.spacing is None else _as_three_numbers(self.spacing, "spacing")
        if min(spacing) == 0:
            raise ValueError(f"spacing must be above 0 along each axis; got {spacing}")
        if np.iterable(self.sigma):
            sigmas = _as_three_numbers(self.sigma, "sigma")
        else:
            sigmas = tuple(as_number(self.sigma, "sigma") / side for side in spacing)
        if max(sigmas) > MAX_SIGMA:
            raise ValueError(
                f"sigma must be at most {MAX_SIGMA} voxels; got {self.sigma}, which is "
                f"{max(sigmas):g} voxels. A single number is in the unit of spacing."
            )
        checked |= {"spacing": spacing, "sigma": sigmas}
        for name, value in checked.items():
            object.__setattr__(self, name, value)  # The dataclass is frozen.

    def as_for_images(self) -> Options:
        """Return the options that images share, with each channel scaled separately."""
        return Options(color="raw", **{name: getattr(self, name) for name in _SHARED_WITH_IMAGES})

    def relative_spacing(self, shape: tuple[int, ...]) -> Floats:
        """Return the spacing divided by that of the finest axis that has more than one voxel."""
        spacing = np.array(self.spacing)
        finest = min(spacing[np.array(shape) > 1], default=1.0)
        with np.errstate(over="ignore"):
            # Rounding makes a spacing in millimetres give the same labels as one in metres.
            return np.asarray((spacing / finest).clip(1, _MAX_ANISOTROPY).round(4))


def volume_options_from(
    n_segments: int, volume: UnwrappedVolume, keywords: Mapping[str, Any]
) -> VolumeOptions:
    """Check keyword arguments that are meant for `segment_volume`.

    If `spacing` or `channel_axis` is absent or None, it is taken from the volume's own metadata.
    """
    names = {field.name for field in fields(VolumeOptions)}
    for name in keywords.keys() - names - {"mask", "edges"}:
        raise TypeError(
            f"{name!r} is not an option of segment_volume(); see help(seedscv.segment_volume)"
        )
    options = {name: keywords[name] for name in keywords.keys() & names}
    for name in "spacing", "channel_axis":
        if options.get(name) is None:
            options[name] = getattr(volume, name)
    return VolumeOptions(n_segments, **options)


def _as_three_numbers(value: Any, name: str) -> tuple[float, ...]:
    """Check that the argument called `name` is three numbers, and return them."""
    requirement = f"{name} must be three numbers, one for each spatial axis of the volume"
    if isinstance(value, str | bytes) or not np.iterable(value):
        raise TypeError(f"{requirement}; got {value!r}")
    numbers = tuple(as_number(number, name) for number in value)
    if len(numbers) != 3:
        raise ValueError(f"{requirement}; got {numbers}")
    return numbers


def check_axes(shape: tuple[int, ...], channel_axis: int | None) -> list[int]:
    """Raise an error unless this is the shape of a volume. Return it without the channel axis."""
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
    channels = 1 if channel_axis is None else sides.pop(channel_axis)
    if channels > MAX_CHANNELS:
        raise ValueError(
            f"volume has shape {shape}, with more than {MAX_CHANNELS} channels along "
            f"channel_axis={channel_axis}. Check the axis."
        )
    return sides


def check_shape(shape: tuple[int, ...], channel_axis: int | None) -> None:
    """Raise an error unless this is the shape of a volume that is small enough for one call."""
    sides = check_axes(shape, channel_axis)
    if math.prod(sides) > MAX_VOXELS:
        raise ValueError(
            f"volume has {'×'.join(map(str, sides))} voxels, over the limit of {MAX_VOXELS:,}. "
            "Use seedscv.large.segment_volume_tiled(), or --region-size, which work tile by tile."
        )
