"""Check an image or a volume for the pixel classifier, and convert it to a channels-last array.

The checks are those of `segment` for images, and those of `segment_volume` for volumes. To *unwrap*
a volume is to take the array, the voxel spacing and the channel axis out of an object of another
library, such as nibabel or SimpleITK. A pixel that lacks some of its channels (*bands*) is removed
from the mask if `gaps` is "drop", and has them imputed if it is "fill".
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._core.axes import UNSPECIFIED_AXIS
from seedscv._core.choices import Gaps
from seedscv._options.checked import options_from
from seedscv._segment.inputs import check_inputs
from seedscv._volume import pipeline
from seedscv._volume.geometry import UnwrappedVolume, unwrap_volume
from seedscv._volume.options import VolumeOptions


class CheckedImage(NamedTuple):
    """The (..., bands) values of an image or a volume. None of them is missing inside the mask."""

    values: NDArray[Any]
    mask: Bools | None
    spacing: Sequence[float] | None
    """The spacing that was given, or else the volume's own, if it has one."""


def check_image(
    image: Any,
    ndim: int,
    mask: Any,
    channel_axis: int | None,
    spacing: Sequence[float] | None,
    gaps: Gaps,
) -> CheckedImage:
    """Check an array with `ndim` spatial axes, and drop or impute its missing values."""
    if ndim == 2:
        if len(getattr(image, "shape", ())) > 3:
            raise ValueError(
                f"expected one image, of shape (H, W) or (H, W, C); got {tuple(image.shape)}. Pass "
                "the images of a stack one by one, or fit a classifier on volumes."
            )
        options = options_from(1, {"channel_axis": channel_axis, "gaps": gaps})
        inputs = check_inputs(image, mask, None, None, options)
        return CheckedImage(inputs.image, inputs.mask, spacing)
    volume = unwrap_with_channels(image, channel_axis)
    volume_options = VolumeOptions(channel_axis=volume.channel_axis, gaps=gaps)
    values, mask = pipeline.check_inputs(volume.values, unwrap_volume(mask).values, volume_options)
    return CheckedImage(values, mask, volume.spacing if spacing is None else spacing)


def unwrap_with_channels(volume: Any, channel_axis: int | None) -> UnwrappedVolume:
    """Unwrap a volume, and decide which axis holds its channels.

    The caller's `channel_axis` comes first, and then the axis that the volume itself names. If
    neither is specified, a 4-D array has its channels last.
    """
    given = None if channel_axis is UNSPECIFIED_AXIS else channel_axis
    unwrapped = unwrap_volume(volume, given)
    axis_count = len(np.shape(unwrapped.values))
    if axis_count < 3:
        raise ValueError(
            "the classifier is for volumes, but this array has the shape "
            f"{np.shape(unwrapped.values)}. To classify images, fit one on images."
        )
    if given is not None:
        return unwrapped._replace(channel_axis=given)
    if unwrapped.channel_axis is None and axis_count == 4 and channel_axis is UNSPECIFIED_AXIS:
        return unwrapped._replace(channel_axis=3)
    return unwrapped
