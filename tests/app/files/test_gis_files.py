"""GDAL's formats and xarray's stores, compared with rasterio, rioxarray and GeoPandas."""

import os
import shutil
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.features
import rasterio.shutil
import rioxarray  # noqa: F401  It gives arrays their `rio`.
import xarray as xr
import zarr
from rasterio import Affine
from rasterio.rpc import RPC
from rasterio.vrt import WarpedVRT

from file_matrix import COLUMNS, HEIGHT, PLACE, ROWS, VALID, WIDTH, scene, write_raster
from seedscv._app.cli.main import main
from seedscv._app.files import open_image, read_image
from seedscv._app.files.interface.request import ReadRequest

pytestmark = [
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
    pytest.mark.filterwarnings("ignore:Use `@` matmul"),  # Older versions of affine lack it.
]
HEIGHTS = scene(1, "float32")[..., 0]


def read_labels_checking_position(transform=PLACE["transform"], crs=PLACE["crs"]):
    with rasterio.open("l.tif") as file:
        assert file.transform[:6] == pytest.approx(transform[:6], rel=1e-7, abs=1e-6)
        assert file.crs == crs
        return file.read(1)


def converted(name, driver, pixels=HEIGHTS, **options):
    write_raster("source.tif", pixels, **PLACE, **options)
    rasterio.shutil.copy("source.tif", name, driver=driver)


@pytest.mark.parametrize("dtype", ["int16", "float32"])
@pytest.mark.parametrize(
    ("name", "driver"),
    {
        "a.vrt": "VRT",
        "a.img": "HFA",
        "a.dat": "ENVI",
        "a.bil": "EHdr",
        "a.nc": "netCDF",
        "a.asc": "AAIGrid",
        "a.gpkg": "GPKG",
        "a.sdat": "SAGA",
        "a.pix": "PCIDSK",
    }.items(),
)
def test_gdal_formats_keep_values_mask_and_georeferencing(
    segment, assert_means, name, driver, dtype
):
    converted(name, driver, np.where(VALID, HEIGHTS, -9999).astype(dtype), nodata=-9999)
    segment(f"{name} -o l.tif --regions r.csv")
    with rasterio.open(name) as file:
        values, labels = (
            file.read(1, masked=True),
            read_labels_checking_position(file.transform, file.crs),
        )
    np.testing.assert_array_equal(labels < 0, np.ma.getmaskarray(values))
    assert_means(labels, values.data)
    pixels, _ = open_image(name).sliceable()
    np.testing.assert_array_equal(pixels[20:, 40:55][..., 0], values.data[20:, 40:55])


