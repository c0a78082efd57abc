import json
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from pyproj import Transformer
from rasterio.control import GroundControlPoint

import seedscv
from seedscv._app.files.geo.polygons import check_placement, write_geojson

UTM = Affine(30, 0, 500_000, 0, -30, 4_600_000)


@pytest.fixture(scope="module")
def labels(coffee):
    labels = seedscv.segment(coffee[::5, ::5], 40)
    labels[10:14, 10:50] = -1
    return labels


def write_and_read_back(path, labels, image=None, **placement):
    write_geojson(path, labels, seedscv.region_stats(labels, image), **placement)
    return geopandas.read_file(path)


def assert_covers(frame, labels, transform, crs):
    """Check that the polygons are valid and oriented, and that each holds its own pixels only."""
    assert frame.crs == "EPSG:4326"
    assert frame.is_valid.all()
    assert (abs(frame.total_bounds) <= [180, 90, 180, 90]).all()
    for part in shapely.get_parts(list(frame.geometry)):
        assert part.exterior.is_ccw
        assert not any(hole.is_ccw for hole in part.interiors)
    assert shapely.area(frame.geometry.array).sum() == pytest.approx(frame.union_all().area)
    rows, columns = np.indices(labels.shape).reshape(2, -1)
    a, b, c, d, e, f = tuple(transform)[:6]
    x, y = columns + 0.55, rows + 0.42  # off the diagonal, where an antimeridian may run
    to_degrees = Transformer.from_crs(crs, 4326, always_xy=True).transform
    longitudes, latitudes = to_degrees(a * x + b * y + c, d * x + e * y + f)
    points = shapely.points((longitudes + 180) % 360 - 180, latitudes)
    pixel, row = frame.sindex.query(points, "within")
    assert pixel.tolist() == np.flatnonzero(labels >= 0).tolist()
    np.testing.assert_array_equal(frame["label"].to_numpy()[row], labels.ravel()[pixel])


def test_without_georeferencing_it_is_in_pixels_with_the_table(tmp_path, labels, coffee):
    frame = write_and_read_back(tmp_path / "a.geojson", labels, coffee[::5, ::5])
    table = pd.DataFrame(seedscv.region_stats(labels, coffee[::5, ::5]))
    pd.testing.assert_frame_equal(frame.drop(columns="geometry"), table, check_dtype=False)
    outlines = frame.geometry.to_numpy()
    np.testing.assert_array_equal(shapely.area(outlines), table["area"])
    np.testing.assert_array_equal(frame.bounds, table[["left", "top", "right", "bottom"]])


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:32633", UTM),
        ("EPSG:32733", Affine(0.02, 0.01, 400_000, -0.01, 0.02, 7_000_000)),
        ("EPSG:4326", Affine(0.001, 0, 11, 0, -0.001, 48)),
        ("EPSG:32660", Affine(1000, 0, 700_000, 0, -1000, 5_000_000)),
        ("EPSG:4326", Affine(3, 0, -180, 0, -2.25, 90)),
        ("EPSG:4326", Affine(3, 0, -1.5, 0, -2.25, 90)),
        ("EPSG:3031", Affine(25_000, 0, -1_500_000, 0, -25_000, 1_000_000)),
        ("EPSG:3413", Affine(1000, 0, -50_250, 0, -1000, 30_750)),
    ],
    ids=[
        "UTM",
        "drone",
        "degrees",
        "antimeridian",
        "globe",
        "0 to 360",
        "south pole",
        "north pole",
    ],
)
def test_a_georeferenced_map_is_in_longitude_and_latitude(tmp_path, labels, crs, transform):
    frame = write_and_read_back(tmp_path / "a.geojson", labels, transform=transform, crs=crs)
    assert_covers(frame, labels, transform, crs)


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:3031", Affine(25_000, 0, -150_000, 0, -25_000, 150_000)),
        ("EPSG:3031", Affine(1000, 0, -5500, 0, -1000, 5500)),
        ("EPSG:4326", Affine(30, 0, 0, 0, -15, 90)),
    ],
    ids=["pole on a corner", "pole in a pixel", "0 to 360"],
)
@pytest.mark.parametrize("seed", range(3))
def test_holes_and_separate_parts_survive_the_split_at_the_antimeridian(
    tmp_path, crs, transform, seed
):
    labels = np.random.default_rng(seed).choice([0, 0, 0, 1, 2, -1], (12, 12))
    frame = write_and_read_back(tmp_path / "a.geojson", labels, transform=transform, crs=crs)
    assert_covers(frame, labels, transform, crs)


def test_neighbours_still_share_their_edges_after_projection(tmp_path, labels):
    frame = write_and_read_back(tmp_path / "a.geojson", labels, transform=UTM, crs="EPSG:32633")
    assert shapely.coverage_is_valid(frame.geometry.array)
    np.testing.assert_allclose(frame.to_crs(32633).area, 900 * frame["area"], rtol=1e-5)


def test_long_straight_edges_follow_their_curve(tmp_path):
    labels = np.repeat([[0], [1], [2]], 900, axis=1)
    transform = Affine(300, 0, 350_000, 0, -300, 7_000_000)
    frame = write_and_read_back(
        tmp_path / "a.geojson", labels, transform=transform, crs="EPSG:32633"
    )
    assert_covers(frame, labels, transform, "EPSG:32633")


def test_ground_control_points_georeference_it_too(tmp_path, labels):
    corners = [(0, 0), (0, 120), (80, 0), (80, 120)]
    gcps = [GroundControlPoint(r, c, UTM.c + 30 * c, UTM.f - 30 * r) for r, c in corners]
    frame = write_and_read_back(tmp_path / "a.geojson", labels, gcps=gcps, crs="EPSG:32633")
    assert_covers(frame, labels, UTM, "EPSG:32633")


def test_values_that_json_lacks_are_null(tmp_path):
    write_and_read_back(tmp_path / "a.geojson", np.array([[0, 1, 2]]), [[np.nan, np.inf, 4]])
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    assert [feature["properties"]["mean_0"] for feature in features] == [None, None, 4]


@pytest.mark.parametrize("placement", [{}, {"transform": UTM, "crs": "EPSG:32633"}])
def test_a_fully_masked_image_gives_an_empty_collection(tmp_path, placement):
    assert write_and_read_back(tmp_path / "a.geojson", np.full((2, 2), -1), **placement).empty


@pytest.mark.parametrize(
    ("crs", "transform", "words"),
    [
        ('LOCAL_CS["site",UNIT["metre",1]]', UTM, "local"),
        ("+proj=geos +h=35785831", Affine(1e5, 0, 0, 0, -1e5, 6e6), "off the Earth"),
        ("EPSG:4326", UTM, "in degrees, but"),
    ],
)
def test_a_map_with_no_longitude_is_refused(tmp_path, labels, crs, transform, words):
    with pytest.raises(ValueError, match=words):
        write_and_read_back(tmp_path / "a.geojson", labels, transform=transform, crs=crs)
    assert not list(tmp_path.iterdir())


def test_only_a_georeferenced_map_needs_the_extra(tmp_path, labels, monkeypatch):
    for module in ("rasterio", "shapely"):
        monkeypatch.setitem(sys.modules, module, None)
    write_geojson(tmp_path / "a.geojson", labels, seedscv.region_stats(labels))
    with pytest.raises(ImportError, match="'geo' extra"):
        check_placement(UTM, "EPSG:32633")
