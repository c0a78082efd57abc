"""The fitted score: its file, its arithmetic, and that it sees more than mean colour."""

import json

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import seedscv
from partitions import needs_numba
from scenes import fields, make_scene
from seedscv import metrics
from seedscv._core.prepared_image import PreparedImage
from seedscv._merging import features, score
from seedscv._merging.agglomeration import ACCURATE_MERGE_RATE, agglomerate
from seedscv._merging.costs import UniformSizeCost
from seedscv._merging.network import INPUT_COUNT, MAX_ACTIVATION, STEPS_PER_DOUBLING, as_network
from seedscv._merging.oversegmentation import Oversegmentation
from seedscv_reference import make_scene as as_scene
from seedscv_reference.extensions.counting import enforce_count

LAYERS = json.loads(score.FILE.read_text())["layers"]


def test_the_file_is_small_and_its_sums_are_exact_in_float32():
    units = [np.array(layer["units"]) for layer in LAYERS]
    assert sum(layer.size for layer in units) < 2000
    largest = [32 * STEPS_PER_DOUBLING] + [MAX_ACTIVATION] * (len(units) - 1)
    for layer, max_input in zip(units, largest, strict=True):
        assert (abs(layer[:, :-1]).sum(axis=1) * max_input + abs(layer[:, -1])).max() < 2**24


def test_float32_matches_integer_arithmetic():
    inputs = np.random.default_rng(0).integers(0, 200, (INPUT_COUNT + 1, 512))
    inputs[-1] = 1
    activations = inputs
    for layer in LAYERS[:-1]:
        activations = (layer["units"] @ activations >> layer["shift"]).clip(0, MAX_ACTIVATION)
    expected = (LAYERS[-1]["units"] @ activations)[0] / 2 ** LAYERS[-1]["shift"]
    assert np.array_equal(
        score.run_network(inputs.astype(np.float32), score.default_network()), expected
    )


def prepared(image, mask=None):
    scene = as_scene(image)
    return PreparedImage(scene.colours, scene.weights, mask=mask)


def test_thin_walls_separate_cells_of_one_colour():
    rng, cells = np.random.default_rng(0), fields((200, 200), 30, 1)
    walls = ndimage.gaussian_filter(seedscv.boundaries(cells, thick=True) * 1.0, 0.7)
    image = (170 - 90 * walls + rng.normal(0, 10, cells.shape)).clip(0, 255).astype(np.uint8)
    scene, fine = as_scene(image), seedscv.segment(image, 700, backend="reference")
    network = score.default_network()
    by_score = Oversegmentation.from_labels(fine, prepared(image), 700, network).merged(60).labels
    by_colour = enforce_count(fine, scene, 60)[0]
    assert metrics.asa(by_score, cells) > metrics.asa(by_colour, cells) + 0.05


@needs_numba
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("halved", [False, True])
def test_the_compiled_graph_matches_numpy(coffee, monkeypatch, masked, halved):
    from seedscv._merging.compiled.pixel_graph import compiled_oversegmentation

    monkeypatch.setattr(features, "_MIN_PIXELS_TO_HALVE", 1000 if halved else 10**9)
    photo = coffee[:301, :257]
    mask = ndimage.gaussian_filter(photo[..., 0], 9) > 100 if masked else None
    labels, image = seedscv.segment(photo, 50, mask=mask), prepared(photo, mask)
    labels[labels == 40] = 3  # in two components, as OpenCV may leave one
    arguments = labels, image, 50, score.default_network()
    in_numpy, compiled = (
        Oversegmentation.from_labels(*arguments),
        compiled_oversegmentation(*arguments),
    )
    assert bool(in_numpy.risk.halvings) == halved
    pairs = in_numpy.graph.first, in_numpy.graph.second
    assert np.array_equal(
        in_numpy.risk(in_numpy.graph, *pairs), compiled.risk(in_numpy.graph, *pairs)
    )
    for name, values in vars(in_numpy.graph).items():
        assert np.array_equal(values, getattr(compiled.graph, name)), name
    assert np.array_equal(in_numpy.merged(9)[0], compiled.merged(9)[0])


@needs_numba
@pytest.mark.parametrize("count", [1, 2, 30, 700, 5000])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_compiled_merge_loop_matches_numpy(coffee, count, channels):
    from seedscv._merging.compiled.merge_loop import merge_to_uniform_sizes

    photo = coffee[:200, :200, :channels].copy()
    labels = seedscv.segment(photo, 800, backend="numba")
    for size, top in (1, 3), (3, 20), (4, 40):  # Specks. In the dark half, they stand out.
        specks = (np.indices(labels.shape) % 50 - top).astype("u1").max(axis=0) < size
        labels[specks], photo[specks] = 800, 255
        photo[:100][~specks[:100]] //= 4
    fine = Oversegmentation.from_labels(labels, prepared(photo), 800, score.default_network())
    cost = UniformSizeCost(fine.risk, count, labels.size / count)
    in_numpy = agglomerate(fine.graph, count, cost, merge_rate=ACCURATE_MERGE_RATE)
    compiled = merge_to_uniform_sizes(fine.graph, cost, ACCURATE_MERGE_RATE)
    assert in_numpy.smaller.size == max(fine.graph.count - count, 0)
    for name, values in vars(in_numpy).items():
        assert np.array_equal(values, getattr(compiled, name)), name


@needs_numba
@pytest.mark.ximgproc
def test_refitting_is_repeatable_and_learns(tmp_path, monkeypatch):
    from benchmarks.fitting import __main__ as fitting

    for folder, array in zip(("images", "groundTruth"), make_scene("noise", 0), strict=True):
        (tmp_path / folder / "train").mkdir(parents=True)
        Image.fromarray(array.astype(np.uint8)).save(tmp_path / folder / "train" / "scene.png")
    monkeypatch.setattr(fitting, "PASSES", ((1, 20), (1, 20)))
    for name in "one", "two":
        fitting.main([str(tmp_path), "--output", str(tmp_path / name)])
    assert (tmp_path / "one").read_text() == (tmp_path / "two").read_text()

    layers = as_network(tmp_path / "one")
    image, truth = make_scene("noise", 1)
    example, rng = fitting.TrainingImage(image, [truth]), np.random.default_rng(0)
    pair_inputs, targets, *_ = fitting.collect_pairs(example, score.default_network(), rng)
    inputs = np.resize(
        np.column_stack([pair_inputs, np.ones(len(pair_inputs), "f4")]), (512, INPUT_COUNT + 1)
    )
    predicted, lost = (
        score.run_network(np.ascontiguousarray(inputs.T), layers),
        np.resize(targets, 512),
    )
    assert predicted[lost > 0.5].mean() > predicted[lost == 0].mean() + 2 * STEPS_PER_DOUBLING
