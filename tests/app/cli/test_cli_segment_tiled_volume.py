"""``--region-size`` with a volume."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import ngff_zarr
import nibabel
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr

import seedscv
from clusters import local_cluster
from seedscv._app.cli.main import main
from seedscv._app.files.volume import open_volume
from seedscv._app.files.writing import chunks
from seedscv._regions import tiles
from seedscv.large import segment_volume_tiled

Z, Y, X = np.mgrid[:20, :50, :70]
BALL = np.hypot(np.hypot(2 * Z - 20, Y - 25), X - 30) < 18
SCAN = (900 * BALL + np.random.default_rng(0).integers(0, 50, BALL.shape)).astype(np.uint16)
TILED = "--volume --region-size 6 --tile 24,48,48"
IMAGEJ = {"resolution": (2, 2), "metadata": {"axes": "ZYX", "spacing": 1, "unit": "um"}}


def by_the_library(**options):
    return segment_volume_tiled(SCAN, 6, tile=(24, 48, 48), spacing=(2, 1, 1), **options).compute()


@pytest.fixture(scope="module")
def expected():
    return by_the_library()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tiles, "_TILE_SIDE", {3: 32})
    monkeypatch.setattr(chunks, "_MIN_ZARR_CHUNK_SIDE", 8)
    tifffile.imwrite("a.tif", SCAN, imagej=True, **IMAGEJ)

    def run(line, status=0, flags=TILED):
        got = main(["segment", *flags.split(), *line.split()])
        printed = "".join(capsys.readouterr())
        assert got == status, printed
        return printed

    return run


def test_ome_zarr_to_ome_zarr(run, expected):
    scale, shift = {"z": 40, "y": 20, "x": 20}, {"z": 400, "y": 0, "x": -60}
    units = dict.fromkeys("zyx", "nanometer")
    image = ngff_zarr.to_ngff_image(SCAN, list("zyx"), scale, shift, axes_units=units)
    ngff_zarr.to_ngff_zarr("a.ome.zarr", ngff_zarr.to_multiscales(image, [], chunks=16))
    text = run("a.ome.zarr -o l.ome.zarr --regions r.csv --median --surface --physical")
    assert "segmenting: 100%" in text
    assert f"{expected.max() + 1} supervoxels, at a spacing of 2 : 1 : 1" in text
    [labels] = ngff_zarr.from_ngff_zarr("l.ome.zarr").images
    assert (labels.scale, labels.translation, labels.axes_units) == (scale, shift, units)
    np.testing.assert_array_equal(labels.data, expected)
    assert labels.data.chunksize == (8, 12, 12)
    stats = seedscv.region_stats(expected, SCAN, extra=["median", "surface"], spacing=(40, 20, 20))
    table = pd.read_csv("r.csv").drop(columns="file")
    whole = pd.DataFrame(stats).assign(unit="nanometer")
    pd.testing.assert_frame_equal(table, whole, rtol=1e-12)


def test_every_kind_of_input_and_tiff_labels(run, expected):
    tifffile.imwrite("one-directory.tif", SCAN, imagej=True, truncate=True, byteorder=">", **IMAGEJ)
    tifffile.imwrite("b.ome.tif", SCAN, tile=(32, 32), compression="zlib", metadata={"axes": "ZYX"})
    zarr.create_array("xyz.zarr", data=SCAN.T, dimension_names=list("xyz"))
    Path("slices").mkdir()
    for number, plane in enumerate(SCAN):
        tifffile.imwrite(f"slices/{number}.tif", plane)
    for path in sorted(Path().iterdir()):
        voxels, _ = open_volume(path).sliceable()
        assert not isinstance(voxels, np.ndarray), path
        np.testing.assert_array_equal(voxels[3:9, 5:, :20][..., 0], SCAN[3:9, 5:, :20])
    run("slices --spacing 1,0.5,0.5 -o l.tif")
    np.testing.assert_array_equal(tifffile.imread("l.tif"), expected)
    assert open_volume(Path("l.tif")).spacing == (1, 0.5, 0.5)
    nibabel.Nifti1Image(SCAN.T, np.diag([1, 1, 2, 1])).to_filename("a.nii")
    assert "with -n in place of" in run("a.nii -o l.zarr", flags=TILED.removeprefix("--volume"))
    np.testing.assert_array_equal(zarr.open_array("l.zarr"), expected)


def test_a_mask_and_edges(run):
    edges = (X % 9 == 0).astype("f4")
    zarr.create_array("edges.zarr", data=edges)
    np.save("mask.npy", BALL[::2, ::2, ::2])
    run("a.tif --mask mask.npy --edges edges.zarr -o l.zarr")
    mask = BALL[Z // 2 * 2, Y // 2 * 2, X // 2 * 2]
    np.testing.assert_array_equal(zarr.open_array("l.zarr"), by_the_library(mask=mask, edges=edges))


def test_on_a_cluster(run, expected, tmp_path_factory):
    with local_cluster(tmp_path_factory.mktemp("workers"), processes=False) as client:
        run(f"a.tif -o l.ome.zarr --regions r.csv --scheduler {client.scheduler.address}")
    np.testing.assert_array_equal(zarr.open_array("l.ome.zarr/0"), expected)
    np.testing.assert_array_equal(pd.read_csv("r.csv")["area"], np.bincount(expected.ravel()))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a.tif -o l.nii.gz", "ending in .zarr, .tif or .tiff"),
        ("a.tif -o l.zarr --polygons p.geojson", "--polygons does not work on a volume"),
        ("a.tif -o l.zarr --bins 5", "--bins does not work on a volume"),
        ("a.tif -o l.zarr --tile 8", "too small"),
        ("a.tif -o l.zarr --edges other.npy", "other.npy: has shape"),
        ("a.tif -o l.zarr --mask other.npy", "other.npy: has shape"),
        ("a.tif -o l.zarr --edges two.tif", "two.tif: has 2 channels"),
        ("a.tif -o l.zarr --nodata -1", "cannot occur"),
        ("flat.npy -o l.zarr", "leave out --volume"),
        ("huge.nii -o l.zarr", "save it as a tiled TIFF or a Zarr"),
        ("a.tif -o two.tif --skip-existing --regions r.csv", "two.tif: holds no labels"),
    ],
)
def test_a_mistake_is_named_before_any_work(run, line, words):
    np.save("other.npy", SCAN[:, 1:])
    np.save("flat.npy", SCAN[0])
    tifffile.imwrite("two.tif", np.stack([SCAN] * 2), ome=True, metadata={"axes": "CZYX"})
    header = nibabel.Nifti1Header()
    header.set_data_shape((2000, 2000, 2000))
    Path("huge.nii").write_bytes(header.binaryblock + bytes(4))
    before = set(Path().iterdir())
    text = run(line, status=1)
    assert (words in text, "reading" in text) == (True, False), text
    assert set(Path().iterdir()) == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupted_run_keeps_the_earlier_result_and_leaves_no_temporary_file(run, expected):
    run("a.tif -o l.ome.zarr")
    np.save("big.npy", np.tile(SCAN, (30, 2, 1)))
    line = f"segment big.npy {TILED} -q -o l.ome.zarr --regions r.csv"
    with subprocess.Popen([sys.executable, "-m", "seedscv", *line.split()]) as process:
        while not list(Path().glob(".*/new/0/c/*")):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130
    assert sorted(path.name for path in Path().iterdir()) == ["a.tif", "big.npy", "l.ome.zarr"]
    np.testing.assert_array_equal(zarr.open_array("l.ome.zarr/0"), expected)
