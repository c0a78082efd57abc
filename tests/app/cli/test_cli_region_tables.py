"""The further columns and their units, in whole runs and by tiles."""

import json
from pathlib import Path

import geopandas
import nibabel
import numpy as np
import pandas as pd
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio.control import GroundControlPoint

import seedscv
from seedscv._app.cli.main import main
from seedscv._app.files import StoredArray
from seedscv._regions import tiles

ALL = "--minimum --maximum --median --valid-count --perimeter --shape --physical"
TILED = "--region-size 12 --tile 64"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tiles, "_TILE_SIDE", {2: 50, 3: 16})

    def run(line, status=0):
        try:
            got = main(["segment", *line.split()])
        except SystemExit as exit:
            got = exit.code
        printed = "".join(capsys.readouterr())
        assert got == status, printed
        return printed

    return run


@pytest.fixture
def scene(coffee):
    values = np.ma.array(coffee[:360:3, :420:3], dtype="i2", mask=False)
    values[:9, :20] = values[40:70, 30:90, 1] = np.ma.masked
    return values


def write_scene(scene, crs="EPSG:32633", transform=(10, 0, 5e5, 0, -20, 5e6)):
    form = {"width": 140, "height": 120, "count": 3, "dtype": "int16", "nodata": -1}
    with rasterio.open(
        "a.tif", "w", crs=crs, transform=rasterio.Affine(*transform), **form
    ) as file:
        file.write(scene.filled(-1).transpose(2, 0, 1))


def test_each_column_flag_gives_the_same_values_as_region_stats(run, scene):
    write_scene(scene)
    run(f"a.tif -n 50 -o l.tif --regions r.csv --polygons p.gpkg {ALL}")
    run(f"a.tif -o l.tif --skip-existing --polygons p.geojson {ALL}")
    extra = ["minimum", "maximum", "median", "count", "perimeter", "shape"]
    stats = seedscv.region_stats(tifffile.imread("l.tif"), scene, extra=extra, spacing=(20, 10))
    expected = pd.DataFrame(stats).assign(unit="meter")
    expected["map_centroid_x"] = 5e5 + 10 * (expected["centroid_col"] + 0.5)
    expected["map_centroid_y"] = 5e6 - 20 * (expected["centroid_row"] + 0.5)
    assert (expected["count_1"] < expected["count_0"]).any()
    outlines = geopandas.read_file("p.gpkg")
    np.testing.assert_allclose(outlines.area, outlines["physical_area"])
    features = json.loads(Path("p.geojson").read_text())["features"]
    for table in (
        pd.read_csv("r.csv").drop(columns="file"),
        pd.DataFrame(outlines.drop(columns="geometry")),
        pd.DataFrame(feature["properties"] for feature in features),
    ):
        pd.testing.assert_frame_equal(table, expected, check_dtype=False)


@pytest.mark.parametrize("size", ["-n 9", TILED])
def test_skip_existing_adds_polygons_to_a_geopackage_that_lacks_them(run, scene, size):
    write_scene(scene)
    points = geopandas.GeoSeries.from_xy([1], [2], crs="EPSG:32633")
    points.to_file("p.gpkg", layer="plots")
    line = f"a.tif {size} -o l.tif --polygons p.gpkg --skip-existing"
    assert "wrote p.gpkg" in run(line)
    assert len(geopandas.list_layers("p.gpkg")) == 2
    assert "skipped" in run(line)


@pytest.mark.parametrize("size", ["-n 50", TILED])
def test_map_centroids_are_those_of_the_polygons_on_a_rotated_grid(run, scene, size):
    write_scene(scene, transform=(8, 6, 5e5, 6, -8, 5e6))
    run(f"a.tif {size} -o l.tif --polygons p.gpkg --physical")
    outlines = geopandas.read_file("p.gpkg")
    np.testing.assert_allclose(outlines["map_centroid_x"], outlines.centroid.x, rtol=0, atol=1e-6)
    np.testing.assert_allclose(outlines["map_centroid_y"], outlines.centroid.y, rtol=0, atol=1e-6)


def test_a_file_with_control_points_warns_that_it_gets_no_map_centroids(run, scene):
    points = [GroundControlPoint(row, col, col, -row) for row, col in [(0, 0), (0, 99), (99, 0)]]
    form = {"width": 140, "height": 120, "count": 1, "dtype": "int16"}
    with rasterio.open("a.tif", "w", crs="EPSG:32633", gcps=points, **form) as file:
        file.write(scene.data[..., 0], 1)
    assert "no map coordinates" in run("a.tif -n 9 --regions r.csv --physical --spacing 1,1")
    assert "map_centroid_x" not in pd.read_csv("r.csv")


def test_a_file_with_no_data_is_decoded_once(run, scene, monkeypatch):
    write_scene(scene)
    reads, read = [], StoredArray.read
    monkeypatch.setattr(StoredArray, "read", lambda *a, **k: reads.append(1) or read(*a, **k))
    run("a.tif -n 50 -o l.tif --regions r.csv")
    assert len(reads) == 1


