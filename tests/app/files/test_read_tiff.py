import json
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from seedscv._app.files import read_image
from seedscv._app.files.tiff import codecs as tiff_codecs


@pytest.fixture(autouse=True, params=["imagecodecs", "no imagecodecs"])
def decoder(request, monkeypatch):
    monkeypatch.setattr(tiff_codecs, "has_imagecodecs", lambda: request.param == "imagecodecs")
    return request.param


@pytest.fixture(scope="module")
def rgb(coffee):
    return coffee[::8, ::8].copy()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def assert_reads_as(path, pixels, mask=None, **options):
    np.testing.assert_equal(tuple(read_image(path, **options)), (pixels, mask))


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "zstd"])
@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "f4", ">f4", "f8"])
@pytest.mark.parametrize(
    ("planar", "layout"), [(False, {"rowsperstrip": 16}), (True, {"tile": (32, 48)})]
)
def test_bands_come_back_exactly(path, compression, dtype, planar, layout):
    bands = np.random.default_rng(0).uniform(-3000, 3000, (50, 75, 5))
    bands = (bands if "f" in dtype else bands.astype(int)).astype(dtype)
    tifffile.imwrite(
        path,
        bands.transpose(2, 0, 1) if planar else bands,
        photometric="minisblack",
        planarconfig="separate" if planar else "contig",
        compression=compression,
        predictor=compression is not None,
        **layout,
    )
    assert_reads_as(path, bands)


@pytest.mark.parametrize("compression", ["group4", "tiff_lzw", "packbits"])
def test_black_and_white_scans(path, rgb, compression):
    Image.fromarray(rgb[..., 1] > 99).save(path, compression=compression)
    assert_reads_as(path, (rgb[..., 1] > 99) * 255)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(("compression", "tolerance"), [("lzw", 0), ("jpeg", 6)])
def test_the_orientation_tag_is_applied(path, rgb, orientation, compression, tolerance):
    tifffile.imwrite(path, rgb, compression=compression, extratags=[(274, "H", 1, orientation)])
    image = Image.fromarray(rgb)
    image.getexif()[274] = orientation
    shown = np.asarray(ImageOps.exif_transpose(image), int)
    assert np.abs(read_image(path).pixels - shown).mean() <= tolerance


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "jpeg"])
@pytest.mark.parametrize("mode", ["RGB", "CMYK", "YCbCr", "LAB"])
def test_colour_models_become_rgb(path, rgb, mode, compression):
    options = {"quality": 98} if compression == "jpeg" else {}
    Image.fromarray(rgb).convert(mode).save(path, compression=compression, **options)
    assert np.abs(read_image(path).pixels - rgb.astype(int)).mean() < 4


def test_white_is_zero(path, rgb):
    tifffile.imwrite(path, ~rgb[..., 0], photometric="miniswhite", compression="lzw")
    assert_reads_as(path, rgb[..., 0])


