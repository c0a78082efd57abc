"""What the releases wrote still opens whole, and still goes with what is written today."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from seedscv._app.cli.main import main
from seedscv._app.files import open_image, read_labels

ROWS, COLUMNS = np.mgrid[:24, :36]
SQUARES = np.where((ROWS < 4) & (COLUMNS < 6), -1, ROWS // 12 * 3 + COLUMNS // 12)
FIRST_LABELS = dict.fromkeys(
    ["labels.png", "labels.tif", "labels.npy", "tiles.tif", "tiles.zarr"], 0
)
FIRST_LABELS |= {"from-one.tif": 1, "tiles-from-one.tif": 1}


@pytest.fixture(autouse=True)
def among_copies(tmp_path, monkeypatch):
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
    place = open_image(name).georeferencing.on_the_map()
    assert place == {"crs": "EPSG:32633", "transform": (10, 0, 5e5, 0, -10, 4e6)}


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
    assert (
        main(
            [
                "segment",
                "scene.tif",
                "-o",
                "labels.tif",
                "--skip-existing",
                "--polygons",
                "new.json",
            ]
        )
        == 0
    )
    old, new = (
        json.loads(Path(name).read_text())["features"]
        for name in ("../version-2/outlines.geojson", "new.json")
    )
    assert len(old) == 6
    for before, now in zip(old, new, strict=True):
        rings = (feature["geometry"]["coordinates"] for feature in (before, now))
        np.testing.assert_allclose(*rings, atol=1e-8, rtol=0)
        assert before["properties"].items() <= now["properties"].items()
