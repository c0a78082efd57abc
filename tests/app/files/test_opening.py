"""Headers, the choice of the image in a file, and kinds that GDAL and Pillow do not write."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from PIL import Image, ImageOps

from file_matrix import HEIGHT, VALID, WIDTH, scene
from seedscv._app.files import as_mask, open_file, open_image, read_image

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
RGB = scene(3, "uint8")
STACK = np.moveaxis(scene(6, "uint16"), -1, 0)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_pages(*pages, **shared):
    with tifffile.TiffWriter("a.tif") as tiff:
        for pixels, options in pages:
            tiff.write(pixels, metadata=None, **shared, **options)


def write_one_strip(data, tags):
    """A TIFF around data that no library would write."""
    tags = {273: 8, 278: tags[257], 279: len(data)} | tags
    entries = [struct.pack("<HHII", code, 4, 1, tags[code]) for code in sorted(tags)]
    start = b"II*\0" + struct.pack("<I", 8 + len(data))
    Path("a.tif").write_bytes(b"".join([start, data, bytes([len(tags), 0]), *entries, bytes(4)]))


def read_with_gdal(name):
    with rasterio.open(name) as file:
        return np.moveaxis(file.read(), 0, -1), file.dataset_mask() > 0


def mean_error(pixels, expected):
    return abs(pixels.astype(float) - expected).mean()


@pytest.mark.parametrize(
    ("pages", "shared"),
    [
        ([(RGB[::4, ::4], {"subfiletype": 1}), (RGB, {})], {}),
        ([(RGB[::4, ::4], {}), (RGB, {})], {}),
        ([(RGB, {}), (RGB[::2, ::2], {}), (RGB[::4, ::4, 0], {})], {}),
        ([(RGB, {"tile": (16, 16)}), (RGB[:30, :9], {})], {}),
        ([(RGB, {}), (RGB[:40, :9], {})], {"description": "Aperio Image Library"}),
    ],
    ids=["marked thumbnail", "unmarked thumbnail", "pyramid", "tiled with a label", "slide"],
)
def test_previews_are_passed_over(pages, shared):
    write_pages(*pages, **shared)
    assert np.array_equal(read_image("a.tif").pixels, RGB)


@pytest.mark.parametrize(
    ("pages", "words"),
    [
        ([(RGB, {}), (RGB[:40], {})], "2 pages of different sizes"),
        ([(RGB[::2, ::2], {}), (RGB, {})], "2 pages of different sizes"),
        ([(RGB, {}), (RGB[..., 0], {})], "2 pages of different sizes or types"),
        ([(RGB, {}), (RGB[::4, ::4], {"subfiletype": 1}), (RGB, {})], "2 pages.*--volume"),
        ([(STACK[0], {"photometric": "CFA"})], "raw file"),
        ([(RGB, {"extratags": [(50706, "B", 4, b"\1\4\0\0")]})], "raw file"),
        ([(RGB[::4, ::4], {"subfiletype": 1})], "only a preview"),
        ([(STACK[0].astype("c8"), {})], "complex64 values"),
    ],
)
def test_what_is_not_one_image_is_refused_from_its_header(pages, words, extras):
    write_pages(*pages)
    with pytest.raises(ValueError, match=words):
        open_image("a.tif")


def test_directories_in_a_loop_do_not_hang():
    write_one_strip(bytes(10), {256: 3, 257: 3, 258: 8, 262: 1})
    data = Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(data[:-4] + data[4:8])
    with pytest.raises(ValueError, match="loop"):
        open_image("a.tif")


def test_the_first_of_several_ome_images_is_read_with_a_warning():
    with tifffile.TiffWriter("a.tif", ome=True) as tiff:
        for pixels in RGB[::4, ::4], RGB[:40], ~RGB:
            tiff.write(pixels)
    with pytest.warns(UserWarning, match="holds 2 images"):
        assert np.array_equal(read_image("a.tif").pixels, RGB[:40])


def write_ome_zarr(data, axes, scale):
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    axes = [{"name": name, "unit": "nanometer" if name == "z" else "micrometer"} for name in axes]
    pyramid = {"multiscales": [{"axes": axes, "datasets": [level]}]}
    zarr.create_group("a.zarr", attributes={"ome": pyramid})
    zarr.create_array("a.zarr/0", data=data)


def test_axes_and_spacing_of_stacks():
    notes = {"axes": "ZYX", "spacing": 2, "unit": "um"}
    tifffile.imwrite("imagej.tif", STACK, imagej=True, resolution=(2, 4), metadata=notes)
    notes = {"axes": "ZYX", "PhysicalSizeZ": 2000, "PhysicalSizeZUnit": "nm"}
    notes |= {"PhysicalSizeY": 0.25, "PhysicalSizeX": 0.5}
    tifffile.imwrite("ome.tif", STACK, ome=True, metadata=notes)
    write_ome_zarr(STACK, "zyx", [2000, 0.25, 0.5])
    tifffile.imwrite("tiles.tif", STACK, volumetric=True, tile=(2, 16, 16), metadata=None)
    for name in "imagej.tif", "ome.tif", "a.zarr", "tiles.tif":
        stored = open_file(name)
        assert (stored.shape, stored.dtype, stored.axes) == (STACK.shape, STACK.dtype, "ZYX")
        assert stored.spacing == ({} if name == "tiles.tif" else {"Z": 2, "Y": 0.25, "X": 0.5})
        assert np.array_equal(stored.read().pixels, STACK)
        with pytest.raises(ValueError, match=r"stack.*--volume"):
            open_image(name)
        assert np.array_equal(read_image(name, 0).pixels, np.moveaxis(STACK, 0, -1))


@pytest.mark.parametrize(
    ("axes", "shape"),
    [("tyx", (3,)), ("tczyx", (1, 1, 3)), ("tczyx", (3, 1, 1)), ("czyx", (2, 3))],
)
def test_depth_and_time_are_not_channels(axes, shape):
    write_ome_zarr(STACK[: np.prod(shape)].reshape(*shape, HEIGHT, WIDTH), axes, [1] * len(axes))
    with pytest.raises(ValueError, match=r"stack.*--volume"):
        open_image("a.zarr")


@pytest.mark.parametrize("axes", ["zyx", "cyx", "tczyx"])
def test_axes_of_length_one_are_dropped(axes):
    write_ome_zarr(STACK[0].reshape(*[1] * (len(axes) - 2), HEIGHT, WIDTH), axes, [1] * len(axes))
    assert np.array_equal(read_image("a.zarr").pixels, STACK[0])


def test_unnamed_arrays_that_may_be_stacks_need_a_channel_axis():
    for shape in (40, 64, 64), (8, 50, 70):
        np.save("a.npy", np.zeros(shape, np.uint8))
        with pytest.raises(ValueError, match="--volume"):
            open_image("a.npy")
        assert open_image("a.npy", -1).channels == shape[2]
    np.save("a.npy", np.zeros((40, 50, 70), np.uint8))
    with pytest.warns(UserWarning, match="volume"):
        assert open_image("a.npy").channels == 70


@pytest.mark.parametrize("order", "CF")
def test_a_window_of_an_array_equals_its_slice(order):
    np.save("a.npy", np.asarray(STACK, ">u2", order))
    pixels, mask = open_image("a.npy", 0).sliceable()
    assert np.array_equal(pixels[7:30, 40:], STACK[:, 7:30, 40:].transpose(1, 2, 0))
    assert mask is None


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_window_of_a_rotated_image_equals_its_slice(orientation):
    tags = [(274, "H", 1, orientation)]
    tifffile.imwrite(
        "a.tif", np.dstack([RGB, VALID * np.uint8(9)]), extrasamples=[2], extratags=tags
    )
    image = open_image("a.tif")
    for lazy, whole in zip(image.sliceable(), image.read(), strict=True):
        assert np.array_equal(lazy[3:40, 9:33], whole[3:40, 9:33])


def test_limits_are_checked_before_any_pixel_is_read():
    layout = {"photometric": "minisblack", "planarconfig": "contig", "bigtiff": True}
    tifffile.imwrite("a.tif", shape=(3000, 2000, 4097), dtype="u1", **layout)
    np.lib.format.open_memmap("a.npy", "w+", "u1", (3000, 2000, 4097))
    for path in Path("a.tif"), Path("a.npy"):
        with pytest.raises(ValueError, match="4,097 channels, over the limit of 4096"):
            open_image(path)
        path.unlink()


@pytest.mark.parametrize("declared", ["-3.40282e+38", "-3.4028234663852886e+38", "-9999.9", "1e-9"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_no_data_is_matched_as_gdal_matches_it(declared, dtype, only_extras):
    only_extras("none")
    heights = scene(1, dtype)[..., 0]
    heights[0, :6] = [np.finfo("f4").min, -9999.9, np.float32(-9999.9), -9999.8, 1e-9, 0]
    tifffile.imwrite("a.tif", heights, extratags=[(42113, "s", 0, declared)])
    mask = read_image("a.tif").mask
    assert np.array_equal(np.ones_like(VALID) if mask is None else mask, read_with_gdal("a.tif")[1])


def test_fax_is_decoded_by_libtiff_whatever_is_installed(extras):
    # Group 4: a row with a black run of length 0 in its white, and a row that passes over it.
    codes = "001 1000 0000110111 001 1011 10 1  0001 1 1 1  000000000001 000000000001"
    bits = codes.replace(" ", "")
    write_one_strip(np.packbits(list(map(int, bits))).tobytes(), {256: 16, 257: 2, 259: 4, 262: 0})
    assert read_image("a.tif").pixels.tolist() == [[255] * 7 + [0] * 3 + [255] * 6] * 2


@pytest.mark.parametrize("orientation", [1, 7])
def test_old_style_jpeg(extras, orientation):
    image = Image.fromarray(RGB)
    image.save(file := io.BytesIO(), "JPEG", quality=95)
    header = file.getvalue().index(b"\xff\xda")
    tags = {256: WIDTH, 257: HEIGHT, 258: 8, 259: 6, 262: 6, 274: orientation, 277: 3, 513: 8}
    write_one_strip(
        file.getvalue(), tags | {273: 8 + header, 279: file.tell() - header, 514: header}
    )
    image.getexif()[274] = orientation
    assert mean_error(read_image("a.tif").pixels, ImageOps.exif_transpose(image)) < 6


def test_subsampled_ycbcr_takes_gdal(extras):
    blocks = bytes([60, 90, 120, 150, 100, 170] * 6)  # four of Y, and then Cb and Cr
    write_one_strip(blocks, {256: 6, 257: 4, 258: 8, 259: 1, 262: 6, 277: 3})
    if "geo" in extras:
        expected = Image.new("YCbCr", (1, 1), (150, 100, 170)).convert("RGB").getpixel((0, 0))
        assert mean_error(read_image("a.tif").pixels[1::2, 1::2], expected) < 1
    else:
        with pytest.raises(ValueError, match="'geo' extra"):
            read_image("a.tif")


def test_gdal_decodes_the_chosen_page_without_converting_cmyk(only_extras):
    inks = np.asarray(Image.fromarray(RGB).convert("CMYK"))
    pages = (inks[::4, ::4], {"subfiletype": 1}), (inks, {})
    write_pages(*pages, photometric="separated", compression="lerc")
    only_extras("geo")
    assert np.array_equal(read_image("a.tif").pixels, RGB)


def test_a_missing_codec_is_named_and_not_reported_as_damage(extras):
    tifffile.imwrite("a.tif", RGB, compression="png")
    if "imagecodecs" in extras:
        assert np.array_equal(read_image("a.tif").pixels, RGB)
    else:
        with pytest.raises(ValueError, match=r"PNG compression.*pip install imagecodecs"):
            read_image("a.tif")
    write_one_strip(bytes(9), {256: 3, 257: 3, 258: 8, 259: 40404, 262: 1})
    with pytest.raises(ValueError, match=r"40404 compression.*no decoder"):
        read_image("a.tif")


def test_12_bit_jpeg_in_a_tiff(only_extras):
    only_extras("imagecodecs")
    deep = scene(3, "uint16", 12)
    tifffile.imwrite("a.tif", deep, compression="jpeg", compressionargs={"level": 98})
    assert mean_error(read_image("a.tif").pixels, deep) < 80


@pytest.mark.parametrize("bands", [1, 3, 5])
@pytest.mark.parametrize("codec", ["jp2", "j2k"])
def test_a_truncated_jpeg_2000_is_refused(extras, bands, codec):
    data = imagecodecs.jpeg2k_encode(scene(bands, "uint8"), codecformat=codec)
    for share in 0.02, 0.6:
        Path("a").write_bytes(data[: int(len(data) * share)])
        with pytest.raises(ValueError, match=r"truncated|'geo' extra"):
            read_image("a")


def test_png_with_its_exif_after_the_pixels():
    exif = Image.Exif()
    exif[274] = 3
    Image.fromarray(RGB).save(file := io.BytesIO(), "PNG", exif=exif)
    data = file.getvalue()
    start, stop = data.index(b"eXIf") - 4, data.index(b"IDAT") - 4
    Path("a.png").write_bytes(data[:start] + data[stop:-12] + data[start:stop] + data[-12:])
    assert np.array_equal(read_image("a.png").pixels, RGB[::-1, ::-1])


def test_black_on_a_transparent_layer_is_a_mask_by_window_too():
    tifffile.imwrite("a.tif", np.dstack([0 * RGB, VALID * np.uint8(255)]), extrasamples=[2])
    assert np.array_equal(as_mask(open_image("a.tif"))[10:, 20:], VALID[10:, 20:])


@pytest.mark.parametrize(
    ("options", "roles", "color"),
    [
        ({"photometric": "RGB"}, None, "auto"),
        ({"photometric": "MINISBLACK"}, None, "raw"),
        ({"photometric": "MINISBLACK"}, ["blue", "green", "red", "undefined"], "bgr"),
        ({"photometric": "MINISBLACK"}, ["red", "green", "blue", "undefined"], "auto"),
        ({"driver": "JP2OpenJPEG", "codec": "JP2"}, None, "raw"),
    ],
)
def test_the_declared_band_colours_set_the_default_color(options, roles, color):
    profile = {"driver": "GTiff", "width": WIDTH, "height": HEIGHT, "count": 4, "dtype": "uint16"}
    with rasterio.open("a", "w", **profile | options) as file:
        file.write(STACK[:4])
        if roles:
            file.colorinterp = [rasterio.enums.ColorInterp[role] for role in roles]
    assert open_file("a").color == color
