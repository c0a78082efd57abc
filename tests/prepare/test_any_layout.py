"""Every public function takes any type, byte order, stride and alignment, and writes to none."""

import functools
import inspect
import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seedscv
import seedscv_reference
from partitions import needs_numba, plain_grid
from scenes import fields
from seedscv import compat, large, metrics

TRUTH = fields((24, 30), 5)
IMAGE = np.random.default_rng(0).integers(0, 100, (5, 3))[TRUTH] + TRUTH[..., None] % 2
ARRAYS = {
    "image": IMAGE,
    "volume": np.stack([IMAGE[..., 0], IMAGE[..., 1], IMAGE[..., 2], IMAGE[..., 0]]),
    "edges": IMAGE[..., 0] % 7,
    "mask": TRUTH > 0,
    "booleans": TRUTH > 0,
    "labels": plain_grid(TRUTH.shape, 3, 4),
    "truth": TRUTH,
}
WHOLE, REAL = "bBhHiIlLqQ", "efdg"


def through_the_shim(image):
    seeds = compat.createSuperpixelSEEDS(30, 24, 3, 4, 2)
    seeds.iterate(image)
    return seeds.getLabels()


@mock.patch("seedscv._fitting.fit.ORIENTATIONS", 1)  # This keeps the test quick.
def fitted(image, truth):
    with warnings.catch_warnings(record=True) as said:  # a fit that is dropped tells its gain
        warnings.simplefilter("always", UserWarning)
        score = seedscv.fit_score([image], [truth], n_segments=2)
    return score.layers, [str(each.message) for each in said if each.category is UserWarning]


@mock.patch("seedscv._labelling.classifier.perceptron._STEPS", 30)  # These keep the test quick.
@mock.patch("seedscv._labelling.classifier.training._EXAMPLE_COUNT", 500)
def trained(image, strokes):
    return seedscv.fit_classifier([image], [strokes])


@functools.cache
def classifier():
    return trained(IMAGE, 1 + TRUTH % 2)


def cut(tree):
    return tree.labels(5), tree.contours()


CALLS = {
    "segment": lambda a: seedscv.segment(a["image"], 6, mask=a["mask"], edges=a["edges"]),
    "segment from labels": lambda a: seedscv.segment(a["image"], 12, init=a["labels"], sigma=1),
    "segment with gaps": lambda a: seedscv.segment(
        np.ma.array(a["image"], mask=IMAGE % 9 == 0), 6, gaps="fill", min_size=50
    ),
    "segment_many": lambda a: list(seedscv.segment_many([a["image"]], 6)),
    "Segmenter": lambda a: seedscv.Segmenter(6)(a["image"], edges=a["edges"]),
    "merge_tree": lambda a: cut(seedscv.merge_tree(a["image"], 20, mask=a["mask"])),
    "segment_volume": lambda a: seedscv.segment_volume(a["volume"], 6),
    "volume_tree": lambda a: cut(seedscv.volume_tree(a["volume"], 20, edges=a["volume"])),
    "segment_volume_tiled": lambda a: large.segment_volume_tiled(a["volume"], 4, tile=16).compute(
        scheduler="sync"
    ),
    "Labeller": lambda a: seedscv.Labeller(a["image"], 20, mask=a["mask"])(
        np.ma.array(a["truth"], mask=IMAGE[..., 0] % 2)
    ),
    "segment_tiled": lambda a: large.segment_tiled(
        a["image"], 4, tile=16, mask=a["mask"], edges=a["edges"]
    ).compute(scheduler="sync"),
    "fit_classifier": lambda a: trained(a["image"], a["truth"]).probabilities(a["image"]),
    "Classifier": lambda a: classifier().probabilities(a["image"], mask=a["mask"]),
    "classify_tiled": lambda a: large.classify_tiled(
        a["image"], classifier(), mask=a["mask"]
    ).compute(scheduler="sync"),
    "pool": lambda a: [
        seedscv.pool(a["image"][::2, ::2], a["labels"]),
        seedscv.pool(a["image"], a["labels"], "max"),
        seedscv.pool(a["truth"], a["labels"], "vote"),
    ],
    "slic": lambda a: compat.slic(a["image"], 6, mask=a["mask"], spacing=(2, 1)),
    "fit_score": lambda a: fitted(a["image"], a["labels"]),
    "overlay": lambda a: seedscv.overlay(a["image"], a["labels"]),
    "mean_color": lambda a: seedscv.mean_color(a["image"], a["labels"]),
    "region_stats": lambda a: seedscv.region_stats(a["labels"], a["image"]),
    "boundaries": lambda a: seedscv.boundaries(a["labels"]),
    "adjacency": lambda a: seedscv.adjacency(a["labels"], return_lengths=True),
    "pixel_indices": lambda a: dict(seedscv.pixel_indices(a["labels"])),
    "polygons": lambda a: repr(seedscv.polygons(a["labels"])),
    "createSuperpixelSEEDS": lambda a: through_the_shim(a["image"]),
    "reference": lambda a: seedscv_reference.segment(a["image"], 6),
    "explained_variation": lambda a: metrics.explained_variation(a["labels"], a["image"]),
    **{
        name: lambda a, name=name: getattr(metrics, name)(a["labels"], a["truth"])
        for name in metrics.__all__
        if "truth" in inspect.signature(getattr(metrics, name)).parameters
    },
    **{
        name: lambda a, name=name: getattr(metrics, name)(a["labels"], mask=a["booleans"])
        for name in ("boundary_density", "compactness", "is_connected")
    },
}
WITHOUT_ARRAYS = {"install", "SuperpixelSEEDS", "MergeTree", "Score"}


def laid_out(values, dtype, how):
    """Copy the values into an array with this type, byte order, strides and alignment."""
    order, strides, is_aligned, is_writable = how
    dtype = np.dtype(dtype).newbyteorder(order)
    room = np.zeros(2**values.ndim * values.size * dtype.itemsize + 16, np.uint8)
    doubled = [2 * side for side in values.shape]
    whole = np.ndarray(doubled, dtype, room, int(not is_aligned), order="CF"[strides == "F"])
    if strides in ("C", "F"):
        array = np.ndarray(values.shape, dtype, room, int(not is_aligned), order=strides)
    else:
        array = whole[(slice(None, None, strides),) * values.ndim]
    array[...] = values
    array.flags.writeable = is_writable
    return array


layouts = st.tuples(
    st.sampled_from("<>="), st.sampled_from(["C", "F", 2, -2]), st.booleans(), st.booleans()
)


def test_every_public_function_is_called():
    public = {name for module in (seedscv, metrics, compat, large) for name in module.__all__}
    assert public - WITHOUT_ARRAYS <= CALLS.keys()


@pytest.mark.filterwarnings("ignore:mask has", "ignore:This OpenCV has no SEEDS")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[needs_numba] * ("volume" in name)) for name in CALLS],
)
@settings(max_examples=20)
@given(st.sampled_from(REAL + WHOLE + "?"), st.sampled_from(WHOLE), layouts)
def test_how_an_array_is_held_changes_nothing(name, real, whole, how):
    types = dict.fromkeys(ARRAYS, real) | {"labels": whole, "truth": whole, "booleans": "?"}
    usual = {key: values.astype(types[key]) for key, values in ARRAYS.items()}
    odd = {key: laid_out(values, types[key], how) for key, values in usual.items()}
    np.testing.assert_equal(CALLS[name](odd), CALLS[name](usual))
    np.testing.assert_equal(odd, usual)
