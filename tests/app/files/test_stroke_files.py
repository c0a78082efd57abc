"""Strokes as paint programs, GIS and 3D Slicer save them give the right classes, or a refusal."""

import io
from pathlib import Path

import nrrd
import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image, ImageDraw

from seedscv._app.files import open_image
from seedscv._app.files.strokes import pictures
from seedscv._app.files.strokes.legend import number_classes
from seedscv._app.files.strokes.reader import StrokeSettings, read_strokes
from seedscv._app.files.volume import open_volume

pytestmark = pytest.mark.filterwarnings("ignore:.*mixed colours")

HEIGHT, WIDTH = 60, 90
THIRDS = np.arange(WIDTH)[None].repeat(HEIGHT, 0) // 30
RED, GREEN, BLUE = (255, 0, 0), (0, 255, 0), (0, 0, 255)
GREYS = [(255,) * 3, (128,) * 3, (60,) * 3]


@pytest.fixture(autouse=True)
def photograph(tmp_path, monkeypatch, coffee):
    monkeypatch.chdir(tmp_path)
    picture = Image.fromarray(coffee[100 : 100 + HEIGHT, 100 : 100 + WIDTH])
    picture.save("image.png")
    return picture


def read(*names, image=None, unmarked=None):
    """Return the legend, followed by each file's map of class numbers."""
    image = image or open_image("image.png")
    files = [read_strokes(Path(name), image, StrokeSettings(unmarked)) for name in names]
    legend, class_maps = number_classes(files, unmarked)
    return legend, *(class_map.whole() for class_map in class_maps)


def layer(paints=(RED, GREEN, BLUE), width=5, soft=True):
    """Return a transparent layer with a slanted stroke in each third."""
    rgba, scale = np.zeros((HEIGHT, WIDTH, 4), np.uint8), 4 if soft else 1
    for third, paint in enumerate(paints):
        cover = Image.new("L", (WIDTH * scale, HEIGHT * scale))
        ends = np.array([30 * third + 10, 8, 30 * third + 19, 52]) * scale
        ImageDraw.Draw(cover).line(ends.tolist(), 255, width * scale)
        opacity = np.asarray(cover.resize((WIDTH, HEIGHT), Image.BOX))
        rgba[opacity > 0, :3] = paint
        rgba[..., 3] |= opacity
    return Image.fromarray(rgba)


def on(background, strokes):
    if isinstance(background, str):
        background = Image.new("RGB", strokes.size, background)
    return Image.alpha_composite(background.convert("RGBA"), strokes).convert("RGB")


def through_jpeg(picture, quality):
    file = io.BytesIO()
    picture.save(file, "JPEG", quality=quality)
    return Image.open(file)


def numbers_by_third(class_map, unmarked=0):
    return [np.setdiff1d(class_map[third == THIRDS], unmarked).tolist() for third in range(3)]


def hard_numbers(unmarked, numbers, dtype=np.uint8):
    is_marked = np.asarray(layer(soft=False))[..., 3] > 0
    return np.where(is_marked, np.array(numbers)[THIRDS], unmarked).astype(dtype)


@pytest.mark.parametrize(
    ("name", "picture"),
    [
        ("s.png", layer().quantize(255)),
        ("s.gif", layer()),
        ("s.webp", layer(width=9)),
        ("s.png", on("black", layer()).quantize(255)),
        ("s.png", on("white", layer()).quantize(16)),
        ("s.png", on("black", layer(soft=False)).quantize(8)),
        ("s.png", on("black", layer(width=2))),
        ("s.png", on("black", layer([RED, (128, 0, 0), BLUE]))),
    ],
)
def test_each_paint_is_one_class(name, picture):
    picture.save(name)
    assert numbers_by_third(read(name)[1]) == [[1], [2], [3]]


@pytest.mark.parametrize("mode", ["L", "RGB"])
@pytest.mark.parametrize("soft", [False, True])
def test_grey_paints_keep_their_values(mode, soft):
    on("black", layer(GREYS, soft=soft)).convert(mode).save("s.png")
    assert numbers_by_third(read("s.png")[1]) == [[255], [128], [60]]


