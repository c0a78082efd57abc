import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from clusters import local_cluster
from seedscv import segment
from seedscv._app.cli.main import main
from seedscv._app.files import open_image, read_image
from seedscv._core.libraries.installation import extra_command
from seedscv.large import _running, segment_tiled

KEYS = (1, 1, 0, 4, 1024, 0, 1, 1, 1025, 0, 1, 1, 1026, 34737, 9, 0, 3072, 0, 1, 32633)
GEOTIFF_TAGS = [
    (33550, "d", 3, (10.0, 20.0, 0.0), True),
    (33922, "d", 6, (0.0, 0.0, 0.0, 500000.0, 4600000.0, 0.0), True),
    (34735, "H", len(KEYS), KEYS, True),
    (34737, "s", 0, "UTM 33 N|", True),
]


@pytest.fixture(scope="module")
def photo(coffee):
    return coffee[:270, :300]


@pytest.fixture(scope="module")
def expected(photo):
    return segment_tiled(photo, 12, tile=128).compute()


@pytest.fixture(autouse=True)
def beside_an_image(tmp_path, monkeypatch, photo):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", photo, tile=(48, 64), compression="zlib", extratags=GEOTIFF_TAGS)


@pytest.fixture
def run(capsys):
    def run(line, status=0, flags="--region-size 12 --tile 128"):
        try:
            got = main(["segment", *flags.split(), *line.split()])
        except SystemExit as exit:
            got = exit.code
        printed = capsys.readouterr()
        assert got == status, printed.err
        return printed.out + printed.err

    return run


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_geotiff_to_zarr(run, expected):
    printed = run("a.tif -o new/labels.zarr")
    labels = zarr.open_array("new/labels.zarr", mode="r")
    assert np.array_equal(labels[:], expected)
    assert labels.chunks == (128, 128)
    assert labels.attrs["proj:code"] == "EPSG:32633"
    assert labels.attrs["spatial:transform"] == [10, 0, 500000, 0, -20, 4600000]
    assert f"{expected.max() + 1} superpixels" in printed
    assert "reading: 100%" in printed
    assert "segmenting: 100%" in printed
    assert [path.name for path in Path("new").iterdir()] == ["labels.zarr"]


@pytest.mark.parametrize("tile", [128, 272])
def test_geotiff_to_geotiff(run, photo, tile):
    assert run(f"a.tif -o labels.tif -q --tile {tile} --start-label 1") == ""
    with tifffile.TiffFile("labels.tif") as written, tifffile.TiffFile("a.tif") as given:
        assert written.pages[0].is_tiled
        assert written.pages[0].tags[42113].value == "0"
        assert written.geotiff_metadata == given.geotiff_metadata
    with Image.open("labels.tif") as by_libtiff:
        assert np.array_equal(by_libtiff, segment_tiled(photo, 12, tile=tile).compute() + 1)
    assert sorted(path.name for path in Path().iterdir()) == ["a.tif", "labels.tif"]


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"byteorder": ">", "dtype": np.uint16},
        {"rowsperstrip": 7, "compression": "lzw", "predictor": True},
        {"tile": (32, 48), "compression": "jpeg"},
        {"tile": (64, 64), "compression": "zstd", "dtype": np.float32, "bigtiff": True},
        {"tile": (32, 32), "planarconfig": "separate"},
        {"planarconfig": "separate"},
    ],
)
def test_any_window_of_a_tiff(photo, layout):
    layout = dict(layout)
    pixels = photo.astype(layout.pop("dtype", np.uint8))
    stored = np.moveaxis(pixels, -1, 0) if "planarconfig" in layout else pixels
    tifffile.imwrite("b.tif", stored, photometric="rgb", **layout)
    image, whole = open_image("b.tif").sliceable()[0], read_image("b.tif").pixels
    assert (image.shape, image.dtype) == (whole.shape, whole.dtype)
    for window in np.s_[:, :], np.s_[33:130, 95:97], np.s_[260:, 250:]:
        assert np.array_equal(image[window], whole[window])


