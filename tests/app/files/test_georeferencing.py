import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.features
import rasterio.shutil
import tifffile
import zarr
from PIL import Image
from rasterio.control import GroundControlPoint

from file_matrix import HEIGHT, PLACE, VALID, WIDTH, scene, write_raster
from seedscv._app.cli.main import main
from seedscv._app.files import read_image, read_labels
from seedscv._core.libraries.installation import extra_command

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
RGB = scene(3, "uint8")
PATHS = ["-n 12", "--region-size 16"]
SHEARED = rasterio.Affine(10, 2, 5e5, 1, -10, 4e6)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    assert main(["segment", *line.split()]) == status


def write(name, pixels=RGB, **options):
    write_raster(name, pixels, **options)


def georeferencing_of(name):
    with rasterio.open(name) as file:
        points, crs = file.gcps
        return crs or file.crs, file.transform, [(p.row, p.col, p.x, p.y) for p in points]


POINTS = [GroundControlPoint(r, c, 15 + c / 1e3, 36 - r / 1e3) for r in (0, 45) for c in (0, 70)]
SOURCES = {
    "plain.tif": PLACE,
    "sheared.tif": PLACE | {"transform": SHEARED},
    "point.tif": PLACE | {"tags": {"AREA_OR_POINT": "Point"}},
    "custom.tif": PLACE | {"crs": "+proj=laea +lat_0=12 +lon_0=34 +ellps=GRS80"},
    "beyond-geotiff.tif": PLACE | {"crs": "+proj=eqearth +lon_0=11 +datum=WGS84"},
    "rotated-pole.tif": PLACE | {"crs": "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +R=6371000"},
    "points.tif": {"crs": "EPSG:4326", "gcps": POINTS},
    "auxiliary.tif": PLACE | {"profile": "BASELINE"},
    "auxiliary.png": PLACE | {"driver": "PNG"},
    "a!b?c#é.jp2": PLACE | {"driver": "JP2OpenJPEG"},
}


@pytest.mark.parametrize("flags", PATHS)
@pytest.mark.parametrize("name", SOURCES)
def test_labels_lie_where_gdal_puts_the_image(name, flags):
    write(name, **SOURCES[name])
    run(f"{name} {flags} -o labels.tif --start-label 1")
    assert georeferencing_of(name)[0]
    assert georeferencing_of("labels.tif") == georeferencing_of(name)
    with rasterio.open("labels.tif") as labels:
        assert labels.nodata == 0


def test_an_earlier_runs_coordinate_system_does_not_linger():
    for name in "beyond-geotiff.tif", "rotated-pole.tif", "plain.tif":
        write(name, **SOURCES[name])
        run(f"{name} -n 4 -o l.tif")
        assert georeferencing_of("l.tif") == georeferencing_of(name)


def test_georeferencing_survives_in_pictures_and_through_zarr(only_extras):
    write("a.tif", **PLACE)
    only_extras("none")
    run("a.tif -n 12 -o l.zarr --overlay o.tif --mean-color m.tif")
    run("l.zarr -n 5 -o again.tif")
    assert (
        georeferencing_of("o.tif")
        == georeferencing_of("m.tif")
        == georeferencing_of("again.tif")
        == georeferencing_of("a.tif")
    )


def test_zarr_georeferencing_attributes_are_read():
    write("a.tif", RGB[..., :1], **PLACE)
    rasterio.shutil.copy("a.tif", "gdal.zarr", driver="Zarr")
    attributes = {"proj:code": "EPSG:32633", "spatial:transform": PLACE["transform"][:6]}
    zarr.create_array("attributes.zarr", data=RGB, attributes=attributes)
    group = zarr.create_group("xarray.zarr")
    zarr.create_array("xarray.zarr/image", data=RGB, attributes={"grid_mapping": "crs"})
    attributes = {
        "crs_wkt": georeferencing_of("a.tif")[0].wkt,
        "GeoTransform": "5e5 10 0 4e6 0 -10",
    }
    group.create_array("crs", shape=(), dtype="i4", attributes=attributes)
    for name in "gdal.zarr", "attributes.zarr", "xarray.zarr":
        run(f"{name} -n 5 -o l.tif")
        assert georeferencing_of("l.tif") == georeferencing_of("a.tif"), name


