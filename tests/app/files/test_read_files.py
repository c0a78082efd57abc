import io
import os
import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from seedscv._app.files import read_image, read_labels, read_mask


@pytest.fixture(scope="module")
def rgb(coffee):
    return coffee[::8, ::8].copy()


def png_bytes(width, height, depth, colour_type, rows):
    """A PNG built from its parts, for the kinds that Pillow does not write."""

    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + zlib.crc32(kind + data).to_bytes(4)

    header = struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, 0)
    data = zlib.compress(b"".join(b"\0" + row for row in rows), 1)
    return (
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", data) + chunk(b"IEND", b"")
    )


def assert_reads_as(path, pixels, mask=None, **options):
    picture = read_image(path, **options)
    np.testing.assert_array_equal(picture.pixels, pixels, strict=True)
    np.testing.assert_array_equal(picture.mask, mask)


@pytest.mark.parametrize("name", ["a.png", "A.PNG", "wrong.jpg", "wrong.npy", "none", "é 写真.tif"])
@pytest.mark.parametrize("kind", ["PNG", "BMP", "WEBP", "TIFF", "PPM"])
def test_the_format_is_found_from_the_content_not_the_name(tmp_path, rgb, kind, name):
    Image.fromarray(rgb).save(tmp_path / name, kind, lossless=True)
    assert_reads_as(tmp_path / name, rgb)


@pytest.mark.parametrize("suffix", ["png", "gif", "bmp", "tif"])
def test_a_palette_gives_colours_as_an_image_and_indices_as_labels(tmp_path, rgb, suffix):
    image, path = Image.fromarray(rgb).quantize(50), tmp_path / f"a.{suffix}"
    image.save(path, optimize=False)
    assert_reads_as(path, np.asarray(image.convert("RGB")))
    np.testing.assert_array_equal(read_labels(path), np.asarray(image))


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
def test_grey_and_black_and_white(tmp_path, rgb, suffix):
    grey, path = rgb[..., 1], tmp_path / f"a.{suffix}"
    Image.fromarray(grey).save(path)
    assert_reads_as(path, grey)
    Image.fromarray(grey > 99).save(path)
    assert_reads_as(path, (grey > 99) * np.uint8(255))


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("channels", [slice(None), 1], ids=["colour", "grey"])
def test_only_fully_transparent_pixels_are_masked(tmp_path, rgb, suffix, channels):
    alpha, path = np.full(rgb.shape[:2], 255, np.uint8), tmp_path / f"a.{suffix}"
    Image.fromarray(np.dstack([rgb[..., channels], alpha])).save(path)
    assert_reads_as(path, rgb[..., channels])
    alpha[:5], alpha[5:9] = 0, 1
    Image.fromarray(np.dstack([rgb[..., channels], alpha])).save(path)
    assert_reads_as(path, rgb[..., channels], alpha > 0)


def test_a_transparent_colour_or_palette_entry_is_masked(tmp_path, rgb):
    keyed, path = rgb.copy(), tmp_path / "a.png"
    keyed[:5] = (255, 0, 255)
    Image.fromarray(keyed).save(path, transparency=(255, 0, 255))
    assert_reads_as(path, keyed, np.indices(rgb.shape[:2])[0] >= 5)
    palette = Image.fromarray(rgb).quantize(8)
    palette.save(path, transparency=3)
    assert_reads_as(path, np.asarray(palette.convert("RGB")), np.asarray(palette) != 3)


@pytest.mark.parametrize(("colour_type", "channels"), [(0, 1), (4, 2), (2, 3), (6, 4)])
def test_16_bit_png_keeps_every_bit(tmp_path, colour_type, channels):
    samples = np.random.default_rng(0).integers(1, 4096, (9, 11, channels), np.uint16)
    samples[0, :, -1] = 0
    rows = [row.astype(">u2").tobytes() for row in samples]
    (tmp_path / "a.png").write_bytes(png_bytes(11, 9, 16, colour_type, rows))
    pixels = samples[..., :3] if channels > 2 else samples[..., 0]
    assert_reads_as(tmp_path / "a.png", pixels, None if channels % 2 else samples[..., -1] > 0)


def test_16_bit_ppm_keeps_every_bit(tmp_path, rgb):
    deep = rgb.astype(np.uint16) * 16 + 5
    (tmp_path / "a.ppm").write_bytes(b"P6 75 50 65535\n" + deep.astype(">u2").tobytes())
    assert_reads_as(tmp_path / "a.ppm", deep)


