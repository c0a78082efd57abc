"""The way an image goes: check, prepare, engine, finish."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels, area_of
from seedscv._core.axes import in_order_of
from seedscv._core.checks import (
    as_edges,
    as_image,
    as_init,
    as_mask,
    numbered_from,
)
from seedscv._core.workspace import Workspace
from seedscv._engines.binning import LazyScene
from seedscv._engines.job import Deadline, Job
from seedscv._merging.min_size import check_min_size_fits
from seedscv._options.checked import Options
from seedscv._prepare import calibrate, check_finite, take_sample
from seedscv._prepare.blurring import blur
from seedscv._prepare.edges import edge_bytes, edge_range
from seedscv._prepare.islands import allocate_labels
from seedscv._prepare.missing_values import hidden_values, without_gaps
from seedscv._prepare.sampling import square_sides


class ImageInputs(NamedTuple):
    """The checked arrays of a call, at their full size. The image is (H, W, C)."""

    image: NDArray[Any]
    mask: Bools | None
    init: Ints | None
    edges: NDArray[Any] | None


def check_inputs(image: Any, mask: Any, init: Any, edges: Any, options: Options) -> ImageInputs:
    """Check the arrays as users hold them."""
    array, axis = as_image(image, options.channel_axis)
    shape = array.shape[:2]
    if hasattr(image, "dims"):
        mask, init, edges = (in_order_of(plane, image) for plane in (mask, init, edges))
    array, mask = without_gaps(
        array, hidden_values(image, axis), as_mask(mask, shape), options.gaps
    )
    inputs = ImageInputs(array, mask, as_init(init, shape), as_edges(edges, shape, mask))
    check_finite(array, mask, "image", -1 if axis == 2 else axis)
    return inputs


def make_job(
    inputs: ImageInputs, count: int, options: Options, deadline: Deadline, workspace: Workspace
) -> Job:
    """Prepare checked inputs, whose mask is not empty, for an engine."""
    image, mask, init, edges = inputs
    if edges is not None:
        edges = edge_bytes(edges, mask, edge_range(edges, mask))
    area = area_of(image.shape[:2], mask)
    if mask is None:  # islands are judged when their sizes are known
        check_min_size_fits(options.min_size, count, area)
    sample = take_sample(image, mask, square_sides(image.shape[:2], area / count))
    calibration = calibrate(sample, options.color)
    colours = calibration.colours(image, workspace)
    if options.sigma:
        blur(colours, (options.sigma, options.sigma), mask)
    scene = LazyScene(colours, calibration.weights, edges, mask, options.bins)
    job = Job(scene, count, mask, init, options, deadline, workspace)
    return job if calibration.is_photograph else job.without_grain()


def run_pipeline(
    image: Any,
    mask: Any,
    init: Any,
    options: Options,
    engine: Callable[[Job], Labels],
    workspace: Workspace,
    edges: Any = None,
) -> Labels:
    """Take an image as users hold it through an engine.

    Under a mask, the engine sees only the rectangle that holds the islands of several labels. It is
    not called if there are none.
    """
    deadline = Deadline(options.time_budget)
    inputs = check_inputs(image, mask, init, edges, options)
    height, width, _ = inputs.image.shape

    def run(part: ImageInputs, count: int) -> Labels:
        with workspace.threads(options.threads, part.image.shape[0] * part.image.shape[1]):
            return engine(make_job(part, count, options, deadline, workspace))

    def run_in(box: tuple[slice, ...], inside: Bools | None, count: int, out: Labels) -> None:
        init, edges = (None if plane is None else plane[box] for plane in inputs[2:])
        inside = None if inside is None else np.ascontiguousarray(inside)
        out[...] = run(ImageInputs(inputs.image[box], inside, init, edges), count)

    if inputs.mask is None:
        labels = run(inputs, min(options.n_segments, height * width))
    elif inputs.mask.any():
        allotment = allocate_labels(inputs.mask, options.n_segments, options.specks)
        # Given labels keep their order, and their share of each island, only if the engine has all.
        labels = (allotment if inputs.init is None else allotment.undivided()).labels(run_in)
    else:
        labels = np.full((height, width), OUTSIDE, np.int32)
    return numbered_from(options.start_label, labels)