def test_a_world_file_is_read_or_reported_as_unread(only_extras, capsys, tmp_path):
    Image.fromarray(RGB).save("a.jpg")
    (tmp_path / "a.jgw").write_text("10\n0\n0\n-10\n500005\n3999995\n")
    run("a.jpg -n 5 -o l.tif")
    assert georeferencing_of("l.tif") == (None, PLACE["transform"], [])
    only_extras("none")
    run("a.jpg -n 5 -o l.png")
    assert ".png cannot hold the input's georeferencing" in capsys.readouterr().err
    run("a.jpg -n 5 -o l.tif")
    assert f"a.jgw, which only GDAL can read: {extra_command('geo')}" in capsys.readouterr().err
    run("a.jpg -n 5 --polygons p.geojson", status=1)
    assert "'geo' extra" in capsys.readouterr().err


def test_statistics_beside_a_file_need_no_extra(only_extras, tmp_path):
    Image.fromarray(RGB).save("a.png")
    (tmp_path / "a.png.aux.xml").write_text('<PAMDataset><PAMRasterBand band="1"/></PAMDataset>')
    only_extras("none")
    assert np.array_equal(read_image("a.png").pixels, RGB)


@pytest.mark.parametrize("source", ["sheared.tif", "point.tif", "points.tif"])
@pytest.mark.parametrize("orientation", range(2, 9))
def test_turning_an_image_upright_keeps_each_pixel_s_map_position(source, orientation):
    numbers = np.arange(HEIGHT * WIDTH, dtype=np.int32).reshape(HEIGHT, WIDTH)
    write("a.tif", **SOURCES[source])
    with tifffile.TiffFile("a.tif") as tiff:
        tags = [tag.astuple() for tag in tiff.pages[0].tags if tag.code > 33000]
    tifffile.imwrite("b.tif", numbers, extratags=[*tags, (274, "H", 1, orientation)])
    run("b.tif -n 4 -o l.tif")
    row, column = divmod(read_image("b.tif").pixels[3, 8], WIDTH)
    with rasterio.open("a.tif") as image, rasterio.open("l.tif") as labels:
        stored = rasterio.transform.xy(image.gcps[0] or image.transform, row, column)
        turned = rasterio.transform.xy(labels.gcps[0] or labels.transform, 3, 8)
    assert turned == pytest.approx(stored, rel=1e-10)
    run("b.tif --region-size 16 -o tiles.tif")
    assert read_labels("tiles.tif").shape == read_labels("l.tif").shape


@pytest.mark.parametrize("flags", PATHS)
def test_polygons_cover_their_labels_on_the_map(flags):
    write("a.tif", RGB * VALID[..., None], nodata=0, **PLACE)
    run(f"a.tif {flags} -o l.tif --polygons p.geojson")
    table = geopandas.read_file("p.geojson")
    assert table.crs == "EPSG:4326"
    assert table.is_valid.all()
    shapes = zip(table.to_crs(PLACE["crs"]).geometry, table["label"], strict=True)
    burnt = rasterio.features.rasterize(shapes, VALID.shape, -1, transform=PLACE["transform"])
    assert np.array_equal(burnt, read_labels("l.tif"))
    assert np.array_equal(burnt >= 0, VALID)


def test_polygons_of_a_plain_image_are_in_pixels_with_the_region_table(only_extras, tmp_path):
    only_extras("none")
    (tmp_path / "in").mkdir()
    Image.fromarray(RGB).save("in/a.png")
    run("in -n 12 --polygons out --regions out")
    outlines, table = geopandas.read_file("out/a.geojson"), pd.read_csv("out/a.regions.csv")
    assert outlines.total_bounds.tolist() == [0, 0, WIDTH, HEIGHT]
    assert [shape.area for shape in outlines.geometry] == table["area"].tolist()
    np.testing.assert_allclose(outlines[table.columns[1:]], table[table.columns[1:]])
