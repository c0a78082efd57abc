"""The true size of a pixel: units as files spell them, map projections, and refusals."""

from dataclasses import replace

import numpy as np
import pyproj
import pytest
import rasterio
import tifffile

from seedscv._app.files import open_image
from seedscv._app.files.geo import gdal
from seedscv._app.files.interface.grid import grid_from_affine, grid_from_sizes
from seedscv._app.files.interface.units import length_unit
from seedscv._app.files.physical_size import physical_pixel_size
from seedscv._app.files.volume import open_volume

HEIGHT, WIDTH = 40, 60
STACK = np.zeros((3, 8, 9), np.uint8)


def map_image(folder, crs, longitude, latitude, side=10.0):
    """Write and open a GeoTIFF whose top left corner is at this longitude and latitude."""
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude)
    return geotiff(folder, crs, rasterio.Affine(side, 0, x, 0, -side, y))


def geotiff(folder, crs, transform):
    path = folder / "map.tif"
    rasterio.open(path, "w", "GTiff", WIDTH, HEIGHT, 1, crs, transform, "uint8").close()
    return open_image(path)


def geodesic_area(image, crs):
    """The area of the image's outline on the WGS 84 ellipsoid, in square metres."""
    corners = [[0, WIDTH, WIDTH, 0], [0, 0, HEIGHT, HEIGHT], [1, 1, 1, 1]]
    x, y, _ = image.georeferencing.transform @ corners
    degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    return abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*degrees)[0])


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [
        ("angstrom", [r"\u00C5", r"\u212B", "\u212b", "A", "&#197;", r"\u00C5ngstr\u00F6m", "Ã…"]),
        ("micrometer", [r"\u00B5m", r"\xb5m", "\u03bcm", "&micro;m", "Âµm", " Microns "]),
        ("millimeter", ["mm", "MM", "millimetres"]),
        ("megameter", ["Mm"]),
        (None, ["ms", "pixel", "1/nm", "degrees", "", None]),
    ],
)
def test_spellings_of_units(unit, spellings):
    assert [length_unit(spelling) for spelling in spellings] == [unit] * len(spellings)


def test_angstroms_as_imagej_escapes_them(tmp_path):
    metadata = {"axes": "ZYX", "unit": r"\u00C5", "spacing": 4}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(2, 1), metadata=metadata)
    assert physical_pixel_size(open_volume(tmp_path / "a.tif")) == ((4, 1, 0.5), "angstrom")


def test_only_an_axis_that_names_no_unit_takes_that_of_the_others():
    grid = grid_from_sizes({"Z": (5, "sec"), "Y": (2, None), "X": (3, "mm")})
    assert grid.spacing == {"Y": 2000, "X": 3000}
    assert not grid_from_sizes({"Z": (None, "µm"), "Y": (2, "pixel"), "X": (3, "pixel")}).has_unit


def test_time_points_have_no_volume(tmp_path):
    metadata = {"axes": "TYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(2, 2), metadata=metadata)
    with pytest.raises(ValueError, match=r"time points.*--spacing Z,Y,X"):
        physical_pixel_size(open_volume(tmp_path / "a.tif"))


def test_a_reader_can_qualify_its_sizes(tmp_path):
    np.save(tmp_path / "a.npy", STACK)
    volume = open_volume(tmp_path / "a.npy")

    def measure(affine, **remarks):
        grid = replace(grid_from_affine(affine, "ZYX"), **remarks)
        return physical_pixel_size(replace(volume, stored=replace(volume.stored, grid=grid)))

    with pytest.raises(ValueError, match="because it is magnified"):
        measure(np.eye(4), not_physical="it is magnified")
    with pytest.warns(UserWarning, match="a guess"):
        assert measure(np.eye(4), caveat="a guess") == ((1, 1, 1), "millimeter")
    tilted = np.diag([1.0, 2, 4, 1])
    tilted[1, 2] = 3
    with pytest.warns(UserWarning, match="right angles"):
        assert measure(tilted).sides == pytest.approx((4, 2, 1))


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude", "metres_per_unit"),
    [
        ("EPSG:3857", 10, 60, 1),
        ("EPSG:3395", 179.999, -45, 1),
        ("EPSG:3413", 0, 89.999, 1),
        ("EPSG:4087", 10, 50, 1),
        ("EPSG:6933", 10, 60, 1),
        ("EPSG:32632", 30, 20, 1),
        ("EPSG:27572", 2, 30, 1),
        ("ESRI:54008", 100, 50, 1),
        ("+proj=merc +datum=WGS84 +units=ft", 10, 60, 0.3048),
    ],
)
def test_a_stretched_map_gives_the_area_on_the_ground(
    tmp_path, crs, longitude, latitude, metres_per_unit
):
    image = map_image(tmp_path, crs, longitude, latitude)
    with pytest.warns(UserWarning, match="on the ground"):
        sides, unit = physical_pixel_size(image)
    area = np.prod(sides) * HEIGHT * WIDTH * metres_per_unit**2
    assert area == pytest.approx(geodesic_area(image, crs), rel=1e-3)
    assert unit == ("meter" if metres_per_unit == 1 else "foot")


def test_a_map_that_is_stretched_one_way_gives_oblong_pixels(tmp_path):
    with pytest.warns(UserWarning, match="on the ground$"):
        size = physical_pixel_size(map_image(tmp_path, "EPSG:4087", 10, 60))
    assert size.sides == pytest.approx((10, 5), rel=0.005)


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude", "unit"),
    [
        ("EPSG:32632", 11, 48, "meter"),
        ("EPSG:32632+5773", 11, 48, "meter"),
        ("EPSG:2263", -74, 40.7, "US survey foot"),
        ("+proj=utm +zone=32 +datum=WGS84 +units=km", 9, 48, "kilometer"),
    ],
)
def test_a_map_that_is_true_to_scale_keeps_its_sizes(tmp_path, crs, longitude, latitude, unit):
    image = map_image(tmp_path, crs, longitude, latitude, side=2)
    assert physical_pixel_size(image) == ((2, 2), unit)


def test_a_local_grid_keeps_its_unit(tmp_path):
    image = geotiff(tmp_path, 'LOCAL_CS["site",UNIT["foot",0.3048]]', rasterio.Affine.scale(2, -3))
    assert physical_pixel_size(image) == ((3, 2), "foot")


def test_a_scale_that_varies_over_the_image_is_reported_or_refused(tmp_path):
    with pytest.warns(UserWarning, match="Areas may be off by 2%"):
        physical_pixel_size(map_image(tmp_path, "EPSG:3857", 10, 60, side=4000))
    with pytest.raises(ValueError, match="equal-area"):
        physical_pixel_size(map_image(tmp_path, "EPSG:3857", 10, 60, side=50_000))


def test_degrees_are_refused(tmp_path):
    with pytest.raises(ValueError, match="in degrees"):
        physical_pixel_size(map_image(tmp_path, "EPSG:4326", 10, 60, side=0.001))


def test_without_gdal_only_utm_is_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr(gdal, "has_gdal", lambda: False)
    assert physical_pixel_size(map_image(tmp_path, "EPSG:32632", 9, 60)) == ((10, 10), "meter")
    with pytest.raises(ValueError, match=r"Mercator.*'geo' extra"):
        physical_pixel_size(map_image(tmp_path, "EPSG:3857", 9, 60))
    with pytest.warns(UserWarning, match="those on the map"):
        physical_pixel_size(map_image(tmp_path, "EPSG:3413", 9, 60))