@pytest.mark.parametrize(
    "convert",
    [
        lambda picture: picture,
        lambda picture: picture.quantize(255),
        lambda picture: picture.quantize(12),
        lambda picture: picture.convert("L"),
    ],
)
def test_strokes_that_are_painted_onto_the_image_are_refused(photograph, convert):
    convert(on(photograph, layer(soft=False))).save("s.png")
    with pytest.raises(ValueError, match="no layer of strokes"):
        read("s.png")


def test_strokes_on_a_smooth_gradient_are_refused():
    gradient = Image.fromarray(np.uint8(40 + np.indices(THIRDS.shape)[1] // 3))
    on(gradient, layer(GREYS, soft=False)).convert("L").save("s.png")
    with pytest.raises(ValueError, match="shades of grey all over"):
        read("s.png")


@pytest.mark.parametrize(
    ("name", "picture", "options", "words"),
    [
        ("s.webp", on("black", layer()), {}, "lossy compression"),
        ("s.tif", Image.fromarray(hard_numbers(0, [1, 2, 3])), {"compression": "jpeg"}, "lossy"),
        ("s.png", through_jpeg(Image.fromarray(hard_numbers(0, [4, 9, 14])), 75), {}, "blurred"),
        ("s.png", on("white", layer([(230, 159, 0), (86, 180, 233)])).convert("P"), {}, "dither"),
        ("s.png", through_jpeg(on("white", layer(width=11)), 95), {}, "lossy compression"),
        ("s.png", on("black", layer(GREYS, width=2)), {}, "thin, soft strokes"),
    ],
)
def test_altered_values_are_refused_with_their_cause(name, picture, options, words):
    picture.save(name, **options)
    with pytest.raises(ValueError, match=words):
        read(name)


def test_points_thin_lines_and_full_maps_are_not_taken_for_soft_brushes():
    points, lines = np.zeros((2, HEIGHT, WIDTH), np.uint8)
    points[5, ::3] = np.arange(1, 31)
    lines[::10] = np.arange(1, 7)[:, None]
    lines[:, ::15] = np.arange(7, 13)
    rows, columns = np.indices(THIRDS.shape) // 10
    for numbers in points, lines, np.uint8(1 + rows * 9 + columns):
        Image.fromarray(numbers).save("s.png")
        np.testing.assert_array_equal(read("s.png")[1], numbers)


def test_a_hard_outline_around_another_class_is_kept_with_a_note():
    colours = np.zeros((HEIGHT, WIDTH, 3), np.uint8)
    colours[10:30, 10:30] = RED
    colours[11:29, 11:29] = BLUE
    Image.fromarray(colours).save("s.png")
    with pytest.warns(UserWarning, match="along the rims of others: #ff0000"):
        assert np.bincount(read("s.png")[1].ravel())[1:].tolist() == [76, 18 * 18]


@pytest.mark.parametrize("mode", ["L", "P"])
def test_255_that_covers_most_pixels_is_unmarked_with_a_note(mode):
    numbers = hard_numbers(255, [0, 1, 7])
    Image.fromarray(numbers).convert(mode).save("s.png")
    with pytest.warns(UserWarning, match="--unmarked 255"):
        legend, inferred = read("s.png")
    assert (list(legend.classes), legend.unmarked) == ([0, 1, 7], 255)
    np.testing.assert_array_equal(inferred, numbers)
    np.testing.assert_array_equal(read("s.png", unmarked=255)[1], numbers)
    assert list(read("s.png", unmarked=0)[0].classes) == [1, 7, 255]


def write_geotiff(name, values, nodata=None, row=0, column=0):
    transform = rasterio.Affine(10, 0, 5e5 + 10 * column, 0, -10, 4e6 - 10 * row)
    layout = (*values.shape[::-1], 1, "EPSG:32633", transform, values.dtype, nodata)
    with rasterio.open(name, "w", "GTiff", *layout) as file:
        file.write(values, 1)


@pytest.mark.parametrize(("dtype", "nodata"), [("u1", 255), ("i2", -9999), ("f4", np.nan)])
def test_a_training_raster_keeps_its_numbers(dtype, nodata):
    write_geotiff("s.tif", hard_numbers(nodata, [1, 2, 40], dtype), nodata)
    np.testing.assert_array_equal(read("s.tif")[1], hard_numbers(0, [1, 2, 40]))


def test_0_beside_a_no_data_value_gets_a_note():
    write_geotiff("s.tif", hard_numbers(255, [0, 1, 2]), 255)
    with pytest.warns(UserWarning, match="If 0 is a class"):
        assert list(read("s.tif")[0].classes) == [1, 2]
    assert list(read("s.tif", unmarked=255)[0].classes) == [0, 1, 2]


@pytest.mark.parametrize("max_whole_pixels", [10**6, 100])
def test_cropped_strokes_are_put_in_position(monkeypatch, max_whole_pixels):
    monkeypatch.setattr(pictures, "_MAX_WHOLE_PIXELS", max_whole_pixels)
    numbers = hard_numbers(255, [0, 1, 2])
    write_geotiff("scene.tif", np.uint8(THIRDS))
    write_geotiff("s.tif", numbers[4:57, 5:85], row=4, column=5)
    _, class_map = read("s.tif", image=open_image("scene.tif"), unmarked=255)
    np.testing.assert_array_equal(class_map, numbers)
    with pytest.raises(ValueError, match="unless both files state their position"):
        read("s.tif")


def test_a_colour_has_one_number_in_all_the_files():
    layer().save("all.png")
    on("black", layer([(0, 0, 250), GREEN], soft=False)).quantize(4).save("some.png")
    legend, first, second = read("all.png", "some.png")
    assert legend.colours.tolist() == [list(RED), list(GREEN), list(BLUE)]
    assert numbers_by_third(first) == [[1], [2], [3]]
    assert numbers_by_third(second) == [[3], [2], []]


def test_palettes_that_disagree_are_matched_by_colour():
    for name, colours in ("a.png", [RED, GREEN, BLUE]), ("b.png", [BLUE, RED, GREEN]):
        picture = Image.fromarray(hard_numbers(0, [1, 2, 3]))
        picture.putpalette([0, 0, 0, *np.ravel(colours)])
        picture.save(name)
    assert numbers_by_third(read("a.png", "b.png")[2]) == [[3], [1], [2]]


def test_numbers_and_colours_cannot_be_mixed():
    layer().save("colours.png")
    tifffile.imwrite("numbers.tif", hard_numbers(0, [1, 2, 3]))
    with pytest.raises(ValueError, match=r"colours\.png by colour, and numbers\.tif by number"):
        read("colours.png", "numbers.tif")


@pytest.mark.parametrize("is_old_format", [False, True])
@pytest.mark.filterwarnings("ignore::DeprecationWarning:nrrd")
def test_a_layered_and_cropped_segmentation_of_3d_slicer(is_old_format):
    steps = np.diag([0.5, 0.5, 2])
    header = {"space": "left-posterior-superior", "space directions": steps}
    nrrd.write("scan.nrrd", np.zeros((20, 16, 8), np.int16), header | {"space origin": [5, 6, 7]})
    expected = np.zeros((20, 16, 8), np.uint8)
    expected[4:12, 3:9, 2], expected[6:8, 4:6, 2], expected[13, 3:9, 3:5] = 1, 2, 3
    segments = {"liver": np.isin(expected, (1, 2)), "lesion": expected == 2, "fat": expected == 3}
    layers = np.zeros((3 if is_old_format else 2, *expected.shape), np.uint8)
    for index, (name, voxels) in enumerate(segments.items()):
        layer_number, value = (index, 1) if is_old_format else [(0, 1), (1, 1), (0, 2)][index]
        layers[layer_number, voxels] = value
        header |= {f"Segment{index}_Name": name, f"Segment{index}_Color": f"1 0.2 {index / 2}"}
        if not is_old_format:
            header |= {f"Segment{index}_Layer": layer_number, f"Segment{index}_LabelValue": value}
    header |= {
        "kinds": ["list", "domain", "domain", "domain"],
        "space directions": np.vstack([[np.nan] * 3, steps]),
        "space origin": np.array([5, 6, 7]) + steps @ [4, 3, 2],
    }
    nrrd.write("s.seg.nrrd", layers[:, 4:14, 3:9, 2:5], header)
    with pytest.warns(UserWarning, match="overlap"):
        legend, class_map = read("s.seg.nrrd", image=open_volume(Path("scan.nrrd")))
    np.testing.assert_array_equal(class_map, expected.T)
    assert [each.name for each in legend.classes.values()] == list(segments)
    assert legend.classes[3].colour == (255, 51, 255)