def test_envi_opens_by_either_file_and_is_refused_if_truncated(segment, assert_means, only_extras):
    os.mkdir("in")
    converted("in/cube", "ENVI", bands := scene(6, "float32"))
    segment("in/cube.hdr -o l.tif --regions r.csv")
    assert_means(read_labels_checking_position(), *np.moveaxis(bands, -1, 0))
    segment("in -o out --format tif")
    assert os.listdir("out") == ["cube.tif"]
    os.truncate("in/cube", bands.nbytes // 2)
    assert "truncated" in segment("in/cube -o l.tif", status=1)
    only_extras("none")
    assert "'geo' extra" in segment("in/cube -o l.tif", status=1)


def test_palettes_alpha_and_colours_through_gdal(segment):
    rgb = scene(3, "uint8")
    converted(
        "a.vrt", "VRT", np.dstack([rgb, VALID * np.uint8(255)]), photometric="RGB", alpha="YES"
    )
    np.testing.assert_equal(tuple(read_image("a.vrt")), (rgb, VALID))
    assert open_image("a.vrt").color == "auto"
    write_raster("b.img", rgb[..., 0], "HFA")
    with rasterio.open("b.img", "r+") as file:
        file.write_colormap(1, {n: (n, 255 - n, 7, 255) for n in range(256)})
    np.testing.assert_array_equal(read_image("b.img").pixels[..., 1], 255 - rgb[..., 0])


def test_a_vrt_s_sources_are_protected_and_must_exist(segment, assert_means):
    write_raster("a.tif", HEIGHTS, **PLACE)
    with rasterio.open("a.tif") as file, WarpedVRT(file, crs="EPSG:4326", nodata=-999) as warped:
        rasterio.shutil.copy(warped, "inner.vrt", driver="VRT")
        values, transform = warped.read(1), warped.transform
    rasterio.shutil.copy("inner.vrt", "outer.vrt", driver="VRT")
    segment("outer.vrt -o l.tif --regions r.csv")
    assert_means(read_labels_checking_position(transform, "EPSG:4326"), values)
    assert "overwrite the input" in segment("outer.vrt -o a.tif", status=1)
    assert main(["segment", "outer.vrt", "--region-size", "16", "-o", "a.tif"]) == 1
    os.remove("a.tif")
    assert "a.tif, which is missing" in segment("outer.vrt -o l.tif", status=1)


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.vrt", "a.nc"])
def test_scale_and_offset_apply(segment, assert_means, name):
    numbers = scene(1 if name == "a.nc" else 3, "uint16", 12) * VALID[..., None]
    scales, offsets = [0.5, 0.01, 2][: numbers.shape[2]], [-3, 0, 1e6][: numbers.shape[2]]
    write_raster("a.tif", numbers, nodata=0, **PLACE)
    with rasterio.open("a.tif", "r+") as file:
        file.scales, file.offsets = scales, offsets
    if name != "a.tif":
        rasterio.shutil.copy(
            "a.tif", name, driver={"g": "PNG", "t": "VRT", "c": "netCDF"}[name[-1]]
        )
    segment(f"{name} -o l.tif --regions r.csv")
    np.testing.assert_array_equal(read_labels_checking_position() >= 0, VALID)
    assert_means(read_labels_checking_position(), *np.moveaxis(numbers * scales + offsets, -1, 0))
    hole = int(numbers[-1, -1, 0])
    assert main(f"segment {name} --region-size 16 --nodata {hole} -qo l.tif".split()) == 0
    assert (read_labels_checking_position()[-1, -1] < 0) == (name == "a.nc")


@pytest.mark.parametrize("name", ["source.tif", "a.vrt", "a.img", "a.jp2", "a.zarr"])
def test_no_data_is_masked_in_each_band_separately(segment, name):
    bands = scene(3, "int16")
    bands[~VALID], bands[-5:, :, 1] = -9999, -9999
    if name == "a.zarr":
        zarr.create_array(name, data=bands, attributes={"_FillValue": -9999})
    elif name == "a.jp2":
        write_raster(name, bands, "JP2OpenJPEG", nodata=-9999, QUALITY=100, REVERSIBLE="YES")
    else:
        converted(
            name.replace("source", "b"), {"img": "HFA"}.get(name[-3:], "VRT"), bands, nodata=-9999
        )
    values = open_image(name).read_masked()
    np.testing.assert_equal((values.data, values.mask), (bands, bands == -9999))
    np.testing.assert_array_equal(read_image(name).mask, VALID)


@pytest.mark.parametrize("name", ["a.tif", "outside.tif", "a.vrt"])
def test_an_overview_is_a_level(segment, assert_means, name):
    for path in "a.tif", "outside.tif":
        write_raster(path, np.where(VALID, HEIGHTS, -999), nodata=-999, **PLACE)
        with rasterio.Env(TIFF_USE_OVR=path != "a.tif"), rasterio.open(path, "r+") as file:
            file.build_overviews([2, 4])
    big = np.kron(np.where(VALID, HEIGHTS, -999), np.ones((8, 8), "f4"))
    if name == "a.vrt":  # GDAL lends a VRT its source's overviews only if they are large.
        write_raster("b.tif", big, nodata=-999, **PLACE)
        with rasterio.open("b.tif", "r+") as file:
            file.build_overviews([2])
        rasterio.shutil.copy("b.tif", name, driver="VRT")
    segment(f"{name} --select level=1 -o l.tif --regions r.csv")
    with rasterio.open(name, overview_level=0) as file:
        assert_means(labels := read_labels_checking_position(file.transform), file.read(1))
        np.testing.assert_array_equal(labels >= 0, file.read_masks(1) > 0)
    assert "no level=5" in segment(f"{name} --select level=5 -o l.tif", status=1)


def labelled(values=HEIGHTS, transform=PLACE["transform"], crs=PLACE["crs"]):
    x, y = transform * (COLUMNS + 0.5, ROWS + 0.5)
    coordinates = {"x": x[0], "y": y[:, 0]}
    if transform.b:
        coordinates = {"xc": (("y", "x"), x), "yc": (("y", "x"), y)}
    array = xr.DataArray(values, coordinates, ("band", "y", "x")[-values.ndim :], "height")
    return array.rio.write_crs(crs).rio.write_transform(transform)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "cut",
    [
        {"x": slice(9, 60), "y": slice(4, None)},
        {"x": slice(1, None, 2)},
        {"y": slice(None, None, -1)},
    ],
    ids=["cropped", "thinned", "flipped"],
)
def test_coordinates_win_over_a_stale_transform(segment, version, cut):
    (array := labelled().isel(cut)).to_dataset().to_zarr("a.zarr", zarr_format=version)
    for name in "a.zarr", "a.zarr/height":
        segment(f"{name} -o l.zarr")
        segment("l.zarr -o l.tif")
        assert read_labels_checking_position(array.rio.transform(recalc=True)).shape == array.shape


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("has_attributes", [False, True])
def test_a_cropped_netcdf_is_read_north_up(segment, assert_means, step, has_attributes):
    array = labelled()[4:, 9:60]
    stored = array.rio.write_coordinate_system() if has_attributes else array
    stored[::step].to_netcdf("a.nc", engine="scipy")
    segment("a.nc -o l.tif --regions r.csv")
    assert_means(read_labels_checking_position(array.rio.transform(recalc=True)), array.values)


