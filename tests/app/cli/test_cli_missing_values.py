"""A file's no-data, band by band, and the flags --gaps and --min-size."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from PIL import Image

import seedscv
from partitions import needs_numba
from scenes import fields
from seedscv._app.cli.main import main
from seedscv._app.files import read_labels
from seedscv.metrics import asa

TRUTH = fields((96, 120), 9)
LEVELS = np.random.default_rng(0).permutation(27).reshape(9, 3) * 10.0 + 100


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_scene(nodata):
    """Three dates with a stripe of cloud each, and a corner that none of them shows."""
    values = LEVELS[TRUTH] + np.random.default_rng(1).normal(0, 0.5, (*TRUTH.shape, 3))
    scene = np.ma.array(values, dtype="f4", mask=False)
    for date in range(3):
        scene[:, 40 * date + 10 : 40 * date + 25, date] = np.ma.masked
    scene[:8, :8] = np.ma.masked
    georeferencing = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
    form = {"width": 120, "height": 96, "count": 3, "dtype": "float32", "tiled": True}
    with rasterio.open("scene.tif", "w", nodata=nodata, **form, **georeferencing) as file:
        file.write(scene.filled(nodata).transpose(2, 0, 1))
    return scene


@pytest.mark.parametrize("nodata", [-9999, np.nan])
@pytest.mark.parametrize("gaps", ["drop", "fill"])
def test_no_data_values_stay_out_of_every_output(nodata, gaps, capsys):
    scene = write_scene(nodata)
    products = "-o l.npy --regions r.csv --polygons p.geojson --overlay o.png --mean-color m.png"
    assert main(f"segment scene.tif -n 40 --color raw --gaps {gaps} {products}".split()) == 0
    assert ("--gaps fill" in capsys.readouterr().err) == (gaps == "drop")
    labels, is_dropped = np.load("l.npy"), gaps == "drop" and np.isnan(nodata)
    assert np.array_equal(labels < 0, (np.any if is_dropped else np.all)(scene.mask, axis=2))
    if gaps == "fill":
        assert asa(labels, TRUTH, mask=labels >= 0) > 0.97

    expected = pd.DataFrame(seedscv.region_stats(labels, scene)).filter(like="mean_")
    assert expected.min().min() > 90
    with open("p.geojson") as file:
        features = pd.DataFrame(each["properties"] for each in json.load(file)["features"])
    for table in pd.read_csv("r.csv"), features:
        np.testing.assert_allclose(table[expected.columns].astype(float), expected, rtol=1e-5)
    is_plain = ~scene.mask.any(axis=2) & ~seedscv.boundaries(labels)
    drawn = np.asarray(Image.open("o.png"))[is_plain]
    assert np.corrcoef(drawn.ravel(), scene.data[is_plain].ravel())[0, 1] > 0.98
    assert np.ptp(drawn) > 100


def test_tiles_honour_gaps_and_min_size():
    scene = write_scene(-9999)
    line = "segment scene.tif --region-size 12 --tile 64 --gaps fill --min-size 60 -o l.tif"
    assert main([*line.split(), "--color", "raw"]) == 0
    labels = read_labels(Path("l.tif"), -1)
    assert np.array_equal(labels < 0, scene.mask.all(axis=2))
    assert asa(labels, TRUTH, mask=labels >= 0) > 0.96
    assert np.bincount(labels[labels >= 0]).min() >= 60


@pytest.mark.parametrize("volume", [False, pytest.param(True, marks=needs_numba)])
def test_min_size_is_kept_or_refused(volume, coffee, capsys):
    np.save("in.npy", coffee[:60, :80, 0].reshape((6, 20, 40) if volume else (60, 80)))
    line = ["segment", "in.npy", "-n", "48", "-o", "l.npy", *["--volume"] * volume, "--min-size"]
    assert main([*line, "70"]) == 0
    sizes = np.bincount(np.load("l.npy").ravel())
    assert sizes.size == 48
    assert sizes.min() >= 70
    assert main([*line, "101"]) != 0
    assert "min_size=101 does not fit 48 labels" in capsys.readouterr().err
