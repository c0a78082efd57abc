"""Hypothesis strategies for images, masks and options."""

import numpy as np
from hypothesis import strategies as st
from scipy import ndimage

DTYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "g", ">u2", ">f4"]
PRIORS = ["none", "smooth", "compact", "edge", "combined"]

rngs = st.integers(0, 2**32 - 1).map(np.random.default_rng)
sides = st.one_of(st.integers(1, 6), st.integers(7, 90), st.integers(40, 140))
counts = st.one_of(st.integers(1, 12), st.integers(13, 120), st.integers(100, 20_000))


@st.composite
def images(draw, dtypes=DTYPES):
    """Draw a noisy, smooth or constant (H, W, C) image, over the whole range of its type."""
    rng = draw(rngs)
    shape = draw(sides), draw(sides), draw(st.sampled_from([3, 1, 2, 4, 5, 6, 11]))
    blur = draw(st.sampled_from([3, 0, 1]))
    values = ndimage.gaussian_filter(rng.random(shape), (blur, blur, 0))
    values = (values - values.min()) / (np.ptp(values) or 1) * draw(st.sampled_from([1, 1, 1, 0]))
    dtype = np.dtype(draw(st.sampled_from(dtypes)))
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind == "f":
        scale = draw(st.sampled_from([1, 255, np.finfo(dtype).max, np.finfo(dtype).tiny]))
        offset = draw(st.sampled_from([0, 0.5]))
        return (values.astype("g") - offset).astype(dtype) * dtype.type(scale)
    limits = np.iinfo(dtype)
    return (limits.min * 0.99 + values * 0.99 * (limits.max - limits.min)).astype(dtype)


@st.composite
def masks(draw, shape):
    """Draw None, or a mask that selects blobs, scattered pixels, very few pixels or none."""
    if not draw(st.booleans()):
        return None
    field = ndimage.gaussian_filter(draw(rngs).random(shape[:2]), draw(st.sampled_from([4, 0, 1])))
    return field > np.quantile(field, draw(st.sampled_from([0.3, 0.05, 0.6, 0.99, 1])))


@st.composite
def own_options(draw, shape):
    """Draw options for the built-in engine. OpenCV's engine cannot honour all of them."""
    optional = {
        "prior": st.sampled_from(PRIORS),
        "preset": st.sampled_from(["default", "accurate", "learned"]),
        "color": st.sampled_from(["auto", "bgr", "raw"]),
        "bins": st.sampled_from([1, 2, 5, 9]),
        "levels": st.integers(1, 6),
        "iterations": st.integers(0, 4),
        "means_iterations": st.integers(0, 3),
        "compactness": st.sampled_from([0, 0.3, 1]),
        "edges": rngs.map(lambda rng: ndimage.gaussian_filter(rng.random(shape[:2]), 2)),
    }
    options = draw(st.fixed_dictionaries({}, optional=optional))
    if draw(st.integers(0, 3)) == 0:
        side = draw(st.integers(1, 20))
        coarse = draw(rngs).integers(-3, 30, (shape[0] // side + 1, shape[1] // side + 1))
        options["init"] = coarse.repeat(side, 0).repeat(side, 1)[: shape[0], : shape[1]]
    return options
