"""The function for volumes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.choices import Gaps, Specks
from seedscv._volume.geometry import described
from seedscv._volume.options import VolumeOptions
from seedscv._volume.pipeline import run_pipeline


def segment_volume(
    volume: ArrayLike,
    n_segments: int = 1000,
    *,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    start_label: int = 0,
    specks: Specks | None = None,
    compactness: float | None = None,
    sigma: float | Sequence[float] = 0,
    threads: int | None = None,
    gaps: Gaps = "drop",
    min_size: int | None = None,
    edges: ArrayLike | None = None,
) -> NDArray[np.int32]:
    """Segment a volume into an exact number of connected SEEDS supervoxels.

    It needs the ``fast`` extra.

    Parameters
    ----------
    volume : (D, H, W) array_like, or 4-D with `channel_axis`
        Of any boolean, integer or float type and any range, with up to a billion voxels. Pass raw
        values, such as Hounsfield units. It is not modified. A SimpleITK image gives labels in
        the order of its array, (z, y, x), and a nibabel image in that of its own, (i, j, k).
    n_segments : int
        The number of supervoxels.
    spacing : three numbers, optional
        The size of a voxel along each axis, in any one unit. Supervoxels are roughly cubic in it.
        By default, that of a SimpleITK or nibabel image, or the steps of an xarray's coordinates
        if all three are numbers in one unit.
    mask : (D, H, W) array_like of bool, optional
        The voxels to segment. The values of the others, NaN too, have no influence.
    channel_axis : int, optional
        The axis of the channels in a 4-D volume. Each channel is scaled by itself. Those three
        kinds of volume tell it themselves.
    start_label : int
        The first label. Voxels outside the mask get ``start_label - 1``.
    specks : {None, "extra", "drop"}
        What becomes of a mask's islands under a quarter of a mean supervoxel. By default each
        takes one of the `n_segments` labels. "extra" labels them on top of that count, and "drop"
        leaves them outside.
    compactness : float, optional
        From 0, free-form, to 1, nearly cubes. The default is 0.2.
    sigma : float or three floats
        The width of a Gaussian blur within the mask, on top of the one that follows the noise.
        One number is in the unit of `spacing`; three are in voxels along each axis.
    threads : int, optional
        The most threads for a volume of two million voxels or more. By default,
        ``cv2.getNumThreads()``. The labels do not depend on it.
    gaps : {"drop", "fill"}
        What becomes of a voxel that lacks only some bands, such as those that a masked array
        hides. "drop" leaves it outside. "fill" judges it by its other bands, and takes NaN and
        infinity for missing too.
    min_size : int, optional
        The fewest voxels in a supervoxel, unless it is a whole island of the mask. The count
        stays exact, so this may not be above the mean size. Up to half of that costs little.
    edges : (D, H, W) array_like, optional
        The strength of a boundary at each voxel, in any range, such as a network's probability of
        a membrane. Supervoxels part along its crests, and follow the volume where it is weak.

    Returns
    -------
    (D, H, W) ndarray of int32
        ``min(n_segments, voxels)`` labels, consecutive from `start_label`, each one 6-connected
        piece. If a mask has more islands than `n_segments`, each gets its share by volume and at
        least one label.

    Raises
    ------
    TypeError, ValueError
        For bad input.
    ImportError
        If numba is not installed, or its compiler is turned off.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> scan = np.full((12, 40, 40), -1000, np.int16)
    >>> scan[:, :, 17:] = 40
    >>> labels = seedscv.segment_volume(scan, 20, spacing=(3, 1, 1))
    >>> labels.shape, len(np.unique(labels))
    ((12, 40, 40), 20)
    >>> bool((labels[:, :, 16] != labels[:, :, 17]).all())
    True
    """
    known = described(volume, channel_axis)
    options = VolumeOptions(
        n_segments=n_segments,
        spacing=known.spacing if spacing is None else spacing,
        channel_axis=known.channel_axis if channel_axis is None else channel_axis,
        start_label=start_label,
        specks=specks,
        compactness=compactness,
        sigma=sigma,
        threads=threads,
        gaps=gaps,
        min_size=min_size,
    )
    return run_pipeline(
        known.values, described(mask).values, options, edges=described(edges).values
    )
