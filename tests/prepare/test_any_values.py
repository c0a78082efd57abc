"""Preparation takes any mixture of values without a fault or a numerical warning."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seedscv
from scenes import scene_of
from seedscv._engines.histogram_bins import LazilyBinnedScene
from strategies import DTYPES, masks, rngs


@st.composite
def mixtures(draw):
    """A ground with patches and hot pixels, at any levels that the type has."""
    rng, dtype = draw(rngs), np.dtype(draw(st.sampled_from(DTYPES[1:])))
    sides = draw(st.sampled_from([(60, 70), (90, 110), (1, 7000), (2500, 2)]))
    shape = (*sides, draw(st.sampled_from([1, 3, 4, 8])))
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    most = np.longdouble(limits.max) * 0.999
    sizes = [0, 1, 100, 250, most, most / 300, getattr(limits, "tiny", 3)]

    def values(size):
        level = rng.choice(np.array(sizes, "g"), draw(st.sampled_from([1, shape[2]])))
        noise = rng.choice(np.array([0, 1, level.max() / 50], "g")) * rng.normal(size=size)
        return (level * rng.choice([1, 1, -1]) + noise).clip(limits.min * 0.999, most)

    with np.errstate(all="ignore"):
        image = values(shape)
        for _ in range(draw(st.integers(0, 3))):
            top, left = rng.integers(sides)
            patch = image[top : top + rng.integers(1, 30), left : left + rng.integers(1, 30)]
            patch[...] = values(patch.shape)
        hot = rng.random(sides) < draw(st.sampled_from([0, 0.003]))
        image[hot] = values(image[hot].shape)
        return image.astype(dtype)


def prepared(image, mask):
    scene = LazilyBinnedScene(scene_of(image, mask, 40))
    return (scene.colours if mask is None else scene.colours[mask]), scene.bin_tables


@pytest.mark.filterwarnings("error")
@settings(max_examples=150)
@given(mixtures(), st.data())
def test_any_mixture(image, data):
    mask = data.draw(masks(image.shape).filter(lambda mask: mask is None or mask.any()))
    colours, bins = prepared(image, mask)
    if image.shape[2] == 1 and mask is None:
        rising = colours.ravel()[np.argsort(image.ravel())]
        assert (rising[1:] >= rising[:-1]).all()
    if mask is not None:
        image[~mask] = np.nan if image.dtype.kind == "f" else 77
        again = prepared(image, mask)
        assert np.array_equal(again[0], colours)
        assert np.array_equal(again[1], bins)
    drawn = seedscv.overlay(image, np.zeros(image.shape[:2], int))
    assert drawn.shape == (*image.shape[:2], 3)