@pytest.mark.parametrize("orientation", range(10))
@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
def test_exif_rotation_is_applied(tmp_path, rgb, suffix, orientation):
    exif, path = Image.Exif(), tmp_path / f"a.{suffix}"
    exif[274] = orientation
    image = Image.fromarray(rgb if suffix == "jpg" else np.dstack([rgb, rgb[..., 0] // 128 * 255]))
    image.save(path, exif=exif)
    with Image.open(path) as saved:
        shown = np.asarray(ImageOps.exif_transpose(saved))
    assert shown.shape[:2] == ((75, 50) if 5 <= orientation <= 8 else (50, 75))
    assert_reads_as(path, shown[..., :3], None if suffix == "jpg" else shown[..., 3] > 0)


def test_progressive_phone_and_badly_tagged_jpegs_equal_the_plain_one(tmp_path, rgb):
    image, path = Image.fromarray(rgb), tmp_path / "a.jpg"
    image.save(path)
    plain = read_image(path).pixels
    image.save(path, progressive=True)
    assert_reads_as(path, plain)
    image.save(path, "MPO", save_all=True, append_images=[image.reduce(4)])
    assert_reads_as(path, plain)
    image.save(path, exif=b"Exif\0\0garbage")
    assert_reads_as(path, plain)


@pytest.mark.parametrize("profile", [None, b"not a profile"])
def test_cmyk_jpeg_is_not_inverted(tmp_path, rgb, profile):
    Image.fromarray(rgb).convert("CMYK").save(tmp_path / "a.jpg", quality=98, icc_profile=profile)
    assert np.abs(read_image(tmp_path / "a.jpg").pixels - rgb.astype(int)).mean() < 2


def test_cmyk_goes_through_its_profile(tmp_path):
    # A minimal profile: no colour gives white, cyan gives mid-grey, and all else gives black.
    matrix, ramp = (np.eye(3) * 65536).astype(">i4").tobytes(), bytes(range(256))
    corners = b"".join(bytes([{0: 255, 8: 128}.get(inks, 0), 128, 128]) for inks in range(16))
    table = b"mft1\0\0\0\0\4\3\2\0" + matrix + ramp * 4 + corners + ramp * 3
    header = struct.pack(">I4x4s12s12x4s88x", 144 + len(table), b"\2", b"prtrCMYKLab ", b"acsp")
    profile = header + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table
    for name in ("a.jpg", "a.tif"):
        Image.new("CMYK", (8, 8), (255, 0, 0, 0)).save(tmp_path / name, icc_profile=profile)
        assert np.abs(read_image(tmp_path / name).pixels - 119.0).max() <= 1


def test_npy_in_any_layout_with_nan_masked(tmp_path, rgb):
    path = tmp_path / "a.npy"
    np.save(path, np.asfortranarray(rgb))
    assert_reads_as(path, rgb)
    np.save(path, rgb.transpose(2, 0, 1))
    assert_reads_as(path, rgb, channel_axis=0)
    with pytest.raises(ValueError, match="--channel-axis 0"):
        read_image(path)
    holed = rgb / 255
    holed[3, 4, 1] = np.nan
    np.save(path, holed)
    assert_reads_as(path, holed, ~np.isnan(holed[..., 1]))


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.zeros(5), "2 or 3 dimensions"),
        (np.zeros((2, 9, 9, 3)), "2 or 3 dimensions"),
        (np.zeros((0, 9)), "empty"),
        (np.zeros((9, 9), complex), "complex"),
        (np.array([[None]]), "Python objects"),
    ],
)
def test_arrays_that_are_not_images_are_refused(tmp_path, array, words):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=rf"a\.npy: .*{words}"):
        read_image(tmp_path / "a.npy")


@pytest.mark.parametrize("share", [0.01, 0.5, 0.95])
@pytest.mark.parametrize("kind", ["PNG", "JPEG", "WEBP", "BMP", "GIF", "TIFF", "npy"])
def test_a_truncated_file_is_refused(tmp_path, rgb, kind, share):
    whole = io.BytesIO()
    np.save(whole, rgb) if kind == "npy" else Image.fromarray(rgb).save(whole, kind)
    (tmp_path / "cut").write_bytes(whole.getvalue()[: int(whole.tell() * share)])
    with pytest.raises(ValueError, match="cut: truncated"):
        read_image(tmp_path / "cut")


