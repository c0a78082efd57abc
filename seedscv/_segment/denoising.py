"""Adapts a segmentation to noise that outweighs the image's contrast, such as radar speckle.

`seedscv._prepare.noise` measures the noise. If there is too much, the image gets a Gaussian blur.
If the noise is also spatially correlated, its blobs look like objects, so the options change to
favour compact superpixels. The noise's *coarseness* runs from 0 for white noise to 1 for strongly
correlated noise. A *job* is a prepared image with its options and its number of superpixels.
"""

from dataclasses import replace

from seedscv._engines.job import Job
from seedscv._prepare.noise import detect_dominant_noise
from seedscv._prepare.sampling import square_sides

_COMPACTNESS_IN_CORRELATED_NOISE = 0.3
"""The `compactness` for fully correlated noise. With less, superpixels follow the noise's blobs
across faint borders. With more, they follow true borders less closely."""
_ALL_LEVELS = 32
"""A value of `levels` that sets no limit on the block hierarchy."""


def denoise(job: Job) -> Job:
    """Return the job with its noise reduced, or unchanged if it has little or `sigma` is given."""
    image, options = job.image, job.options
    if options.sigma:
        return job
    superpixel_sides = square_sides(image.shape, job.area / job.count)
    noise = detect_dominant_noise(image.colours, image.mask, superpixel_sides)
    if noise is None:
        return job

    has_default_shape = options.compactness is None and options.prior == "smooth"
    may_change_shape = has_default_shape and image.edges is None and options.backend != "opencv"
    if noise.coarseness and may_change_shape:
        options = replace(
            options,
            compactness=_COMPACTNESS_IN_CORRELATED_NOISE * noise.coarseness,
            # Setting `levels` makes SEEDS start from a regular grid. Otherwise it would start by
            # clustering blocks by colour, and so by their noise.
            levels=options.levels or _ALL_LEVELS,
        )
    blurred = replace(image, colours=noise.suppress(image.colours, image.mask))
    return replace(job, image=blurred, options=options)
