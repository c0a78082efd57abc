import re
import shlex
from pathlib import Path

import cv2
import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image, ImageDraw

from partitions import needs_numba
from scenes import painted, slanted_edge
from seedscv._app.cli.main import build_parser, main
from seedscv._app.files import open_image

HALVES = slanted_edge()
IMAGE = painted(HALVES, [(40, 60, 200), (200, 160, 40)], 4, np.uint8)
STROKES = np.zeros(HALVES.shape, np.uint8)
STROKES[20:50, 5:8], STROKES[20:50, 85:88] = 1, 2
RED, GREEN, BLACK, WHITE = (255, 0, 0), (0, 200, 90), (0, 0, 0), (255, 255, 255)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line beside image.png and strokes.png; return its status and all it printed."""
    monkeypatch.chdir(tmp_path)
    Image.fromarray(IMAGE).save("image.png")
    Image.fromarray(STROKES).save("strokes.png")
    return lambda line: (
        main(["label", "-n", "200", *shlex.split(line)]),
        "".join(capsys.readouterr()),
    )


def layer(*colours):
    return Image.fromarray(np.array(colours, np.uint8)[STROKES])


def indexed(indices, colours, **info):
    image = Image.fromarray(np.array(indices, np.uint8)[STROKES])
    image.putpalette(np.ravel(colours).tolist())
    image.info |= info
    return image


def antialiased(background):
    """Smooth lines, whose faint rims have the errors in colour of a premultiplied layer."""
    canvas = np.full((*HALVES.shape, len(background)), background, np.uint8)
    for column, colour in (5, RED), (82, GREEN):
        cv2.line(canvas, (column, 15), (column + 7, 55), (*colour, 255), 3, cv2.LINE_AA)
    mode = "RGBa" if len(background) == 4 else "RGB"
    return Image.frombytes(mode, HALVES.shape[::-1], canvas.tobytes()).convert(mode.upper())


def assert_halves(found, left, right):
    is_right = np.asarray(found) == np.array([left, right])[HALVES * 1]
    assert is_right.mean() > 0.99


@pytest.mark.parametrize(
    "strokes",
    [
        Image.fromarray(np.array([0, 7, 3], np.uint16)[STROKES]),
        layer((0, 0, 0), (7, 7, 7), (3, 3, 3)),
        indexed([0, 7, 3], np.arange(24)),
    ],
)
def test_class_numbers_of_the_strokes_are_kept(run, strokes):
    strokes.save("strokes.png")
    status, text = run("image.png --strokes strokes.png -o classes.png")
    assert (status, "class 7" in text) == (0, True)
    assert_halves(Image.open("classes.png"), 7, 3)


@pytest.mark.parametrize(
    ("strokes", "colours"),
    [
        (layer((9, 9, 9, 0), (*RED, 255), (*GREEN, 128)), (RED, GREEN)),
        (layer((*BLACK, 0), (*WHITE, 255), (*BLACK, 255)), (WHITE, BLACK)),
        (layer((0, 0), (255, 255), (0, 255)), (WHITE, BLACK)),
        (layer(BLACK, RED, GREEN), (RED, GREEN)),
        (layer(WHITE, RED, BLACK), (RED, BLACK)),
        (indexed([2, 0, 1], [RED, GREEN, BLACK], transparency=2), (RED, GREEN)),
        (indexed([2, 0, 1], [RED, GREEN, WHITE]), (RED, GREEN)),
        (antialiased((0, 0, 0, 0)), (RED, GREEN)),
        (antialiased(WHITE), (RED, GREEN)),
    ],
)
def test_coloured_strokes_give_classes_that_keep_their_colours(run, strokes, colours):
    strokes.save("strokes.png")
    status, text = run("image.png --strokes strokes.png -o classes.png --overlay overlay.png")
    assert (status, text.count("class ")) == (0, 2)
    assert f"class 2 (#{bytes(colours[1]).hex()})" in text
    assert_halves(Image.open("classes.png"), 1, 2)
    assert_halves(Image.open("classes.png").convert("RGB"), *colours)
    tint = 0.6 * IMAGE + 0.4 * np.array(colours)[HALVES * 1]
    assert np.median(abs(np.asarray(Image.open("overlay.png")) - tint)) < 3


def test_a_resampled_layer_keeps_its_classes_and_gains_none(run):
    """Its strokes have no even colour, and lie between faint ripples of any colour."""
    large = Image.new("RGBA", (960, 720))
    ImageDraw.Draw(large).line([(50, 100), (250, 650)], "orange", 30)
    ImageDraw.Draw(large).line([(30, 500), (900, 200)], "blue", 40)
    large.resize((96, 72), Image.LANCZOS).save("strokes.png")
    status, text = run("image.png --strokes strokes.png -o classes.png")
    assert (status, text.count("class ")) == (0, 2)


def test_the_mask_applies_and_the_pixel_size_is_kept(run):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25}
    tifffile.imwrite("image.tif", IMAGE, ome=True, metadata=sizes)
    Image.fromarray(np.indices(HALVES.shape)[0] > 9).save("mask.png")
    assert run("image.tif --strokes strokes.png --mask mask.png -o classes.tif")[0] == 0
    written = open_image("classes.tif")
    assert written.grid.spacing == {"X": 0.5, "Y": 0.25}
    assert tifffile.imread("classes.tif").any(axis=1).tolist() == [False] * 10 + [True] * 62


def test_a_geotiff_keeps_its_georeferencing_and_its_no_data(run):
    georeferencing = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    scene, strokes = np.moveaxis(IMAGE, 2, 0).copy(), np.where(STROKES, STROKES, np.float32(-9999))
    scene[:, :4] = 0
    for name, bands, nodata in ("scene.tif", scene, 0), ("strokes.tif", strokes[None], -9999):
        layout = {"width": 96, "height": 72, "count": len(bands), "dtype": bands.dtype}
        with rasterio.open(name, "w", nodata=nodata, **layout, **georeferencing) as file:
            file.write(bands)
    assert run("scene.tif --strokes strokes.tif -o classes.tif -q") == (0, "")
    with rasterio.open("classes.tif") as file:
        assert (file.crs, file.transform, file.nodata) == (*georeferencing.values(), 0)
        classes = file.read(1)
    assert not classes[:4].any()
    assert (classes == HALVES + 1)[4:].mean() > 0.99


@needs_numba
def test_a_scan_keeps_its_affine_and_accepts_strokes_that_are_stored_flipped(run):
    truth, affine = np.stack([HALVES] * 6), np.diag([0.5, 0.5, 2, 1])
    strokes = np.zeros(truth.shape, np.uint8)
    strokes[2] = STROKES
    nibabel.Nifti1Image(painted(truth, [0, 300], 9, np.int16).T, affine).to_filename("scan.nii")
    flipped = nibabel.Nifti1Image(strokes.T, affine).as_reoriented([[0, -1], [1, 1], [2, 1]])
    flipped.to_filename("strokes.nii")
    assert run("scan.nii --strokes strokes.nii -o classes.nii.gz --overlay overlay.png")[0] == 0
    written = nibabel.load("classes.nii.gz")
    np.testing.assert_array_equal(written.affine, affine)
    assert (truth + 1 == np.asarray(written.dataobj).T).mean() > 0.99
    assert np.ptp(Image.open("overlay.png"), axis=2).mean() > 20


def test_0_can_be_a_class(run):
    Image.fromarray(np.uint8([99, 0, 1])[STROKES]).save("strokes.png")
    Image.fromarray(np.indices(HALVES.shape)[0] > 9).save("mask.png")
    assert "--unmarked 99" in run("image.png --strokes strokes.png -o classes.npy")[1]
    status, text = run("image.png --strokes strokes.png --unmarked 99 --mask mask.png -o c.npy")
    assert (status, "note" in text) == (0, False)
    assert (np.load("c.npy")[:10] == 99).all()
    assert (np.load("c.npy") == HALVES)[10:].mean() > 0.99


def test_the_probabilities_of_a_single_image(run):
    assert run("image.png --strokes strokes.png --probabilities p.npy")[0] == 0
    np.testing.assert_allclose(np.load("p.npy").sum(axis=-1), 1, rtol=1e-5)
    assert_halves(np.load("p.npy").argmax(axis=-1), 0, 1)


def test_the_help_lists_the_flags_of_the_engine_last(run, capsys):
    with pytest.raises(SystemExit):
        run("--help")
    groups = re.findall(r"^\w[\w ]*:$", capsys.readouterr().out, re.MULTILINE)
    assert groups[-2:] == ["segmentation:", "examples:"]


def test_new_flags_do_not_break_abbreviations():
    args = build_parser().parse_args(
        ["label", "a", "--strokes", "b", "--ti", "1", "--me", "2", "--min", "3", "--l", "4"]
    )
    assert (args.time_budget, args.means_iterations, args.min_size, args.levels) == (1, 2, 3, 4)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--strokes strokes.png", "nothing to write"),
        ("--strokes strokes.png -o strokes.png", "would overwrite the input"),
        ("--strokes strokes.png -o out.png --overlay out.png", "its own name"),
        ("--strokes strokes.png -o out.jpg", "or a file ending in"),
        ("--strokes strokes.png -o out.png --overlay out.npy", "or a file ending in"),
        ("--strokes strokes.png -o out.png --spacing 1,1,1", "for volumes"),
        ("--strokes missing.png -o out.png", "missing.png"),
        ("--strokes none.png -o out.png", "no strokes in none.png"),
        ("--strokes one.png -o out.png", "only one class"),
        ("--strokes small.png -o out.png", "96×72 but small.png is 48×36"),
        ("--strokes lossy.jpg -o out.png", "JPEG alters values"),
        ("--strokes flattened.png -o out.png", "no layer of strokes"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(run, line, words):
    for name, array in {
        "none.png": np.zeros((72, 96, 4), np.uint8),
        "one.png": STROKES // 2,
        "small.png": STROKES[::2, ::2],
        "lossy.jpg": STROKES,
        "flattened.png": IMAGE,
    }.items():
        Image.fromarray(array).save(name)
    status, text = run(f"image.png {line}")
    assert (status, words in text) == (1, True), text
    assert not list(Path().glob("out.*"))