def test_rotated_transposed_rounded_and_uneven_coordinates(segment):
    sheared = Affine(10, 2, 5e5, 1, -10, 4e6)
    labelled(transform=sheared)[4:, 9:].to_zarr("rotated.zarr")
    segment("rotated.zarr -o l.tif")
    read_labels_checking_position(sheared * Affine.translation(9, 4))
    labelled().T.to_zarr("transposed.zarr")
    segment("transposed.zarr -o l.tif")
    assert read_labels_checking_position(PLACE["transform"] * Affine(0, 1, 0, 1, 0, 0)).shape == (
        WIDTH,
        HEIGHT,
    )
    fine = labelled(transform=(degrees := Affine(1e-3, 0, 120.1, 0, -1e-3, 45.3)), crs="EPSG:4326")
    fine.assign_coords(x=fine.x.astype("f4"), y=fine.y.astype("f4")).to_zarr("rounded.zarr")
    segment("rounded.zarr -o l.tif")
    read_labels_checking_position(degrees, "EPSG:4326")
    labelled().drop_isel(x=5).to_zarr("uneven.zarr")
    assert "not evenly spaced" in segment("uneven.zarr -o l.tif")
    read_labels_checking_position(Affine.identity(), None)


def test_a_grid_mapping_by_its_parameters_alone(segment):
    array = labelled()
    for name in "crs_wkt", "spatial_ref", "GeoTransform":
        del array.spatial_ref.attrs[name]
    array.to_zarr("a.zarr")
    segment("a.zarr -o l.tif")
    read_labels_checking_position()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "int16", "scale_factor": 0.1, "add_offset": 100, "_FillValue": -32768},
        {"dtype": "uint16", "add_offset": -400, "_FillValue": 0},
        {
            "dtype": "int16",
            "scale_factor": 0.02,
            "add_offset": -400,
            "_FillValue": -1,
            "_Unsigned": "true",
        },
        {"dtype": "int32", "missing_value": -9999},
        {"dtype": "float32", "_FillValue": -9999.0},
        {"dtype": "float64"},
    ],
)
def test_values_are_those_that_xarray_reads(segment, assert_means, version, encoding):
    array = labelled(np.where(VALID, np.moveaxis(scene(2, "float64"), -1, 0), np.nan))
    array.encoding |= encoding
    array.to_zarr("a.zarr", zarr_format=version)
    segment("a.zarr -o l.tif --regions r.csv")
    np.testing.assert_array_equal(read_labels_checking_position() >= 0, VALID)
    assert_means(read_labels_checking_position(), *xr.open_zarr("a.zarr")["height"].values)


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_a_variable_and_a_time_point_are_chosen(segment, name):
    days = xr.concat(
        [labelled() + n for n in range(3)], pd.date_range("2020", periods=3, name="time")
    )
    both = xr.Dataset({"height": days, "rain": 2 * days}).rio.write_crs(PLACE["crs"])
    both.to_zarr(name) if name == "a.zarr" else both.to_netcdf(name, engine="scipy")
    assert "0: height; 1: rain" in segment(f"{name} -o l.tif", status=1)
    assert "--select time=0" in segment(f"{name} --select series=rain -o l.tif", status=1)
    segment(f"{name} --select series=rain,time=2 -o l.tif")
    read_labels_checking_position()
    pixels = open_image(name, request=ReadRequest("1", 2)).read().pixels
    np.testing.assert_array_equal(pixels, 2 * (HEIGHTS + 2))
    if name == "a.nc":
        os.truncate(name, int(0.8 * os.path.getsize(name)))
        assert "truncated" in segment(f"{name} --select series=rain,time=2 -o l.tif", status=1)