def test_every_kind_of_input(run, photo, expected):
    planes = np.moveaxis(photo, -1, 0)
    zarr.create_array("plain.zarr", data=photo, chunks=(100, 100, 3))
    zarr.create_array("old.zarr", data=photo, zarr_format=2)
    zarr.create_array("named.zarr", data=planes, dimension_names=("band", "y", "x"))
    pyramid = {"axes": [{"name": axis} for axis in "tczyx"], "datasets": [{"path": "0"}]}
    zarr.create_group("ome.zarr", attributes={"ome": {"multiscales": [pyramid]}})
    zarr.create_array("ome.zarr/0", data=planes[None, :, None], chunks=(1, 1, 1, 90, 90))
    zarr.create_array("ome.zarr/1", data=planes[None, :, None, ::2, ::2])
    tifffile.imwrite("b.ome.tif", planes, photometric="minisblack", metadata={"axes": "CYX"})
    with tifffile.TiffWriter("slide.tif") as slide:
        for page in photo, photo[::4, ::4], photo[:50, :20]:
            slide.write(page, tile=(64, 64), metadata=None)
    np.save("a.npy", photo)
    Image.fromarray(photo).save("a.png")
    whole = segment(photo, 50)
    for name in sorted(Path().iterdir()):
        run(f"{name} -o labels.zarr --color auto")
        run(f"{name} -o whole.npy --color auto", flags="-n 50")
        assert np.array_equal(np.load("whole.npy"), whole), name
        assert np.array_equal(zarr.open_array("labels.zarr")[:], expected), name


def test_alpha_nodata_nan_and_masks_are_left_out(run, photo):
    inside = np.ones(photo.shape[:2], bool)
    inside[100:200, :170] = False
    wanted = segment_tiled(photo, 12, tile=128, mask=inside).compute()
    holed = np.where(inside[..., None], photo.astype(np.int16), -9999)
    no_data = [(42113, "s", 0, "-9999", True)]
    tifffile.imwrite("tagged.tif", holed, photometric="rgb", extratags=no_data)
    tifffile.imwrite("alpha.tif", np.dstack([photo, inside * np.uint8(255)]), extrasamples=[2])
    np.save("holed.npy", holed)
    np.save("nan.npy", np.where(inside[..., None], photo, np.nan))
    tifffile.imwrite("mask.tif", inside, tile=(64, 64), photometric="minisblack")
    Image.fromarray(inside).save("mask.png")
    zarr.create_array("mask.zarr", data=inside)
    masks = [f"a.tif --mask mask.{kind}" for kind in ("tif", "png", "zarr")]
    for line in "tagged.tif", "alpha.tif", "holed.npy --nodata -9999", "nan.npy", *masks:
        run(f"{line} -o labels.tif")
        assert np.array_equal(tifffile.imread("labels.tif"), wanted), line


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.tif -o a.tif", "would overwrite the input"),
        ("a.tif -o link.tif", "would overwrite the input"),
        ("b.zarr -o b.zarr", "would overwrite the input"),
        ("b.zarr -o b.zarr/c/labels.zarr", "would overwrite the input"),
        ("group.zarr/image -o group.zarr", "would overwrite the input"),
        ("a.tif --mask b.zarr -o b.zarr", "would overwrite the input"),
        ("a.tif -o group.zarr", "not a Zarr array"),
        ("a.tif -o notes.zarr", "not a Zarr array"),
        ("a.tif -o labels.png", "ending in .zarr, .tif or .tiff"),
        ("a.tif", "ending in .zarr, .tif or .tiff"),
        ("a.tif b.zarr -o l.zarr", "takes one image"),
        ("a.tif -o l.zarr --overlay o.png", "--overlay does not work with --region-size"),
        ("a.tif -o l.zarr --tile 16", "at least 48"),
        ("a.tif -o l.zarr --nodata 300", "cannot occur"),
        ("a.tif -o l.zarr --mask b.zarr", "must have the image's height and width"),
        ("missing.tif -o l.zarr", "missing.tif: No such file"),
        ("notes.zarr -o l.zarr", "not a readable Zarr array"),
        ("group.zarr -o l.zarr", "give the path of one array"),
        ("stack.tif -o l.zarr", "holds a stack"),
        ("cut.tif -o l.zarr", "cut.tif: truncated"),
        ("damaged.tif -o l.tif", "damaged.tif: truncated or damaged"),
        ("damaged.tif -o b.zarr", "damaged.tif: truncated or damaged"),
        ("damaged.zarr -o l.zarr", "damaged.zarr: has a damaged chunk"),
    ],
)
def test_a_failure_names_its_cause_and_changes_no_file(run, line, message):
    ones = np.ones((9, 9), np.uint8)
    for name in "b.zarr", "damaged.zarr", "group.zarr/image", "group.zarr/other":
        zarr.create_array(name, data=ones)
    zarr.open_group("group.zarr", mode="a")
    Path("damaged.zarr/c/0/0").write_bytes(b"not a chunk")
    Path("notes.zarr").mkdir()
    Path("notes.zarr/thesis.txt").write_text("the only copy")
    Path("link.tif").symlink_to("a.tif")
    tifffile.imwrite("stack.tif", np.zeros((5, 30, 30), np.uint8))
    whole = Path("a.tif").read_bytes()
    Path("cut.tif").write_bytes(whole[:-5000])
    Path("damaged.tif").write_bytes(whole[:-5000] + bytes(5000))
    before = everything()
    assert message in run(line, status=1)
    assert everything() == before