@pytest.mark.parametrize("kind", ["PNG", "JPEG"])
def test_a_download_that_left_its_end_as_zeros_is_refused(tmp_path, rgb, kind):
    Image.fromarray(rgb).save(path := tmp_path / "a", kind)
    path.write_bytes(path.read_bytes()[:-600] + bytes(600))
    with pytest.raises(ValueError, match="truncated"):
        read_image(path)


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_a_jpeg_that_ends_early_is_told_from_one_that_ends_in_grey(tmp_path, rgb, mode):
    pixels, path = rgb.copy(), tmp_path / "a.jpg"
    pixels[30:] = 128
    Image.fromarray(pixels).convert(mode).save(path, quality=95)
    assert np.abs(read_image(path).pixels[-1] - 128.0).max() <= 1
    path.write_bytes(path.read_bytes()[:-600] + b"\xff\xd9")
    with pytest.raises(ValueError, match="ends early"):
        read_image(path)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "empty"), (b"<!DOCTYPE html><p>404", "web page"), (b"some notes", "unknown format")],
)
def test_files_that_are_not_images_are_refused(tmp_path, content, words):
    (tmp_path / "a.jpg").write_bytes(content)
    with pytest.raises(ValueError, match=rf"a\.jpg: .*{words}"):
        read_image(tmp_path / "a.jpg")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_does_not_hang(tmp_path):
    os.mkfifo(tmp_path / "a.png")
    with pytest.raises(ValueError, match="pipe"):
        read_image(tmp_path / "a.png")


@pytest.mark.parametrize("suffix", ["gif", "png", "webp", "tif"])
def test_several_frames_are_refused(tmp_path, rgb, suffix):
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(rgb).save(path, save_all=True, append_images=[Image.fromarray(~rgb)])
    with pytest.raises(ValueError, match=r"several frames|multi-page"):
        read_image(path)


def test_an_oversized_file_is_refused_from_its_header(tmp_path):
    (tmp_path / "a.png").write_bytes(png_bytes(40_000, 30_000, 8, 2, []))
    tifffile.imwrite(tmp_path / "a.tif", shape=(30_000, 40_000), dtype="u1")
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", "u1", (30_000, 40_000))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="too large: 40000×30000"):
            read_image(path)
        path.unlink()


def test_pillows_own_limit_neither_blocks_nor_changes(tmp_path, rgb, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    Image.fromarray(rgb).save(tmp_path / "a.png")
    assert_reads_as(tmp_path / "a.png", rgb)
    assert Image.MAX_IMAGE_PIXELS == 100


def test_masks_as_people_draw_them(tmp_path):
    inside = np.hypot(*(np.indices((40, 40)) - 20)) < 13
    ink, none = inside * np.uint8(255), np.zeros((40, 40), np.uint8)
    drawings = {
        "ones.png": inside.astype(np.uint8),
        "lossy.jpg": ink,
        "red.png": np.dstack([ink, none, none]),
        "white on clear.png": np.dstack([~none, ink]),
        "black on clear.png": np.dstack([none, ink]),
    }
    for name, pixels in drawings.items():
        Image.fromarray(pixels).save(tmp_path / name)
        np.testing.assert_array_equal(read_mask(tmp_path / name), inside, err_msg=name)


def test_labels_in_floats_or_grey_saved_as_colour(tmp_path, rgb):
    np.save(tmp_path / "a.npy", rgb[..., 0] - 1.0)
    np.testing.assert_array_equal(read_labels(tmp_path / "a.npy"), rgb[..., 0] - 1.0)
    Image.fromarray(rgb[..., 0]).convert("RGB").save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_labels(tmp_path / "a.png"), rgb[..., 0])


def test_what_cannot_be_labels_is_refused(tmp_path, rgb):
    Image.fromarray(rgb).save(tmp_path / "colour.png")
    Image.fromarray(rgb[..., 0]).save(tmp_path / "lossy.jpg")
    np.save(tmp_path / "halves.npy", [[0.5]])
    np.save(tmp_path / "huge.npy", [[2**40]])
    cases = {
        "colour.png": "3 channels",
        "lossy.jpg": "JPEG",
        "halves.npy": "0.5",
        "huge.npy": "int32",
    }
    for name, words in cases.items():
        with pytest.raises(ValueError, match=words):
            read_labels(tmp_path / name)
