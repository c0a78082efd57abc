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
from seedscv._merging import agglomeration as rounds
from seedscv._merging import features as evidence
from seedscv._merging import score
from seedscv._merging.costs import UniformSizeCost
from seedscv._merging.network import as_network
from seedscv._merging.oversegmentation import Oversegmentation
from seedscv_reference import make_scene as as_scene
from seedscv_reference.extensions.counting import with_count

LAYERS = json.loads(score.FILE.read_text())["layers"]


def test_the_file_is_small_and_its_sums_are_exact_in_float32():
    units = [np.array(layer["units"]) for layer in LAYERS]
    assert sum(layer.size for layer in units) < 2000
    largest = [32 * score.LOG_STEPS] + [score.LARGEST_ACTIVE] * (len(units) - 1)
    for layer, most in zip(units, largest, strict=True):
        assert (abs(layer[:, :-1]).sum(axis=1) * most + abs(layer[:, -1])).max() < 2**24


def test_float32_gives_what_whole_numbers_do():
    seen = np.random.default_rng(0).integers(0, 200, (score.INPUTS + 1, 512))
    seen[-1] = 1
    active = seen
    for layer in LAYERS[:-1]:
        active = (layer["units"] @ active >> layer["shift"]).clip(0, score.LARGEST_ACTIVE)
    expected = (LAYERS[-1]["units"] @ active)[0] / 2 ** LAYERS[-1]["shift"]
    assert np.array_equal(
        score.log_odds(seen.astype(np.float32), score.default_network()), expected
    )


def prepared(image, mask=None):
    scene = as_scene(image)
    return PreparedImage(scene.colours, scene.weights, mask=mask)


def test_thin_walls_part_cells_of_one_colour():
    rng, cells = np.random.default_rng(0), fields((200, 200), 30, 1)
    walls = ndimage.gaussian_filter(seedscv.boundaries(cells, thick=True) * 1.0, 0.7)
    image = (170 - 90 * walls + rng.normal(0, 10, cells.shape)).clip(0, 255).astype(np.uint8)
    scene, fine = as_scene(image), seedscv.segment(image, 700, backend="reference")
    by_evidence = Oversegmentation.of(fine, prepared(image), 700, score.default_network()).merged(
        60
    )[0]
    by_colour = with_count(fine, scene, 60)[0]
    assert metrics.asa(by_evidence, cells) > metrics.asa(by_colour, cells) + 0.05


@needs_numba
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("halved", [False, True])
def test_the_compiled_graph_is_the_same(coffee, monkeypatch, masked, halved):
    from seedscv._merging.compiled.pixel_graph import fine_of

    monkeypatch.setattr(evidence, "_FEWEST_PIXELS", 1000 if halved else 10**9)
    photo = coffee[:301, :257]
    mask = ndimage.gaussian_filter(photo[..., 0], 9) > 100 if masked else None
    labels, scene = seedscv.segment(photo, 50, mask=mask), prepared(photo, mask)
    labels[labels == 40] = 3  # in two pieces, as OpenCV may leave one
    given = labels, scene, 50, score.default_network()
    plain, compiled = Oversegmentation.of(*given), fine_of(*given)
    assert bool(plain.risk.halvings) == halved
    pairs = plain.graph.first, plain.graph.second
    assert np.array_equal(plain.risk(plain.graph, *pairs), compiled.risk(plain.graph, *pairs))
    for name, values in vars(plain.graph).items():
        assert np.array_equal(values, getattr(compiled.graph, name)), name
    assert np.array_equal(plain.merged(9)[0], compiled.merged(9)[0])


@needs_numba
@pytest.mark.parametrize("count", [1, 2, 30, 700, 5000])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_whole_merge_compiled_is_the_same(coffee, count, channels):
    from seedscv._merging.compiled.merge_loop import merge_evenly

    photo = coffee[:200, :200, :channels].copy()
    labels = seedscv.segment(photo, 800, backend="numba")
    for size, top in (1, 3), (3, 20), (4, 40):  # specks, of which those in the black stand out
        specks = (np.indices(labels.shape) % 50 - top).astype("u1").max(axis=0) < size
        labels[specks], photo[specks] = 800, 255
        photo[:100][~specks[:100]] //= 4
    fine = Oversegmentation.of(labels, prepared(photo), 800, score.default_network())
    cost = UniformSizeCost(fine.risk, count, labels.size / count)
    plain = rounds.agglomerate(fine.graph, count, cost, pace=rounds.ACCURATE_MERGE_RATE)
    compiled = merge_evenly(fine.graph, cost, rounds.ACCURATE_MERGE_RATE)
    assert plain.smaller.size == max(fine.graph.count - count, 0)
    for name, values in vars(plain).items():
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
    example, rng = fitting.Example(image, [truth]), np.random.default_rng(0)
    inputs, shares, *_ = fitting.pairs_met(example, score.default_network(), rng)
    seen = np.resize(np.column_stack([inputs, np.ones(len(inputs), "f4")]), (512, score.INPUTS + 1))
    guessed, lost = score.log_odds(np.ascontiguousarray(seen.T), layers), np.resize(shares, 512)
    assert guessed[lost > 0.5].mean() > guessed[lost == 0].mean() + 2 * score.LOG_STEPS