def test_a_vrt_over_raw_values_and_into_an_archive(segment):
    os.mkdir("in")
    HEIGHTS.tofile("in/values")
    write_raster("a.tif", HEIGHTS)
    shutil.make_archive("a", "zip", base_dir="a.tif")
    zipped = "<SimpleSource><SourceFilename>/vsizip/a.zip/a.tif</SourceFilename></SimpleSource>"
    for band in 'subClass="VRTRawRasterBand"><SourceFilename>values</SourceFilename>', f">{zipped}":
        Path("in/a.vrt").write_text(
            f'<VRTDataset rasterXSize="{WIDTH}" rasterYSize="{HEIGHT}">'
            f'<VRTRasterBand dataType="Float32" band="1" {band}</VRTRasterBand></VRTDataset>',
            encoding="utf-8-sig",
        )
        np.testing.assert_array_equal(read_image("in/a.vrt").pixels, HEIGHTS)


@pytest.mark.parametrize("options", [{"RPB": "YES"}, {"RPCTXT": "YES"}])
def test_a_sensor_model_beside_the_image_is_kept(segment, options):
    ones = dict.fromkeys(["height_scale", "lat_scale", "long_scale", "line_scale", "samp_scale"], 9)
    zeros = dict.fromkeys(["height_off", "lat_off", "long_off", "line_off", "samp_off"], 3)
    terms = {f"{a}_{b}_coeff": [1, *range(19)] for a in ("line", "samp") for b in ("num", "den")}
    write_raster(
        "a.tif", HEIGHTS, rpcs=RPC(**ones, **zeros, **terms), profile="BASELINE", **options
    )
    Path("a.tif.aux.xml").unlink(missing_ok=True)
    segment("a.tif -o l.tif")
    with rasterio.open("l.tif") as labels:
        assert (ones | zeros | terms).items() <= labels.rpcs.to_dict().items()


@pytest.mark.parametrize("name", ["a.tfw", "a.TFW", "a.tifw", "a.wld"])
def test_a_world_file_completes_a_coordinate_system(segment, name):
    write_raster("a.tif", HEIGHTS, crs=PLACE["crs"])
    Path(name).write_text("10\n0\n0\n-10\n500005\n3999995\n")
    segment("a.tif -o l.tif")
    read_labels_checking_position()


@pytest.mark.parametrize("flag", ["-o l.tif", "-o l.png", "--overlay l.tif"])
def test_replacing_an_output_removes_its_gdal_sidecars(segment, flag):
    write_raster("a.tif", HEIGHTS, **PLACE)
    segment(f"a.tif {flag}")
    name = flag.split()[1]
    for ending in ".ovr", ".aux.xml", ".msk":
        Path(name + ending).write_text("of the earlier file")
    segment(f"a.tif {flag}")
    assert sorted(os.listdir()) == ["a.tif", name]


@pytest.mark.parametrize("crs", [PLACE["crs"], 'LOCAL_CS["site",UNIT["metre",1]]', None])
def test_a_geopackage_is_in_the_image_s_own_system(segment, crs):
    write_raster("a.tif", np.where(VALID, HEIGHTS, np.nan), crs=crs, transform=PLACE["transform"])
    for _ in range(2):
        assert segment("a.tif -o l.tif --polygons p.gpkg --regions r.csv") == ""
    frame, table = geopandas.read_file("p.gpkg"), pd.read_csv("r.csv").drop(columns="file")
    assert frame.crs == crs if crs in (None, PLACE["crs"]) else frame.crs.name == "site"
    np.testing.assert_allclose(frame[table.columns], table)
    shapes = zip(frame.geometry, frame["label"], strict=True)
    burnt = rasterio.features.rasterize(shapes, VALID.shape, -1, transform=PLACE["transform"])
    np.testing.assert_array_equal(burnt, read_image("l.tif").pixels)
    if crs is None:
        assert "GeoJSON is in pixels" in segment("a.tif --polygons p.geojson")
