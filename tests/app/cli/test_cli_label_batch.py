"""``seedscv label`` learns from a few painted images, and classifies and measures them all."""

import json
import shlex
import shutil
from pathlib import Path

import geopandas
import nibabel
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import tifffile
from PIL import Image

import seedscv
from partitions import needs_numba
from scenes import painted
from seedscv._app.cli.main import main
from seedscv._app.cli.running.labelling import training_windows
from seedscv._app.files.raster import WindowedArray

TINTS = [(40, 60, 200), (200, 160, 40)]
PAINTS = np.uint8([(0, 0, 0), (255, 0, 0), (0, 200, 90)])
TRANSFORM = rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)


def squares(count):
    """Return a map that has this many squares of 16×16 pixels."""
    truth = np.zeros((48, 128), int)
    for index in range(count):
        truth[16:32, 30 * index + 8 : 30 * index + 24] = 1
    return truth


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A folder of three images, of which two have one colour of strokes each, after one run."""
    folder = tmp_path_factory.mktemp("label")
    for name in "images", "strokes":
        (folder / name).mkdir()
    for count, name in enumerate(["a.png", "b.tif", "c.png"], 1):
        Image.fromarray(painted(squares(count), TINTS, 4, np.uint8)).save(folder / "images" / name)
    background, square = np.zeros((2, 48, 128), int)
    background[4:15, 4:120:3], background[33:44, 4:120:3] = 1, 1
    square[17:31, 9:23] = 2
    Image.fromarray(PAINTS[background]).save(folder / "strokes/a.png")
    Image.fromarray(PAINTS[square]).save(folder / "strokes/B.png")
    line = "images --strokes strokes -o first --objects objects.csv --save-model model.json"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(["label", *line.split()]) == 0
    return folder


@pytest.fixture
def run(trained, tmp_path, monkeypatch, capsys):
    """Run a command line in a copy of that folder. Return its status and all that it printed."""
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    capsys.readouterr()
    return lambda line: (main(["label", *shlex.split(line)]), "".join(capsys.readouterr()))


def save_scene(name, count):
    bands = np.moveaxis(painted(squares(count), TINTS, 4, np.uint8), -1, 0)
    with rasterio.open(name, "w", "GTiff", 128, 48, 3, "EPSG:32633", TRANSFORM, "uint8") as file:
        file.write(bands)


def test_every_image_is_classified_and_its_objects_are_listed(trained):
    classes = Image.open(trained / "first/c.png")
    assert (np.asarray(classes) == squares(3) + 1).mean() > 0.98
    assert classes.getpalette()[:9] == PAINTS.ravel().tolist()
    objects = pd.read_csv(trained / "objects.csv")
    found = objects[objects["class"] == 2]
    assert found.groupby("file").size().tolist() == [1, 2, 3]
    np.testing.assert_allclose(found.area, 256, rtol=0.15)
    np.testing.assert_allclose(found.mean_0, 200, rtol=0.1)
    assert objects.area.sum() == 3 * 48 * 128


def test_a_saved_model_gives_the_same_files_and_a_failure_spares_the_rest(run):
    Path("images/broken.png").write_bytes(b"\x89PNG")
    Image.new("L", (20, 20)).save("images/grey.png")
    status, text = run("images --model model.json -o second --probabilities maps -n 9")
    assert status == 1
    for words in "5 images: 3 done, 2 failed", "broken.png: trunc", "grey.png: ", "has no effect":
        assert words in text
    for name in "a.png", "b.png", "c.png":
        assert Path("second", name).read_bytes() == Path("first", name).read_bytes()
    classifier = seedscv.Classifier.load("model.json")
    expected = classifier.probabilities(np.asarray(Image.open("images/c.png")))
    maps = tifffile.imread("maps/c.probabilities.tif")
    np.testing.assert_allclose(np.moveaxis(maps, 0, -1), expected, atol=1e-5)


def test_a_model_that_was_saved_from_python(run):
    seedscv.Classifier.load("model.json").save("plain.json")
    assert run("images/c.png --model plain.json -o c.npy")[0] == 0
    np.testing.assert_array_equal(np.load("c.npy"), Image.open("first/c.png"))


def test_tiles_give_the_same_outputs(run):
    save_scene("scene.tif", 4)
    geopandas.GeoSeries([shapely.box(5e5, 3e6, 5e5 + 1200, 4e6)], crs=32633).to_file("mask.gpkg")
    line = "scene.tif --model model.json --mask mask.gpkg -o {0} --probabilities {0} --objects {0}"
    assert run(line.format("whole") + " --format tif")[0] == 0
    status, text = run(line.format("tiled") + " --tile 64")
    assert (status, "classifying" in text) == (0, True), text
    for name in "scene.tif", "scene.probabilities.tif":
        with rasterio.open(f"whole/{name}") as whole, rasterio.open(f"tiled/{name}") as tiled:
            assert whole.transform == tiled.transform == TRANSFORM
            np.testing.assert_allclose(tiled.read(), whole.read(), atol=1e-4)
            assert not tiled.read()[..., 120:].any()
    tables = [Path(folder, "scene.objects.csv").read_bytes() for folder in ("whole", "tiled")]
    assert tables[0] == tables[1]


def test_training_polygons_on_a_large_scene(run, monkeypatch):
    monkeypatch.setitem(training_windows._MAX_PIXELS, 2, 6000)  # It is learnt from in windows.
    save_scene("scene.tif", 4)
    fields = shapely.MultiPolygon([shapely.box(x, 18, x + 12, 30) for x in (10, 40, 70)])
    boxes = geopandas.GeoSeries([fields, shapely.box(4, 2, 75, 13)], crs=32633)
    shapes = boxes.affine_transform(TRANSFORM.to_shapely())
    training = geopandas.GeoDataFrame({"cover": ["field", "water"]}, geometry=shapes)
    training.to_file("training.gpkg")
    training.to_file("project.gpkg", layer="superpixels")
    status, text = run("scene.tif --strokes training.gpkg --class-field cover --save-model m.json")
    assert (status, "class 1, field" in text) == (0, True)
    assert run("scene.tif --model m.json --polygons project.gpkg --probabilities p.tif")[0] == 0
    assert set(geopandas.list_layers("project.gpkg").name) == {"superpixels", "classes"}
    objects = geopandas.read_file("project.gpkg", layer="classes")
    fields = objects[objects.class_name == "field"]
    np.testing.assert_allclose(fields.geometry.area, [256 * 100] * 4, rtol=0.15)
    with rasterio.open("p.tif") as file:
        assert file.descriptions == ("class 1, field", "class 2, water")


def test_the_windows_of_a_large_image_are_few_and_have_every_class(monkeypatch):
    monkeypatch.setattr(training_windows, "_MAX_WINDOWS", 4)
    strokes = np.zeros((2048, 2048), np.uint8)
    strokes[100::512, 100::512] = 1
    strokes[1900, 1900] = 2
    lazy = WindowedArray(strokes.shape, strokes.dtype, lambda *window: strokes[window])
    with pytest.warns(UserWarning, match="16 tiles, of which a random 4"):
        windows = training_windows.choose_windows(lazy, 0)
    assert {strokes[window].max() for window in windows} == {1, 2}
    assert sum(strokes[window].size for window in windows) < 512**2


@needs_numba
def test_a_folder_of_scans(run):
    affine = np.diag([0.5, 0.5, 2, 1])
    truth = np.stack([squares(2)[8:40, :64]] * 4)
    strokes = np.zeros(truth.shape, np.uint8)
    strokes[2, ::3, :30] = truth[2, ::3, :30] + 1
    scan = painted(truth, [0, 300], 9, np.int16)
    for name, voxels in ("scans/1", scan), ("scans/2", scan[..., ::-1]), ("painted/1", strokes):
        Path(name).parent.mkdir(exist_ok=True)
        nibabel.Nifti1Image(voxels.T, affine).to_filename(f"{name}.nii")
    assert run("scans --strokes painted -n 200 -o out --probabilities out --objects o.csv")[0] == 0
    classes, maps = (nibabel.load(f"out/2{kind}.nii.gz") for kind in ("", ".probabilities"))
    np.testing.assert_array_equal(maps.affine, affine)
    np.testing.assert_array_equal(maps.get_fdata().argmax(axis=-1) + 1, classes.dataobj)
    assert (truth[..., ::-1] + 1 == classes.get_fdata().T).mean() > 0.97
    assert pd.read_csv("o.csv").area.sum() == 2 * truth.size


def test_strokes_that_match_no_image_are_named(run):
    Path("strokes/B.png").rename("strokes/b_strokes.png")
    status, text = run("images --strokes strokes -o out")
    assert status == 1
    assert "not used: strokes/b_strokes.png" in text.replace("\\", "/")
    assert "only one class" in text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--strokes strokes -o strokes", "holds the strokes"),
        ("--strokes strokes -o images", "holds the input images"),
        ("--strokes strokes -o out.png", "there are 3 inputs"),
        ("--strokes images -o out", "matches no input"),
        ("--strokes shared.json -o out", "has no position on a map"),
        ("--strokes shared.json --save-model shared.json", "would overwrite the input"),
        ("--strokes strokes -o out --edges images/a.png", "only on a single image"),
        ("--model model.json -o out --tile 64 --format png", "in tiles needs -o, as .tif"),
        ("--model shared.json -o out", "not a seedscv classifier"),
        ("--model legend.json -o out", "'legend' is invalid"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(run, line, words):
    Path("shared.json").write_text("[]")
    model = json.loads(Path("model.json").read_text())
    Path("legend.json").write_text(json.dumps(model | {"legend": [{"colour": "red"}]}))
    before = set(Path().rglob("*"))
    status, text = run(f"images {line}")
    assert (status, words in text) == (1, True), text
    assert set(Path().rglob("*")) == before
