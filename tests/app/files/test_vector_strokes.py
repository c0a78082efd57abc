"""Points and polygons, as strokes and as masks, land on the right pixels."""

import json
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import tifffile

from seedscv._app.cli.main import main
from seedscv._app.files import open_image
from seedscv._app.files.strokes.legend import number_classes
from seedscv._app.files.strokes.reader import StrokeSettings, read_strokes

TRANSFORM = rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)
IN_PIXELS = [shapely.box(8, 6, 12, 9), shapely.box(5, 4, 20, 15), shapely.Point(50.5, 30.5)]


@pytest.fixture(autouse=True)
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("plain.npy", np.ones((40, 60)))
    layout = (60, 40, 1, "EPSG:32633", TRANSFORM, "uint8")
    with rasterio.open("scene.tif", "w", "GTiff", *layout) as file:
        file.write(np.ones((1, 40, 60), np.uint8))


def on_the_map(**fields):
    shapes = geopandas.GeoSeries(IN_PIXELS, crs=32633).affine_transform(TRANSFORM.to_shapely())
    return geopandas.GeoDataFrame(fields, geometry=shapes)


def expected_map(inner, outer, point, unmarked=0):
    class_map = np.full((40, 60), unmarked)
    class_map[4:15, 5:20] = outer
    class_map[6:9, 8:12] = inner
    class_map[30, 50] = point
    return class_map


def read(name, image="scene.tif", **settings):
    strokes = read_strokes(Path(name), open_image(image), StrokeSettings(**settings))
    legend, (class_map,) = number_classes([strokes], None)
    np.testing.assert_array_equal(class_map[7:35, 10:55], class_map.whole()[7:35, 10:55])
    return legend, class_map.whole()


@pytest.mark.parametrize("name", ["s.gpkg", "s.geojson"])
@pytest.mark.parametrize("epsg", [32633, 4326, 3857])
def test_features_in_any_coordinate_system(name, epsg):
    on_the_map(cover=[7, 3, 20]).to_crs(epsg).to_file(name)
    np.testing.assert_array_equal(read(name, class_field="cover")[1], expected_map(7, 3, 20))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["water", "crops", "town"], expected_map(3, 1, 2)),
        (["10", "2", "3"], expected_map(10, 2, 3)),
        ([0.0, 1.0, 2.0], expected_map(0, 1, 2, unmarked=255)),
    ],
)
def test_names_are_numbered_and_numbers_are_kept(values, expected):
    on_the_map(Class=values).to_file("s.gpkg")
    np.testing.assert_array_equal(read("s.gpkg")[1], expected)


def test_annotations_of_qupath_are_in_pixels():
    classes = [{"name": "Tumor", "color": [200, 0, 0]}, {"name": "Stroma"}, None]
    features = [
        {"geometry": shapely.geometry.mapping(shape), "properties": {"classification": each}}
        for shape, each in zip(IN_PIXELS, classes, strict=True)
    ]
    Path("s.geojson").write_text(json.dumps(features))
    with pytest.warns(UserWarning, match="1 features with no 'classification'"):
        legend, class_map = read("s.geojson", "plain.npy")
    assert [each.name for each in legend.classes.values()] == ["Stroma", "Tumor"]
    np.testing.assert_array_equal(class_map, expected_map(2, 1, 0))


def test_the_layer_is_found_by_its_field_or_its_name():
    on_the_map(plot=[1, 2, 3]).to_file("s.gpkg", layer="plots")
    on_the_map(cover=[4, 5, 6]).to_file("s.gpkg", layer="may")
    assert list(read("s.gpkg", class_field="cover")[0].classes) == [4, 5, 6]
    on_the_map(cover=[7, 8, 9]).to_file("s.gpkg", layer="june")
    with pytest.raises(ValueError, match="plots, may, june; choose one with --layer"):
        read("s.gpkg", class_field="cover")
    assert list(read("s.gpkg", class_field="cover", layer="june")[0].classes) == [7, 8, 9]


@pytest.mark.parametrize(
    ("name", "image", "field", "words"),
    [
        ("s.gpkg", "scene.tif", None, "no field 'class'; name one .* Its fields are: cover, area"),
        ("s.gpkg", "scene.tif", "area", "holds .*5, but a class is a name"),
        ("s.gpkg", "plain.npy", "cover", "its image is not georeferenced"),
        ("s.shp", "scene.tif", "cover", "ogr2ogr s.gpkg s.shp"),
        ("s.json", "scene.tif", "cover", "neither valid GeoJSON nor a GeoPackage"),
    ],
)
def test_a_mistake_is_named(name, image, field, words):
    on_the_map(cover=[1, 2, 3], area=[0.5, 1.5, 2.5]).to_file("s.gpkg")
    Path("s.json").write_text('{"shapes": []}')
    with pytest.raises(ValueError, match=words):
        read(name, image, class_field=field)


@pytest.mark.parametrize("size", ["-n 8", "--region-size 4"])
def test_polygons_as_a_mask(size):
    on_the_map()[:2].to_crs(4326).to_file("mask.geojson")
    assert main(f"segment scene.tif {size} --mask mask.geojson -o l.tif -q".split()) == 0
    np.testing.assert_array_equal(open_image("l.tif").read().mask, expected_map(1, 1, 0))


def test_a_mask_in_pixels_is_not_laid_over_unrotated_tiles(segment):
    tifffile.imwrite("turned.tif", np.ones((40, 60), np.uint8), extratags=[(274, "H", 1, 3)])
    Path("mask.geojson").write_text(shapely.to_geojson(IN_PIXELS[1]))
    segment("turned.tif --mask mask.geojson -o l.npy")
    np.testing.assert_array_equal(np.load("l.npy") >= 0, expected_map(1, 1, 0))
    assert (
        main(
            ["segment", "turned.tif", "--region-size", "4", "--mask", "mask.geojson", "-o", "l.tif"]
        )
        == 1
    )
