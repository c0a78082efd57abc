"""`segment`, the main function. It checks the options, and hands the image to `pipeline`.

The method is SEEDS (Van den Bergh et al., IJCV 2015). It improves an initial partition by hill
climbing: blocks of pixels, and then single pixels, move to the neighbouring superpixel whose
colours they fit best. An *engine* is an implementation of it, either OpenCV's or the built-in one.
A *sweep* is one pass over the pixels on the boundaries.
"""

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
from seedscv._options.region_size import DEFAULT_IMAGE_COUNT, check_region_size
from seedscv._segment.pipeline import run_pipeline, segment_job


def segment(
    image: ArrayLike,
    n_segments: int = DEFAULT_IMAGE_COUNT,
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
    region_size: float | None = None,
) -> NDArray[np.int32]:
    """Divide an image into an exact number of connected SEEDS superpixels.

    A superpixel is a small region of similar pixels whose outline follows the edges in the image.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array_like, tensor or PIL image
        The image, of any boolean, integer or float type and any range of values. It may have up to
        500 million pixels and 4,096 channels. It is not modified.
    n_segments : int
        The number of superpixels.
    color : {"auto", "rgb", "bgr", "raw"}
        The meaning of the first three channels. "auto" treats them as RGB if the image has three to
        five channels, unless their ranges show that they have different units. "raw" does no colour
        conversion. Use it for Lab, HSV, or bands that are not colours.
    channel_axis : int or None
        The axis that holds the channels of a 3-D array. By default it is the axis that an xarray
        names for channels, or else the last axis, with a warning if the shape suggests another.
        None requires a grey image.
    mask : (H, W) array_like of bool, optional
        The pixels to segment. The values of the other pixels have no influence, and may be NaN.
    start_label : int
        The first label. Pixels outside the mask get ``start_label - 1``.
    preset : {"default", "accurate", "learned"}
        "accurate" uses the built-in engine to make several times too many superpixels. It then
        merges them across their weakest borders, and refines the result pixel by pixel. "learned"
        guides those steps by the boundary map of a small neural network, which ships with seedscv.
        It is the most accurate, has the smoothest outlines, and takes the longest.
    prior : {"smooth", "none", "compact", "edge", "combined"}
        The shape to favour. "smooth" favours short boundaries, "compact" round superpixels, and
        "edge" boundaries on strong gradients. "combined" favours all three, and "none" no shape.
    bins : int, optional
        The number of histogram bins for each channel, up to 256, and up to 4,096 for all channels
        together. By default, about 30 bins in all are shared among the channels by their spread.
        Only the moves that compare histograms use them; see `means_iterations`.
    levels : int, optional
        The most levels in the hierarchy of blocks, counting the superpixels as the top level. With
        1, only single pixels move.
    iterations : int, optional
        The number of sweeps over the boundary pixels, up to 1,000.
    means_iterations : int, optional
        How many of the last sweeps compare mean colours instead of histograms. On the built-in
        engine the default is all of them. OpenCV compares only histograms.
    init : (H, W) array_like of int, optional
        A label map to start from. If it has `n_segments` connected labels, they keep their order.
        Otherwise it is first merged or split to that count.
    time_budget : float, optional
        The number of seconds after which to stop early. The result is still valid, but the labels
        then depend on the machine's speed.
    backend : {"auto", "opencv", "numba", "reference"}
        "opencv" is OpenCV's SEEDS. "numba" and "reference" are the built-in engine, compiled and in
        plain numpy, and they give the same labels. "auto" uses OpenCV if it supports the options,
        and otherwise the faster form of the built-in engine that is installed. The built-in engine
        also takes over for sizes that OpenCV cannot handle.
    threads : int, optional
        The most threads to use on an image of several megapixels. The default is
        ``cv2.getNumThreads()``. The labels do not depend on it.
    edges : (H, W) array_like, optional
        The strength of a boundary at each pixel, from any edge detector, of any type and range.
        Superpixels tend to end where it is high.
    specks : {None, "extra", "drop"}
        What to do with specks, which are connected components of the mask that are smaller than a
        quarter of a mean superpixel. By default, each takes one of the `n_segments` labels. "extra"
        labels them in addition to that count, and "drop" treats them as outside the mask.
    compactness : float, optional
        From 0, for free shapes, to 1, for nearly square ones. The default follows from `prior`.
    sigma : float
        The standard deviation, in pixels, of a Gaussian blur that is applied first. It uses only
        pixels inside the mask. With 0, an image is blurred only if its noise exceeds its contrast.
    gaps : {"drop", "fill"}
        What to do with a pixel that lacks some of its bands, as in a masked array. "drop" treats it
        as outside the mask. "fill" segments it by its other bands, and also treats NaN and infinity
        as missing values.
    min_size : int, optional
        The fewest pixels in a superpixel, unless it is a whole connected component of the mask. The
        count stays exact, so this cannot exceed the mean size. Up to half of the mean size, it
        costs little time or accuracy.
    score : Score or path, optional
        A model from `fit_score` of what a boundary looks like in your images, or the file that it
        was saved to. It guides the merge, so the built-in engine then oversegments and merges, as
        it does for "accurate".
    region_size : float, optional
        The side of a mean superpixel, in pixels, to be passed instead of `n_segments`. The count is
        then the number of pixels inside the mask divided by ``region_size**2``, rounded. Images of
        different sizes then get superpixels of the same size.

    Returns
    -------
    (H, W) ndarray of int32
        The label of each pixel. There are ``min(n_segments, pixels)`` labels, numbered
        consecutively from `start_label`, and each is one 4-connected region. Every connected
        component of a mask gets at least one label, so a mask with very many can raise the count.

    Raises
    ------
    TypeError, ValueError
        For bad input, and for an option that the named backend does not support.
    ImportError
        If the named backend is not installed.

    Notes
    -----
    **Axes.** Without `channel_axis`, the channels of an xarray are its dimension named ``band``,
    ``channel``, ``wavelength`` or similar, or else its only dimension that is not spatial. A
    dimension named ``z`` or ``depth`` gets a warning. A shape such as (3, 480, 640), with up to 16
    channels first, is an error, and a shape such as (60, 256, 256) gets a warning. A volume of
    shape (256, 256, 60) looks exactly like an image of 60 bands, so pass volumes to
    :func:`segment_volume`.

    **Channels.** Three to five bands are treated as "raw" if the range of one of the first three is
    under a quarter of another's, and it holds more than noise. In 8-bit data, two of the ranges
    must be under an eighth. A further channel that is constant is dropped. More than six bands are
    projected onto the components with the best ratio of signal to noise. With more than 256 bands,
    only the leading 48 principal components are considered.

    **Values.** The range and the bins are chosen from a sample of 3,000 to 30,000 pixels. Each
    channel is then reduced to 8 bits, and RGB is converted to a linear approximation of Lab. Noise
    is never stretched to full contrast. Differences of less than one 8-bit step are lost, and so
    are differences between 64-bit integers that float64 cannot represent. Byte order, strides and
    alignment do not matter. A PIL image with a palette or in CMYK is converted to RGB, and a tensor
    is detached and copied to the CPU. An integer argument may be a float with a whole value, but a
    label map must hold integers.

    **Resources.** Several threads are used only from 2 megapixels, and OpenCV's SEEDS itself always
    runs on one. Up to 128 MB of idle OpenCV objects and 64 MB of work arrays are kept for reuse.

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
    region_size = check_region_size(region_size, n_segments)
    try_opencv = should_try_opencv(options, starts_from_labels=init is not None)
    segment_prepared = partial(segment_job, try_opencv=try_opencv)
    with borrowed_workspace() as workspace:
        return run_pipeline(
            image, mask, init, edges, options, workspace, segment_prepared, region_size
        )
