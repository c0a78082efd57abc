"""`segment`, the main function. It checks the options, and hands the image to `pipeline`."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.axes import UNSPECIFIED_AXIS
from seedscv._core.choices import Backend, Color, Gaps, Preset, Prior, Specks
from seedscv._core.workspace import borrowed_workspace
from seedscv._engines.backends import should_try_opencv
from seedscv._options.checked import checked_options
from seedscv._options.keywords import ScoreLike
from seedscv._segment.pipeline import run_pipeline, segment_job


def segment(
    image: ArrayLike,
    n_segments: int = 400,
    *,
    color: Color = "auto",
    channel_axis: int | None = UNSPECIFIED_AXIS,
    mask: ArrayLike | None = None,
    start_label: int = 0,
    preset: Preset = "default",
    prior: Prior = "smooth",
    bins: int | None = None,
    levels: int | None = None,
    iterations: int | None = None,
    means_iterations: int | None = None,
    init: ArrayLike | None = None,
    time_budget: float | None = None,
    backend: Backend = "auto",
    threads: int | None = None,
    edges: ArrayLike | None = None,
    specks: Specks | None = None,
    compactness: float | None = None,
    sigma: float = 0,
    gaps: Gaps = "drop",
    min_size: int | None = None,
    score: ScoreLike | None = None,
) -> NDArray[np.int32]:
    """Segment an image into an exact number of connected SEEDS superpixels.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array_like, tensor or PIL image
        Of any boolean, integer or float type and any range, with up to 500 million pixels and
        4,096 channels. It is not modified.
    n_segments : int
        The number of superpixels.
    color : {"auto", "rgb", "bgr", "raw"}
        What the first three channels are. "auto" takes them for RGB in an image of three to five
        channels, unless their ranges show them to be in different units. "raw" converts nothing:
        use it for Lab, HSV or bands that are not colours.
    channel_axis : int or None
        The axis of the channels in a 3-D image. By default it is the one that an xarray names, or
        else the last, with a warning if the shape suggests otherwise. None insists on a grey image.
    mask : (H, W) array_like of bool, optional
        The pixels to segment. The values of the others, NaN too, have no influence.
    start_label : int
        The first label. Pixels outside the mask get ``start_label - 1``.
    preset : {"default", "accurate"}
        "accurate" starts with several times the superpixels on our own engine, merges them by the
        evidence along their borders, and refines on mean colours.
    prior : {"smooth", "none", "compact", "edge", "combined"}
        The shape to favour: short boundaries, none, round superpixels, boundaries on strong edges,
        or all three.
    bins : int, optional
        Histogram bins in each channel, up to 256, within 4,096 in all. By default, about 30 in all
        are shared among the channels by their spread.
    levels : int, optional
        The most levels of the hierarchy, counting the superpixels themselves: 1 moves only pixels.
    iterations : int, optional
        Sweeps of pixel moves, up to 1,000.
    means_iterations : int, optional
        How many of the last sweeps compare mean colours instead of histograms. OpenCV has none;
        on the other backends the default is all of them.
    init : (H, W) array_like of int, optional
        A label map to start from. If it has `n_segments` connected labels, they keep their order;
        otherwise it is first merged or split to that count.
    time_budget : float, optional
        Seconds after which to stop early, with a valid result. The labels then depend on timing.
    backend : {"auto", "opencv", "numba", "reference"}
        "auto" uses OpenCV where it can honour the options, and otherwise numba if it is installed,
        else the reference. Those two give the same labels, and take over from OpenCV at sizes that
        it cannot serve.
    threads : int, optional
        The most threads for an image of several megapixels. By default, ``cv2.getNumThreads()``.
        The labels do not depend on it.
    edges : (H, W) array_like, optional
        The strength of a boundary at each pixel, from any detector, of any type and range.
        Superpixels are drawn to end where it is high.
    specks : {None, "extra", "drop"}
        What becomes of a mask's islands under a quarter of a mean superpixel. By default each
        takes one of the `n_segments` labels. "extra" labels them on top of that count, and "drop"
        leaves them outside.
    compactness : float, optional
        From 0, free-form, to 1, nearly square. By default, that of the prior.
    sigma : float
        The width in pixels of a Gaussian blur, applied first and only within the mask. With 0, an
        image is blurred only where noise drowns its contrast.
    gaps : {"drop", "fill"}
        What becomes of a pixel that lacks only some bands, such as those that a masked array
        hides. "drop" leaves it outside. "fill" judges it by its other bands, and takes NaN and
        infinity for missing too.
    min_size : int, optional
        The fewest pixels in a superpixel, unless it is a whole island of the mask. The count
        stays exact, so this may not be above the mean size. Up to half of that costs little.
    score : Score or path, optional
        What a boundary is in your images, from `fit_score`, or the file that it was saved to. It
        guides the merge, so our own engine then starts finer and merges, as with "accurate".

    Returns
    -------
    (H, W) ndarray of int32
        ``min(n_segments, pixels)`` labels, consecutive from `start_label`, each one 4-connected
        piece. If a mask has more islands than `n_segments`, each gets its share by area and at
        least one label.

    Raises
    ------
    TypeError, ValueError
        For bad input, and for an option that the named backend cannot honour.
    ImportError
        If the named backend is not installed.

    Notes
    -----
    **Axes.** Without `channel_axis`, an xarray's channels are the dimension named ``band``,
    ``channel``, ``wavelength`` or the like, or else the one that is not a place; one named ``z`` or
    ``depth`` gets a warning. A shape such as (3, 480, 640), with up to 16 channels first, is an
    error, and one such as (60, 256, 256) gets a warning. A volume such as (256, 256, 60) cannot be
    told from an image of 60 bands: use :func:`segment_volume`.

    **Channels.** Three to five bands are taken as "raw" if one of the first three spans under a
    quarter of another's range, and is not just a colour with noise alone. In 8-bit data, two must
    span under an eighth. A constant further channel is dropped. More than six bands are projected
    onto the components in which nearby places differ by more than noise; of over 256, the leading
    48 are considered.

    **Values.** Ranges and bins are decided on a sample of 3,000 to 30,000 pixels. Colours are then
    held as bytes, RGB in a linear approximation of Lab, and noise is never stretched to full
    contrast. Differences below one level are lost, as are those between 64-bit integers that
    float64 cannot tell apart. Byte order, stride and alignment do not matter. A PIL image is taken
    by its colours, palette and CMYK too, and a tensor is detached and copied to the CPU. A whole
    float serves wherever an integer argument does, but label maps must hold integers.

    **Resources.** `threads` are used from 2 megapixels, and OpenCV's own optimisation stays on one.
    Up to 128 MB of idle OpenCV objects and 64 MB of work arrays are kept for reuse.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> image = np.zeros((60, 80, 3), np.uint8)
    >>> image[:, 33:] = (200, 30, 30)
    >>> labels = seedscv.segment(image, 12)
    >>> labels.shape, len(np.unique(labels))
    ((60, 80), 12)
    >>> bool((labels[:, 32] != labels[:, 33]).all())
    True
    """
    options = checked_options(
        n_segments=n_segments,
        color=color,
        channel_axis=channel_axis,
        start_label=start_label,
        preset=preset,
        prior=prior,
        bins=bins,
        levels=levels,
        iterations=iterations,
        means_iterations=means_iterations,
        time_budget=time_budget,
        backend=backend,
        threads=threads,
        specks=specks,
        compactness=compactness,
        sigma=sigma,
        gaps=gaps,
        min_size=min_size,
        score=score,
    )
    try_opencv = should_try_opencv(options, starts_from_labels=init is not None)
    segment_prepared = partial(segment_job, try_opencv=try_opencv)
    with borrowed_workspace() as workspace:
        return run_pipeline(image, mask, init, edges, options, workspace, segment_prepared)
