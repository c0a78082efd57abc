"""Training and fine-tuning the boundary network. `make test-train` runs these with PyTorch."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import seedscv
from benchmarks.boundary_network import merge_score
from benchmarks.boundary_network.__main__ import main as train_from_scratch
from scenes import make_scene, shaded_tints
from seedscv import metrics
from seedscv._app.cli.main import main
from seedscv._boundary_network.architecture import ACTIVATION_STEPS, NEUTRAL
from seedscv._boundary_network.inference import predict_log_odds
from seedscv._fitting import boundary_network, fit
from seedscv._merging.network import to_json
from seedscv._merging.score import learned_network

torch = pytest.importorskip("torch")
training = pytest.importorskip("seedscv._boundary_network.training")

COUNT = 16
IMAGES, TRUTHS = zip(*map(shaded_tints, range(2)), strict=True)
UNSEEN, UNSEEN_TRUTH = shaded_tints(5)


@pytest.fixture(autouse=True)
def _short_training(monkeypatch):
    torch.set_num_threads(1)
    monkeypatch.setattr(boundary_network, "STEPS", 30)
    monkeypatch.setattr(fit, "ORIENTATIONS", 2)


def fitted(images=IMAGES, labels=TRUTHS, **options):
    return seedscv.fit_score(images, labels, preset="learned", **{"n_segments": COUNT, **options})


def error(score):
    labels = seedscv.segment(UNSEEN, COUNT, preset="learned", score=score)
    return 1 - metrics.asa(labels, UNSEEN_TRUTH)


def write_data_set(pairs):
    for number, arrays in enumerate(pairs):
        for folder, array in zip(("images", "labels"), arrays, strict=True):
            Path("set", folder, "train").mkdir(parents=True, exist_ok=True)
            Image.fromarray(array.astype(np.uint8)).save(f"set/{folder}/train/{number}.png")


@pytest.mark.parametrize("start", [None, learned_network().boundary_weights])
def test_the_integer_network_computes_what_pytorch_does(coffee, start):
    channels = np.ascontiguousarray(coffee[100:164, 200:296])
    inputs = channels[None].astype(np.float32) - NEUTRAL
    torch.manual_seed(0)
    network = training.TrainableNetwork(start)
    with torch.no_grad():
        for _ in range(200 if start is None else 0):  # Batch normalisation learns its statistics.
            network(inputs)
        expected = network.eval()(inputs)[0].permute(1, 2, 0).numpy()
    log_odds = predict_log_odds(channels, network.export()) / ACTIVATION_STEPS
    assert abs(log_odds - expected).mean() < 0.1 * expected.std()


def test_a_fit_helps_on_an_unseen_image_and_can_be_stored(tmp_path, capsys):
    score = fitted(progress=True)
    assert "90/90" in capsys.readouterr().err
    assert 0.2 < score.gain < 1
    assert error(score) < 0.6 * error(None)
    assert score.boundary_weights.encode() != learned_network().boundary_weights.encode()

    score.save(tmp_path / "score.json")
    assert json.loads((tmp_path / "score.json").read_text())["version"] == 2
    assert error(tmp_path / "score.json") == error(score)
    assert to_json(pickle.loads(pickle.dumps(score))) == to_json(score)


def test_one_partly_labelled_image_with_gaps_and_more_bands_is_enough():
    image = np.ma.masked_array(np.dstack([IMAGES[0], IMAGES[0][..., :1]]))
    image[:6] = np.ma.masked
    labels = TRUTHS[0].copy()
    labels[:, :10] = -1
    assert fitted([image], [labels]).gain > 0.1


def test_a_fit_that_gains_nothing_on_held_out_labels_is_dropped():
    image, truth = make_scene("polygons", 0)  # The shipped network already gets this right.
    with pytest.warns(UserWarning, match="the shipped score is kept: on labels that were held"):
        score = fitted([image, image], [truth, truth])
    assert score.gain == 0
    assert to_json(score) == to_json(learned_network())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", ["labels that never touch", "nothing to merge"])
def test_a_fit_with_nothing_to_learn_says_so(case):
    dots = np.full(TRUTHS[0].shape, -1)
    dots[10:20, 10:20] = 0
    dots[60:70, 60:70] = 1
    options = {"n_segments": 5000} if case == "nothing to merge" else {"labels": [dots, dots]}
    with pytest.warns(UserWarning, match="the shipped score is kept"):
        assert fitted(**options).gain == 0


def test_the_command_fits_what_the_function_does(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(boundary_network, "STEPS", 10)
    write_data_set(zip(IMAGES, TRUTHS, strict=True))
    assert main(["fit", "set", "-n", str(COUNT), "--preset", "learned", "-o", "score.json"]) == 0
    assert "of the error on labels that were held out" in capsys.readouterr().out
    assert Path("score.json").read_text() == to_json(fitted())


def test_the_training_command_makes_a_score_that_finds_boundaries(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("benchmarks.boundary_network.network._MICROGRAPHS", 4)
    monkeypatch.setattr(merge_score, "PASSES", [(1, 20)])
    write_data_set(make_scene("noise", seed) for seed in range(4))
    train_from_scratch(["set", "--steps", "60", "--output", "score.json"])
    image, truth = make_scene("noise", 9)
    assert metrics.asa(seedscv.segment(image, 30, score="score.json"), truth) > 0.97