def test_flags_that_do_not_go_together(run):
    assert "add --region-size" in run("a.tif -o l.zarr", status=1, flags="--tile 512")
    assert "not allowed with" in run("a.tif -o l.zarr -n 400", status=2)


def test_skip_existing(run):
    Path("labels.tif").write_bytes(b"kept")
    assert "skipped" in run("a.tif -o labels.tif --skip-existing")
    assert Path("labels.tif").read_bytes() == b"kept"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("name", "how"),
    [("l.zarr", "SIGTERM"), ("l.tif", "SIGTERM"), ("l.tif", "SIGHUP"), ("l.zarr", "SIGKILL")],
)
def test_an_interrupted_run_leaves_nothing_that_looks_finished(photo, name, how):
    np.save("big.npy", np.tile(photo[..., 0], (30, 4)))
    flags = f"segment big.npy --region-size 12 --tile 256 -q -o {name}".split()
    with subprocess.Popen(
        [sys.executable, "-m", "seedscv", *flags],
        preexec_fn=lambda: signal.signal(
            signal.SIGHUP, signal.SIG_DFL
        ),  # The suite may be in nohup.
    ) as process:
        while not [*Path().glob(".*/new/c/*/*"), *Path().glob(".*/*-*")]:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(getattr(signal, how))
    assert not Path(name).exists()
    assert not list(Path().rglob("zarr.json"))
    if how != "SIGKILL":
        assert process.returncode == 130
        assert sorted(path.name for path in Path().iterdir()) == ["a.tif", "big.npy"]


def test_on_a_cluster(run, expected, tmp_path_factory):
    with local_cluster(tmp_path_factory.mktemp("workers"), processes=False) as client:
        for name in "l.zarr", "l.tif":
            printed = run(f"a.tif -o {name} --scheduler {client.scheduler.address}")
            assert "segmenting: 100%" in printed
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 0
    assert np.array_equal(zarr.open_array("l.zarr")[:], expected)
    assert np.array_equal(tifffile.imread("l.tif"), expected)


def test_an_unreachable_scheduler_is_reported(run, monkeypatch):
    monkeypatch.setattr(_running, "_CONNECTING_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "no Dask scheduler answers" in run(f"a.tif -o l.zarr --scheduler {address}", 1)
    assert [path.name for path in Path().iterdir()] == ["a.tif"]


def test_a_missing_package_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install distributed" in run("a.tif -o l.zarr --scheduler unused", status=1)
    monkeypatch.setitem(sys.modules, "zarr", None)
    assert extra_command("large") in run("a.tif -o l.zarr", status=1)
