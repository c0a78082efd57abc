"""`segment_volume`, the public function for supervoxels.

It reads the metadata of the volume and checks the options. `pipeline` then runs the method: block
and voxel moves on mean values, and greedy agglomeration down to the count.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.choices import Gaps, Specks
from seedscv._options.region_size import DEFAULT_VOLUME_COUNT, check_region_size
from seedscv._volume.geometry import unwrap_volume
from seedscv._volume.options import VolumeOptions
from seedscv._volume.pipeline import run_pipeline


def segment_volume(
    volume: ArrayLike,
    n_segments: int = DEFAULT_VOLUME_COUNT,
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
    region_size: float | None = None,
) -> NDArray[np.int32]:
    """Segment a volume into an exact number of connected SEEDS supervoxels.

    The method moves blocks and then voxels between neighbouring supervoxels, as SEEDS does. It
    compares mean values instead of histograms, and it merges a finer segmentation down to the
    count. It needs the ``fast`` extra.

    Parameters
    ----------
    volume : (D, H, W) array_like, or 4-D with `channel_axis`
        A volume of any boolean, integer or float type and any range, with up to a billion voxels.
        Pass raw values, such as Hounsfield units. It is not modified. For a SimpleITK image, the
        labels are indexed (z, y, x). For a nibabel image, they are indexed (i, j, k).
    n_segments : int
        The number of supervoxels.
    spacing : three numbers, optional
        The size of a voxel along each axis, all in the same unit. Supervoxels are roughly cubic in
        that unit. By default, the spacing is read from a SimpleITK or nibabel image, or from an
        xarray whose three coordinates are numbers in one unit. Otherwise voxels are cubes.
    mask : (D, H, W) array_like of bool, optional
        The voxels to segment. The values of the other voxels are ignored, and may be NaN.
    channel_axis : int, optional
        The axis of the channels in a 4-D volume. Each channel is scaled separately. By default, it
        is read from a SimpleITK or nibabel image, or from the names of an xarray's dimensions.
    start_label : int
        The first label. Voxels outside the mask get ``start_label - 1``.
    specks : {None, "extra", "drop"}
        How to treat specks, which are connected components of the mask smaller than a quarter of a
        mean supervoxel. By default, each takes one of the `n_segments` labels. "extra" gives them
        labels in addition to that count, and "drop" treats them as outside the mask.
    compactness : float, optional
        From 0, for shapes that follow the values freely, to 1, for nearly cubes. The default is
        0.2, and rises to at most 0.4 in a volume with correlated noise, such as speckle.
    sigma : float or three floats
        The standard deviation of a Gaussian blur within the mask. It is applied in addition to the
        automatic blur that suits the noise. One number is in the unit of `spacing`. Three numbers
        are in voxels, one for each axis.
    threads : int, optional
        The maximum number of threads. The default is ``cv2.getNumThreads()``. A volume of under two
        million voxels uses one thread. The labels do not depend on the number of threads.
    gaps : {"drop", "fill"}
        How to treat a voxel that is missing in only some channels, as it can be in a masked array.
        "drop" treats it as outside the mask. "fill" segments it by its other channels, and also
        treats NaN and infinity as missing.
    min_size : int, optional
        The minimum number of voxels in a supervoxel, unless it is a whole connected component of
        the mask. The count stays exact, so this must not exceed the mean size. Values up to half
        the mean size cost little.
    edges : (D, H, W) array_like, optional
        The strength of a boundary at each voxel, in any range. An example is the probability of a
        membrane that a neural network predicts. Supervoxel boundaries follow the ridges of this
        map. Where it is weak, they follow the values of the volume.
    region_size : float, optional
        The side of a mean supervoxel, in voxels, to be passed instead of `n_segments`. The count is
        then the number of voxels inside the mask divided by ``region_size**3``, rounded. `spacing`
        changes the supervoxels' shape, but not this count.

    Returns
    -------
    (D, H, W) ndarray of int32
        A label map with ``min(n_segments, voxels)`` labels, numbered consecutively from
        `start_label`. Each label is 6-connected. If the mask has more connected components than
        `n_segments`, there are more labels: each component gets a share in proportion to its
        volume, and at least one.

    Raises
    ------
    TypeError, ValueError
        If an argument is invalid.
    ImportError
        If numba is not installed, or cannot compile.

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
    region_size = check_region_size(region_size, n_segments)
    unwrapped = unwrap_volume(volume, channel_axis)
    options = VolumeOptions(
        n_segments=n_segments,
        spacing=unwrapped.spacing if spacing is None else spacing,
        channel_axis=unwrapped.channel_axis if channel_axis is None else channel_axis,
        start_label=start_label,
        specks=specks,
        compactness=compactness,
        sigma=sigma,
        threads=threads,
        gaps=gaps,
        min_size=min_size,
    )
    mask_values = unwrap_volume(mask).values
    edge_values = unwrap_volume(edges).values
    return run_pipeline(
        unwrapped.values, mask_values, options, edges=edge_values, region_size=region_size
    )
