"""`seedscv fit`, and --score on the other commands."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import seedscv
from scenes import shaded_tints
from seedscv._app.cli.main import main
from seedscv._fitting import fit
from seedscv._merging.network import as_network
from seedscv._merging.score import default_network
from seedscv.large import segment_tiled

SCORE = Path(__file__).parents[2] / "fitting" / "released" / "version-1.json"
IMAGES, TRUTHS = zip(*map(shaded_tints, range(2)), strict=True)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fit, "ORIENTATIONS", 2)
    Path("given.json").write_text(SCORE.read_text())
    for folder, arrays in ("images", IMAGES), ("labels", TRUTHS):
        Path("set", folder, "train").mkdir(parents=True)
        for name, array in zip("ab", arrays, strict=True):
            Image.fromarray(array.astype("u1")).save(f"set/{folder}/train/{name}.png")
    Image.fromarray(IMAGES[0]).save("a.png")

    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return run


def test_the_command_fits_what_the_function_does(run):
    printed = run("fit set -n 16 --sigma 0.5 -o score.json")
    expected = seedscv.fit_score(IMAGES, TRUTHS, n_segments=16, sigma=0.5)
    assert as_network("score.json").layers == expected.layers != default_network().layers
    assert f"removes {expected.gain:.0%} of the error" in printed.out


def test_one_image_with_gaps_and_partial_labels(run):
    image, labels = IMAGES[0].astype("f4"), TRUTHS[0] + 1
    image[:5], labels[:, :20] = np.nan, 0
    np.save("image.npy", image)
    np.save("labels.npy", labels)
    run("fit image.npy --truth labels.npy --ignore-label 0 -n 16 -o score.json")
    masked = np.ma.masked_invalid(image)
    expected = seedscv.fit_score([masked], [labels], n_segments=16, ignore_label=0)
    assert as_network("score.json").layers == expected.layers != default_network().layers


def test_a_fit_that_gains_nothing_is_reported(run):
    printed = run("fit set -n 5000 -o score.json")
    assert "note: the shipped score is kept" in printed.err
    assert "gained nothing" in printed.out
    assert as_network("score.json").layers == default_network().layers


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit a.png -o out.json", "name the file of its labels with --truth"),
        ("fit a.png --truth absent.png -o out.json", "absent.png"),
        ("fit set --ignore-label 0 -o out.json", "no boundary"),
        ("fit set/images/train --truth . -o out.json", "no ground truth for 1 of 2"),
        ("segment set/images/train --score a.png -o out", "a.png: is not a score file"),
        ("segment a.png --score absent.json --region-size 9 -o out.tif", "no such score file"),
        ("segment set/images/train --volume --score given.json -o out.npy", "--score does not"),
    ],
)
def test_errors_are_one_line_and_write_nothing(run, line, cause):
    (message,) = run(line, 1).err.splitlines()
    assert cause in message
    assert not list(Path().glob("out*"))


def test_an_output_that_is_not_json_is_refused(run):
    with pytest.raises(SystemExit):
        run("fit set -o a.png")


def test_score_reaches_images_trees_tiles_and_evaluation(run):
    image, flags = IMAGES[0], "--preset accurate --score given.json"
    options = {"preset": "accurate", "score": SCORE}
    run(f"segment a.png -n 16 {flags} -o one.npy")
    assert np.array_equal(np.load("one.npy"), seedscv.segment(image, 16, **options))
    run(f"segment a.png -n 8,16 {flags} -o tree.npy")
    tree = seedscv.merge_tree(image, 16, **options)
    assert np.array_equal(np.load(next(Path().glob("tree*8.npy"))), tree.labels(8))
    run(f"segment a.png --region-size 24 {flags} -o tiles.tif")
    assert np.array_equal(Image.open("tiles.tif"), segment_tiled(image, 24, **options).compute())
    evaluate = "evaluate set --split train -n 16 --preset accurate"
    assert run(evaluate).out.split()[:-1] != run(f"{evaluate} --score given.json").out.split()[:-1]
