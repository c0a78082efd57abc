"""What the releases wrote still opens whole, and still goes with what is written today."""

import json
import shutil
from pathlib import Path

import geopandas
import nibabel
import numpy as np
import pandas as pd
import pytest

import seedscv
from scenes import shaded_tints
from seedscv._app.cli.main import main
from seedscv._app.files import open_image, read_labels
from seedscv._app.files.volume import open_volume

ROWS, COLUMNS = np.mgrid[:24, :36]
SQUARES = np.where((ROWS < 4) & (COLUMNS < 6), -1, ROWS // 12 * 3 + COLUMNS // 12)
FIRST_LABELS = dict.fromkeys(
    ["labels.png", "labels.tif", "labels.npy", "tiles.tif", "tiles.zarr"], 0
)
FIRST_LABELS |= {"from-one.tif": 1, "tiles-from-one.tif": 1}


@pytest.fixture(autouse=True)
def in_a_copy_of_the_files(tmp_path, monkeypatch):
    copies = shutil.copytree(Path(__file__).with_name("released"), tmp_path / "copies")
    monkeypatch.chdir(copies / "version-1")


@pytest.mark.parametrize(("name", "start"), FIRST_LABELS.items())
def test_labels_open_whole(name, start, extras):
    assert np.array_equal(read_labels(name, outside=start - 1), SQUARES + start)


@pytest.mark.parametrize(("name", "start"), FIRST_LABELS.items())
def test_kept_labels_give_the_table_with_its_columns(name, start):
    line = f"segment scene.tif -o {name} --start-label {start} --skip-existing --regions new.csv"
    assert main(line.split()) == 0
    old, new = pd.read_csv("regions.csv"), pd.read_csv("new.csv")
    old["label"] += start
    pd.testing.assert_frame_equal(new.iloc[:, : len(old.columns)], old)
    assert Path("new.csv").read_bytes()[:13] == Path("regions.csv").read_bytes()[:13]


@pytest.mark.parametrize("name", ["tiles.tif", "tiles.zarr"])
def test_labels_still_lie_on_the_map(name):
    placement = open_image(name).georeferencing.as_rasterio_arguments()
    assert placement == {"crs": "EPSG:32633", "transform": (10, 0, 5e5, 0, -10, 4e6)}


@pytest.mark.parametrize("name", ["labels.nii.gz", "labels.ome.tif", "labels.npy", "labels.zarr"])
def test_kept_label_volumes_give_the_table_with_its_columns(name, monkeypatch):
    monkeypatch.chdir("../version-2")
    assert main(f"segment scan.nii.gz -o {name} --skip-existing --regions new.csv".split()) == 0
    old, new = pd.read_csv("regions.csv"), pd.read_csv("new.csv")
    assert old["area"].tolist() == [224] + [256] * 11
    pd.testing.assert_frame_equal(new.iloc[:, : len(old.columns)], old)


@pytest.mark.parametrize("name", ["labels.nii.gz", "labels.ome.tif", "labels.zarr"])
def test_a_label_volume_is_replaced_by_a_new_run(name, monkeypatch):
    monkeypatch.chdir("../version-2")
    assert main(f"segment scan.nii.gz -n 2 -o {name}".split()) == 0
    assert main(f"segment scan.nii.gz -o {name} --skip-existing --regions new.csv".split()) == 0
    assert len(pd.read_csv("new.csv")) == 2


def test_kept_labels_give_the_same_outlines():
    line = "segment scene.tif -o labels.tif --skip-existing --polygons new.json"
    assert main(line.split()) == 0
    old, new = (
        json.loads(Path(name).read_text())["features"]
        for name in ("../version-2/outlines.geojson", "new.json")
    )
    assert len(old) == 6
    for before, now in zip(old, new, strict=True):
        rings = (feature["geometry"]["coordinates"] for feature in (before, now))
        np.testing.assert_allclose(*rings, atol=1e-8, rtol=0)
        assert before["properties"].items() <= now["properties"].items()


VOLUME_LABELS = ["labels.nrrd", "labels.nhdr", "labels.mha", "labels.mhd", "labels.ome.zarr"]
ALL_COLUMNS = "--physical --minimum --maximum --median --valid-count --perimeter"


def assert_same_table(old, new):
    """Later versions may add columns, but must keep the old ones in their order."""
    pd.testing.assert_frame_equal(new[[name for name in new if name in old]], old)


@pytest.mark.parametrize("name", VOLUME_LABELS)
def test_label_volumes_open_whole_with_their_geometry(name):
    expected = nibabel.load("../version-2/labels.nii.gz")
    volume = open_volume(Path("../version-3", name))
    np.testing.assert_array_equal(volume.read().pixels[..., 0], expected.get_fdata().T)
    assert volume.spacing == pytest.approx((2000, 750, 500))
    if not name.endswith(".zarr"):
        np.testing.assert_allclose(volume.grid.affine, expected.affine, atol=1e-5)


@pytest.mark.parametrize("name", VOLUME_LABELS)
def test_kept_label_volumes_give_the_wide_table_and_can_be_replaced(name, monkeypatch):
    monkeypatch.chdir("../version-3")
    line = f"segment ../version-2/scan.nii.gz -o {name}"
    assert main(f"{line} --skip-existing --regions new.csv {ALL_COLUMNS}".split()) == 0
    assert_same_table(pd.read_csv("volume-regions.csv"), pd.read_csv("new.csv"))
    assert main(f"{line} -n 2".split()) == 0
    assert open_volume(Path(name)).read().pixels.max() == 1


def test_kept_labels_give_the_wide_table_and_the_same_geopackage(monkeypatch):
    monkeypatch.chdir("../version-3")
    line = f"segment ../version-1/scene.tif -o ../version-1/labels.tif {ALL_COLUMNS}"
    assert main(f"{line} --skip-existing --regions new.csv --polygons new.gpkg".split()) == 0
    assert_same_table(pd.read_csv("regions.csv"), pd.read_csv("new.csv"))
    old, new = (geopandas.read_file(f"{n}.gpkg", layer="superpixels") for n in ("outlines", "new"))
    assert (len(old), old.crs) == (6, new.crs)
    assert old.geom_equals(new).all()
    assert_same_table(old.drop(columns="geometry"), new.drop(columns="geometry"))


def test_a_geopackage_is_replaced_by_a_new_run():
    name = "../version-3/outlines.gpkg"
    assert main(f"segment scene.tif -n 2 --polygons {name}".split()) == 0
    assert len(geopandas.read_file(name)) == 2


@pytest.mark.parametrize("name", ["classes.png", "classes.tif"])
def test_class_maps_open_whole(name):
    expected = np.select([SQUARES < 0, SQUARES < 3], [0, 3], 7)
    np.testing.assert_array_equal(read_labels(f"../version-3/{name}", outside=0), expected)


def test_a_score_file_still_lowers_the_error_on_its_kind_of_image():
    image, truth = shaded_tints(5)

    def error(score):
        labels = seedscv.segment(image, 16, preset="accurate", score=score)
        return 1 - seedscv.metrics.asa(labels, truth)

    assert error("../version-3/score.json") < 0.7 * error(None)
