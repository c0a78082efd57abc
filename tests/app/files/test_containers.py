"""The same array gives the same pixels, axes, mask and position in every container."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray  # noqa: F401  It gives arrays their `rio`.
import SimpleITK
import xarray as xr
import zarr
from PIL import Image
from rasterio import Affine
from rasterio.enums import ColorInterp

from file_matrix import PLACE
from seedscv._app.files import open_file, open_image, read_image
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.physical_size import physical_pixel_size
from seedscv._app.files.volume import open_volume

pytestmark = [
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
    pytest.mark.filterwarnings("ignore:Use `@` matmul"),
    pytest.mark.usefixtures("empty_folder"),
]
VALUES = np.random.default_rng(0).integers(1, 120, (2, 5, 12, 14)).astype("f4")
VOLUME = VALUES[0]
PLANE = VOLUME[0]
LATITUDE = ("lat", 50 - np.arange(12.0), {"units": "degrees_north"})
LONGITUDE = ("lon", 7 + np.arange(14.0), {"units": "degrees_east"})
CONTAINERS = ["a.nc", "a.zarr"]


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(array, name):
    data = array.to_dataset(name="v")
    data.to_zarr(name) if name.endswith(".zarr") else data.to_netcdf(name, engine="scipy")


def voxels(name, **selection):
    return open_volume(Path(name), request=ReadRequest(**selection)).read().pixels[..., 0]


def in_utm(values):
    height, width = values.shape
    coordinates = {"y": 4e6 - 5 - 10 * np.arange(height), "x": 5e5 + 5 + 10 * np.arange(width)}
    array = xr.DataArray(values, coordinates, ("y", "x"))
    return array.rio.write_crs(32632).rio.write_transform()


@pytest.mark.parametrize(
    ("colours", "dtype", "nodata"),
    [(1, "u1", None), (2, "u1", None), (3, "u1", 9), (3, "f4", None), (6, "i2", 9)],
)
def test_alpha_and_no_data_through_a_vrt(colours, dtype, nodata):
    bands = np.stack([PLANE] * (colours + 1)).astype(dtype)
    bands[:-1, 0] = 9
    bands[-1, :, :4] = 0
    layout = {"dtype": bands.dtype, "nodata": nodata, "photometric": "minisblack", **PLACE}
    with rasterio.open("a.tif", "w", "GTiff", 14, 12, len(bands), **layout) as file:
        file.colorinterp = [*[ColorInterp.undefined] * colours, ColorInterp.alpha]
        file.write(bands)
    rasterio.shutil.copy("a.tif", "a.vrt", driver="VRT")
    expected = (bands[-1] != 0) & (bands[0] != nodata)
    np.testing.assert_array_equal(read_image("a.vrt").mask, expected)
    np.testing.assert_equal(tuple(read_image("a.vrt")), tuple(read_image("a.tif")))


def test_transparent_palette_colours_through_a_vrt():
    indices = (PLANE % 4).astype(np.uint8)
    picture = Image.fromarray(indices)
    picture.putpalette(range(12))
    picture.save("a.png", transparency=bytes([0, 255, 0, 100]))
    rasterio.shutil.copy("a.png", "a.vrt", driver="VRT")
    np.testing.assert_array_equal(read_image("a.vrt").mask, indices % 2)
    np.testing.assert_equal(tuple(read_image("a.vrt")), tuple(read_image("a.png")))


@pytest.mark.parametrize("name", CONTAINERS)
@pytest.mark.parametrize(
    ("time", "depth"),
    [
        (("time", {}), ("depth", {})),
        (("month", {"units": "days since 2001-01-01"}), ("lev", {"positive": "down"})),
        (("valid_time", {}), ("height", {"units": "m"})),
        (("step", {"axis": "T"}), ("plev", {"units": "hPa"})),
    ],
)
def test_time_and_depth_are_not_channels(name, time, depth):
    coordinates = [(time[0], [0.0, 1], time[1]), (depth[0], np.arange(5.0), depth[1])]
    save(xr.DataArray(VALUES, [*coordinates, LATITUDE, LONGITUDE]), name)
    assert open_file(name).axes == "TZYX"
    np.testing.assert_array_equal(voxels(name, time=1), VALUES[1])
    with pytest.raises(ValueError, match="--volume"):
        open_image(name, request=ReadRequest(time=1))


@pytest.mark.parametrize("name", CONTAINERS)
@pytest.mark.parametrize("depth", [1, 5])
def test_a_time_point_with_one_depth_or_with_bands(name, depth):
    middle = "depth" if depth == 1 else "polarisation"
    array = xr.DataArray(VALUES[:, :depth], dims=("time", middle, "lat", "lon"))
    save(array.assign_coords(lat=LATITUDE, lon=LONGITUDE), name)
    image = open_image(name, request=ReadRequest(series="v", time=1))
    np.testing.assert_array_equal(image.read_bands().pixels, np.moveaxis(VALUES[1, :depth], 0, -1))


@pytest.mark.parametrize("name", CONTAINERS)
@pytest.mark.parametrize("coordinates", ["none", "indices", "lengths"])
def test_a_volume_that_is_no_map_keeps_its_row_order(name, coordinates):
    array = xr.DataArray(VALUES, dims=("time", "z", "y", "x"))
    for axis, step in {"z": 3, "y": 0.5, "x": 0.25}.items():
        indices = np.arange(array.sizes[axis])
        if coordinates == "indices":
            array[axis] = indices
        elif coordinates == "lengths":
            array[axis] = axis, step * indices, {"units": "um"}
    save(array, name)
    np.testing.assert_array_equal(voxels(name, time=1), VALUES[1])
    spacing = {"Z": 3, "Y": 0.5, "X": 0.25} if coordinates == "lengths" else {}
    assert open_file(name).spacing == spacing


@pytest.mark.parametrize("width", [12, 14])
@pytest.mark.parametrize("order", ["time lon lat", "lat lon time", "lon lat time", "lat time lon"])
def test_netcdf_dimensions_in_any_order_are_read_north_up(order, width):
    array = xr.DataArray(VOLUME, [("time", np.arange(5.0)), LATITUDE, LONGITUDE])[..., :width]
    save(array[:, ::-1].transpose(*order.split()), "a.nc")
    image = open_image("a.nc", request=ReadRequest(time=3))
    np.testing.assert_array_equal(image.read().pixels, VOLUME[3, :, :width])
    window = image.read_window(slice(1, 4), slice(2, 9)).pixels[..., 0]
    np.testing.assert_array_equal(window, VOLUME[3, 1:4, 2:9])
    np.testing.assert_allclose(image.georeferencing.transform[:2], [[1, 0, 6.5], [0, -1, 50.5]])


@pytest.mark.parametrize(
    ("rows", "columns", "transform"),
    [
        (slice(2, None), slice(4, None), [10, 0, 500_040, 0, -10, 3_999_980]),
        (slice(None, None, 2), slice(1, None, 3), [30, 0, 500_000, 0, -20, 4_000_005]),
        (slice(3, 4), slice(4, None), [10, 0, 500_040, 0, -10, 3_999_970]),
    ],
)
def test_netcdf_coordinates_win_over_a_stale_transform(rows, columns, transform):
    save(in_utm(PLANE)[rows, columns], "a.nc")
    image = open_image("a.nc")
    np.testing.assert_allclose(image.georeferencing.transform[:2].ravel(), transform)
    np.testing.assert_array_equal(image.read().pixels, PLANE[rows, columns])


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_cropped_rotated_grid(name):
    rotated = Affine(8, 6, 5e5, 6, -8, 4e6)
    rows, columns = np.indices(PLANE.shape) + 0.5
    x, y = rotated * (columns, rows)
    array = xr.DataArray(PLANE, {"xc": (("y", "x"), x), "yc": (("y", "x"), y)}, ("y", "x"))
    save(array.rio.write_crs(32632).rio.write_transform(rotated)[2:, 3:], name)
    image = open_image(name)
    expected = (rotated * Affine.translation(3, 2))[:6]
    np.testing.assert_allclose(image.georeferencing.transform[:2].ravel(), expected)
    np.testing.assert_array_equal(image.read().pixels, PLANE[2:, 3:])


def test_uneven_netcdf_coordinates_give_no_transform():
    save(in_utm(PLANE).drop_isel(x=5), "a.nc")
    with pytest.warns(UserWarning, match="not evenly spaced"):
        assert not open_image("a.nc").georeferencing.is_georeferenced


@pytest.mark.parametrize("name", CONTAINERS)
def test_coordinates_in_kilometres_on_a_map_in_metres(name):
    array = in_utm(PLANE)
    for axis in "xy":
        array[axis] = axis, array[axis].values / 1000, {"units": "km"}
    save(array, name)
    sides, unit = physical_pixel_size(open_image(name))
    assert np.multiply(sides, {"meter": 1, "kilometer": 1000}[unit]) == pytest.approx([10, 10])


@pytest.mark.parametrize("name", CONTAINERS)
def test_degrees_without_a_coordinate_system_are_no_lengths(name):
    save(xr.DataArray(PLANE, [LATITUDE, LONGITUDE]), name)
    with pytest.raises(ValueError, match="in degrees"):
        physical_pixel_size(open_image(name))


@pytest.mark.parametrize("name", CONTAINERS)
def test_both_attributes_for_missing_values_count(name):
    values = PLANE.astype("i2")
    values[0], values[1] = -1, -2
    attributes = {"_FillValue": np.int16(-1), "missing_value": np.int16(-2)}
    save(xr.DataArray(values, [LATITUDE, LONGITUDE], attrs=attributes), name)
    np.testing.assert_array_equal(read_image(name).mask, values > 0)


def write_ome_zarr(name, values, axes, scale, translation=None):
    group = zarr.open_group(name, mode="w", zarr_format=2)
    group.create_array("0", data=values)
    steps = [{"type": "scale", "scale": scale}]
    if translation:
        steps.append({"type": "translation", "translation": translation})
    described = [
        {"name": "c", "type": "channel"} if axis == "c" else {"name": axis, "type": "space"}
        for axis in axes.lower()
    ]
    for entry, axis in zip(described, axes, strict=True):
        if axis.isupper():
            entry["unit"] = "micrometer"
    level = {"path": "0", "coordinateTransformations": steps}
    group.attrs["multiscales"] = [{"version": "0.4", "axes": described, "datasets": [level]}]


def test_an_ome_zarr_with_x_first_gives_the_same_labels(segment):
    write_ome_zarr("yx.ome.zarr", VOLUME, "cYX", [1, 4, 2], [0, 8, 6])
    write_ome_zarr("xy.ome.zarr", VOLUME.swapaxes(1, 2), "cXY", [1, 2, 4], [0, 6, 8])
    for order in "yx", "xy":
        segment(f"{order}.ome.zarr -o {order}-labels.ome.zarr")
    expected, found = (zarr.open_group(f"{order}-labels.ome.zarr") for order in ("yx", "xy"))
    np.testing.assert_array_equal(found["0"], expected["0"])
    assert dict(found.attrs) == dict(expected.attrs)


def test_an_ome_zarr_scale_of_1_without_a_unit_is_unknown():
    write_ome_zarr("a.ome.zarr", VOLUME, "zYX", [1, 4, 2])
    assert open_file("a.ome.zarr").spacing == {"Y": 4, "X": 2}


def test_a_cropped_ome_zarr_mask_is_put_at_its_translation(segment):
    write_ome_zarr("a.ome.zarr", PLANE, "YX", [4, 2], [8, 0])
    write_ome_zarr("m.ome.zarr", np.ones((6, 7), "u1"), "YX", [4, 2], [20, 10])
    assert "only part" in segment("a.ome.zarr --mask m.ome.zarr -o l.npy")
    np.testing.assert_array_equal(np.load("l.npy") >= 0, np.pad(np.ones((6, 7)), [(3, 3), (5, 2)]))


@pytest.mark.parametrize("depth", [3, 5])
def test_an_hdf5_data_set_is_a_volume_with_its_spacing(depth):
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("raw/em", data=VOLUME[:depth].astype(">i2"), compression="gzip")
        data.attrs["element_size_um"] = [2, 0.5, 0.25]
    np.testing.assert_array_equal(voxels("a.h5"), VOLUME[:depth])
    np.testing.assert_array_equal(voxels("a.h5", series="raw/em"), VOLUME[:depth])
    assert open_file("a.h5").spacing == {"Z": 2, "Y": 0.5, "X": 0.25}


def test_hdf5_data_sets_as_images():
    colour = np.moveaxis(VOLUME[:3], 0, -1)
    with h5py.File("a.h5", "w") as file:
        file.update(colour=colour, grey=PLANE, stack=VOLUME)

    def pixels(series):
        return open_image("a.h5", request=ReadRequest(series)).read().pixels

    np.testing.assert_array_equal(pixels("colour"), colour)
    np.testing.assert_array_equal(pixels("grey"), PLANE)
    with pytest.warns(UserWarning, match="--volume"):
        np.testing.assert_array_equal(pixels("stack"), np.moveaxis(VOLUME, 0, -1))


def test_hdf5_that_cannot_be_read_names_the_cause(only_extras):
    with h5py.File("a.h5", "w") as file:
        file["series"] = VALUES
    with pytest.raises(ValueError, match=r"2 or 3 dimensions.*h5py"):
        open_file("a.h5")
    only_extras("none")
    with pytest.raises(ValueError, match=r"HDF5.*'geo' extra"):
        open_file("a.h5")


def test_hdf5_in_a_compression_that_gdal_lacks_is_not_called_damaged():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("volume", data=np.zeros((8, 20, 24), np.uint8), compression="lzf")
    with pytest.raises(ValueError, match=r"a\.h5: GDAL cannot decode.*LZF.*h5py"):
        open_file("a.h5").read()


def write_mrc(values, spacing=(2.5, 3, 4.1), name="a.mrc", **words):
    """Write a file with SimpleITK, and then replace 4-byte words of its header by number."""
    image = SimpleITK.GetImageFromArray(values)
    image.SetSpacing(spacing)
    SimpleITK.WriteImage(image, name)
    header = np.memmap(name, "<i4", "r+", shape=256)
    for word, value in words.items():
        header[int(word.removeprefix("word"))] = value
    header.flush()


@pytest.mark.parametrize(("dtype", "shift"), [("u1", 100), ("i2", -60), ("u2", 4e4), ("f4", 0.5)])
def test_an_mrc_tomogram_is_a_volume_in_angstroms(tmp_path, dtype, shift):
    write_mrc(values := (VOLUME + shift).astype(dtype))
    np.testing.assert_array_equal(voxels("a.mrc"), values)
    assert physical_pixel_size(open_volume(tmp_path / "a.mrc")) == ((4.1, 3, 2.5), "angstrom")


def test_mrc_bytes_are_signed_unless_the_header_shows_otherwise():
    signed = (VOLUME - 60).astype("i1")
    write_mrc(signed.view("u1"), word20=np.float32(signed.max()).view("i4"))
    np.testing.assert_array_equal(voxels("a.mrc"), signed)
    write_mrc(signed.view("u1"), word20=0, word38=int.from_bytes(b"IMOD", "little"))
    np.testing.assert_array_equal(voxels("a.mrc"), signed.view("u1"))


def test_mrc_axis_order_and_default_spacing():
    write_mrc(VOLUME, (1, 1, 1), word16=3, word18=1)  # Its columns run along Z.
    np.testing.assert_array_equal(voxels("a.mrc"), VOLUME.T)
    assert open_file("a.mrc").spacing == {}


def test_a_big_endian_mrc_with_an_extended_header(tmp_path):
    write_mrc(VOLUME, word23=80)
    words = np.fromfile("a.mrc", "<u4").byteswap()
    words[52] = np.frombuffer(b"MAP ", "<u4")[0]
    np.insert(words, 256, [0] * 20).tofile("b.rec")
    np.testing.assert_array_equal(voxels("b.rec"), VOLUME)
    with pytest.raises(ValueError, match="truncated"):
        open_file("a.mrc")


def test_an_mrc_mode_that_cannot_be_read_names_a_converter():
    write_mrc(VOLUME, word3=101)
    with pytest.raises(ValueError, match=r"mode 101.*newstack"):
        open_file("a.mrc")