@pytest.mark.parametrize("labels", ["l.tif", "l.zarr", "l.ome.zarr"])
def test_tiles_give_the_table_of_a_whole_run(run, scene, labels):
    write_scene(scene)
    text = run(f"a.tif {TILED} -o {labels} --start-label 1 --regions tiled.csv {ALL}")
    assert "measuring: 100%" in text
    run(f"a.tif -o {labels} --start-label 1 --skip-existing --regions whole.csv {ALL}")
    run(f"a.tif {TILED} -o {labels} --start-label 1 --skip-existing --regions later.csv {ALL}")
    assert len({Path(f"{name}.csv").read_bytes() for name in ("tiled", "whole", "later")}) == 1
    assert pd.read_csv("tiled.csv")["area"].sum() == 120 * 140 - 9 * 20


def test_tiles_measure_a_rotated_tiff_upright(run, coffee):
    tifffile.imwrite("a.tif", coffee[:90, :130], extratags=[(274, "H", 1, 6, True)])
    run(f"a.tif {TILED} -o l.tif --regions tiled.csv --physical --spacing 2,3")
    run("a.tif -o l.tif --skip-existing --regions whole.csv --physical --spacing 2,3")
    assert Path("tiled.csv").read_bytes() == Path("whole.csv").read_bytes()
    table = pd.read_csv("tiled.csv")
    assert table["bottom"].max() == 130
    np.testing.assert_allclose(table["physical_centroid_row"], 2 * table["centroid_row"])


def test_the_nodata_value_is_not_measured_when_gaps_are_filled(run, scene):
    np.save("a.npy", scene.filled(-1))
    run(f"a.npy {TILED} --nodata -1 --gaps fill -o l.tif --regions r.csv --minimum")
    assert pd.read_csv("r.csv")["minimum_1"].min() >= 0


def test_units_come_from_each_file(run, scene):
    grey = scene.data[..., 0].astype("u1")
    Path("in").mkdir()
    write_scene(scene, "EPSG:2263", (6, 8, 1e6, 8, -6, 2e5))
    Path("a.tif").rename("in/a.tif")
    sizes = {"PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5}
    tifffile.imwrite("in/b.ome.tif", grey, metadata=sizes)
    scan = nibabel.Nifti1Image(grey.reshape(20, 28, 30), np.diag([0.5, 1, 3, 1]))
    scan.header.set_xyzt_units("mm")
    scan.to_filename("in/c.nii")
    run("in -n 9 --regions r.csv --physical --surface")
    a, b, c = (rows for _, rows in pd.read_csv("r.csv").groupby("file"))
    assert [{*rows["unit"]} for rows in (a, b, c)] == [
        {"US survey foot"},
        {"nanometer"},
        {"millimeter"},
    ]
    np.testing.assert_allclose(a["physical_perimeter"], 10 * a["perimeter"])
    np.testing.assert_allclose(b["physical_area"], 250 * 500 * b["area"])
    np.testing.assert_allclose(c["physical_volume"], 1.5 * c["area"])
    np.testing.assert_allclose(c["physical_centroid_slice"], 3 * c["centroid_slice"])
    assert c["physical_surface"].notna().all()


def test_a_sheared_grid_gives_true_areas_and_a_note(run, scene):
    write_scene(scene, transform=(10, 7.5, 5e5, 0, -10, 5e6))
    assert "not at right angles" in run("a.tif -n 9 --regions r.csv --physical")
    table = pd.read_csv("r.csv")
    np.testing.assert_allclose(table["physical_area"], 100 * table["area"])


@pytest.mark.parametrize("size", ["-n 9", TILED])
@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("b.png --median", 2, "add --regions"),
        ("b.png --regions r.csv --physical", 1, "--spacing Y,X"),
        ("a.tif --regions r.csv --physical", 1, "as a length"),
        ("b.png --regions r.csv --physical --spacing 1,2,3", 1, "add --volume"),
        ("c.npy --volume --regions r.csv --physical", 1, "--spacing Z,Y,X"),
        ("c.npy --volume --regions r.csv --physical --spacing 1,2", 1, "three sizes"),
        ("b.png --regions r.xlsx", 1, "ending in .csv"),
        ("b.png --regions a.tif/r.csv", 1, "not a folder"),
    ],
)
def test_a_mistake_is_named_before_any_work(run, scene, size, line, status, words):
    write_scene(scene, "EPSG:4326", (0.01, 0, 15, 0, -0.01, 45))
    Image.new("L", (60, 60)).save("b.png")
    np.save("c.npy", np.zeros((8, 9, 10)))
    assert words in run(f"{line} {size} -o l.tif", status)
    assert len(list(Path().iterdir())) == 3
