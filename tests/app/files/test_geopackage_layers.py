"""--polygons replaces only its own layer of a GeoPackage."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely

from seedscv._app.cli.main import main
from seedscv._app.files.geo.polygons import has_polygons

PIXELS = np.random.default_rng(0).integers(256, size=(32, 48), dtype=np.uint8)
PLOTS = geopandas.GeoDataFrame({"plot": [7]}, geometry=[shapely.Point(1, 2)], crs="EPSG:32632")


@pytest.fixture(autouse=True)
def image(segment):
    np.save("a.npy", PIXELS)


def test_other_layers_survive_two_runs(segment):
    PLOTS.to_file("p.gpkg", layer="plots")
    assert not has_polygons(Path("p.gpkg"))
    for count in 8, 5:
        segment(f"a.npy -n {count} --polygons p.gpkg")
        assert len(geopandas.read_file("p.gpkg", layer="superpixels")) == count
        assert geopandas.read_file("p.gpkg", layer="plots").equals(PLOTS)
    assert has_polygons(Path("p.gpkg"))
    assert sorted(os.listdir()) == ["a.npy", "p.gpkg"]


def test_a_raster_layer_survives(segment):
    placement = {"crs": "EPSG:32632", "transform": rasterio.Affine(9, 0, 0, 0, -9, 0)}
    with rasterio.open("p.gpkg", "w", "GPKG", 48, 32, 1, dtype="uint8", **placement) as file:
        file.write(PIXELS, 1)
    segment("a.npy --polygons p.gpkg")
    assert len(geopandas.read_file("p.gpkg", layer="superpixels")) == 8
    with rasterio.open("p.gpkg") as file:
        np.testing.assert_array_equal(file.read(1), PIXELS)


def test_a_file_that_another_program_is_editing_is_refused(segment):
    PLOTS.to_file("p.gpkg", layer="plots")
    with closing(sqlite3.connect("p.gpkg")) as editor:
        editor.executescript("PRAGMA journal_mode = WAL; CREATE TABLE notes (note TEXT)")
        assert main(["segment", "a.npy", "--polygons", "p.gpkg"]) == 1
    segment("a.npy --polygons p.gpkg")
    assert set(pyogrio.list_layers("p.gpkg")[:, 0]) == {"plots", "notes", "superpixels"}


def test_a_database_that_is_no_geopackage_is_left_alone(segment):
    with closing(sqlite3.connect("p.gpkg")) as database:
        database.execute("CREATE TABLE notes (note TEXT)")
    assert "'notes'" in segment("a.npy --polygons p.gpkg", status=1)