def test_a_fourth_sample_is_a_band_unless_it_is_marked_as_alpha(path, rgb):
    four = np.dstack([rgb, rgb[..., 0] // 128 * 255])
    tifffile.imwrite(path, four, photometric="rgb", extrasamples=["unspecified"], compression="lzw")
    assert_reads_as(path, four)
    tifffile.imwrite(path, four, photometric="rgb", extrasamples=["unassalpha"], compression="lzw")
    assert_reads_as(path, rgb, four[..., 3] > 0)


def test_premultiplied_alpha_is_undone(path):
    stored = np.uint8([[[10, 20, 30, 51], [0, 0, 0, 0], [1, 2, 3, 255]]])
    tifffile.imwrite(path, stored, photometric="rgb", extrasamples=["assocalpha"])
    assert_reads_as(path, [[[50, 100, 150], [0, 0, 0], [1, 2, 3]]], [[True, False, True]])


@pytest.mark.parametrize("no_data", ["-9999", "nan", "-3.4028234663852886e+38"])
def test_no_data_is_masked(path, rgb, no_data):
    heights = rgb[..., 0].astype(np.float32)
    heights[:4] = float(no_data)
    tifffile.imwrite(path, heights, extratags=[(42113, "s", 0, no_data)], compression="lzw")
    assert_reads_as(path, heights, np.indices(heights.shape)[0] >= 4)


def test_thumbnails_and_pyramid_levels_are_not_pages(path, rgb):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(rgb[::4, ::4], subfiletype=1, metadata=None)
        tiff.write(rgb, compression="lzw", metadata=None)
        tiff.write(rgb[::2, ::2], subfiletype=1, metadata=None)
    assert_reads_as(path, rgb)


def test_pages_are_bands_only_if_named_so_or_requested(path):
    bands = np.random.default_rng(0).integers(0, 4096, (30, 40, 6), np.uint16)
    tifffile.imwrite(path, bands)
    assert_reads_as(path, bands)
    for flavour in ("imagej", "ome"):
        tifffile.imwrite(
            path, bands.transpose(2, 0, 1), metadata={"axes": "CYX"}, **{flavour: True}
        )
        assert_reads_as(path, bands)
    tifffile.imwrite(path, bands.transpose(2, 0, 1), compression="lzw")
    assert_reads_as(path, bands, channel_axis=0)
    with pytest.raises(ValueError, match=r"multi-page TIFF \(6 pages\).*--channel-axis 0"):
        read_image(path)


def test_a_stack_with_one_directory_is_not_taken_for_its_first_page(path):
    stack = np.random.default_rng(0).integers(0, 256, (6, 30, 40), np.uint8)
    tifffile.imwrite(path, stack, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    with pytest.raises(ValueError, match="6 pages"):
        read_image(path)
    assert_reads_as(path, stack.transpose(1, 2, 0), channel_axis=0)


def test_a_stack_cut_after_its_first_page_is_refused(path, rgb):
    Image.fromarray(rgb).save(path, save_all=True, append_images=[Image.fromarray(~rgb)])
    with tifffile.TiffFile(path) as tiff:
        end = tiff.pages[1].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(ValueError, match="truncated"):
        read_image(path)


def test_damaged_compressed_data_is_refused(path, rgb):
    tifffile.imwrite(path, rgb, compression="lzw")
    path.write_bytes(path.read_bytes()[:-5000] + b"\xff" * 5000)
    with pytest.raises(ValueError, match="damaged"):
        read_image(path)


@pytest.mark.parametrize("decoder", ["really absent"], indirect=True)
def test_in_a_process_that_cannot_import_imagecodecs(tmp_path, rgb):
    depths = rgb / np.float32(7)
    tifffile.imwrite(tmp_path / "lzw", rgb, compression="lzw", predictor=True)
    tifffile.imwrite(tmp_path / "zlib", rgb, compression="zlib", predictor=True)
    tifffile.imwrite(tmp_path / "packbits", rgb, compression="packbits")
    tifffile.imwrite(tmp_path / "float", depths, photometric="rgb", compression="zlib", predictor=3)
    tifffile.imwrite(tmp_path / "jpeg", rgb, compression="jpeg")
    tifffile.imwrite(tmp_path / "lerc", rgb, compression="lerc")
    script = """
import json, os, sys
sys.modules["imagecodecs"] = sys.modules["rasterio"] = None
from seedscv._app.files import read_image
def attempt(name):
    try:
        return read_image(name).pixels.tolist()
    except ValueError as error:
        return str(error)
print(json.dumps({name: attempt(name) for name in os.listdir()}))
"""
    read = json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path))
    assert read["lzw"] == read["zlib"] == read["packbits"] == rgb.tolist()
    assert read["float"] == depths.tolist()
    assert np.abs(np.array(read["jpeg"]) - rgb).mean() < 6
    assert "pip install imagecodecs" in read["lerc"]
