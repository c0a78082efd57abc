import shlex
import sys
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pydicom
import pytest
import tifffile
import zarr
from PIL import Image

from seedscv._app.cli.main import main
from seedscv._app.files.volume import open_volume
from seedscv._volume import segment_volume, volume_tree

Z, Y, X = np.mgrid[:12, :40, :48]
BALL = np.hypot(np.hypot(3 * Z - 18, Y - 20), X - 24) < 14
SCAN = (900 * BALL + np.random.default_rng(0).integers(0, 50, BALL.shape)).astype(np.uint16)
AFFINE = np.array([[0.5, 0, 0, -9], [0, 0.5, 0, 4], [0, 0, 1.5, 70], [0, 0, 0, 1]])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line beside scan.nii.gz and scan.npy; return its status and all it printed."""
    monkeypatch.chdir(tmp_path)
    nibabel.Nifti1Image(SCAN.T, AFFINE).to_filename("scan.nii.gz")
    np.save("scan.npy", SCAN)
    return lambda line: (main(["segment", *shlex.split(line)]), "".join(capsys.readouterr()))


def test_a_nifti_scan_gets_the_same_labels_as_from_the_library_and_keeps_its_affine(run):
    status, text = run("scan.nii.gz -n 50 -o labels.nii.gz --regions regions.csv")
    assert (status, "50 supervoxels, at a spacing of 3 : 1 : 1" in text) == (0, True)
    written = nibabel.load("labels.nii.gz")
    labels = np.asarray(written.dataobj).T
    np.testing.assert_array_equal(written.affine, AFFINE)
    np.testing.assert_array_equal(labels, segment_volume(SCAN, 50, spacing=(1.5, 0.5, 0.5)))
    table = pd.read_csv("regions.csv")
    np.testing.assert_array_equal(table["area"], np.bincount(labels.ravel()))
    assert table["centroid_slice"][7] == pytest.approx(Z[labels == 7].mean())


def test_several_counts_are_cuts_of_one_tree(run):
    assert "5, 40 supervoxels" in run("scan.nii.gz -n 5,40 -o l.nii.gz --regions r.csv")[1]
    tree = volume_tree(SCAN, 40, spacing=(3, 1, 1))
    for count in 5, 40:
        labels = np.asarray(nibabel.load(f"l.{count}.nii.gz").dataobj).T
        np.testing.assert_array_equal(labels, tree.labels(count))
        assert len(pd.read_csv(f"r.{count}.csv")) == count


def test_edges_are_reoriented_to_match_the_scan(run):
    edges = ((X == 9) | (Y + Z == 14)).astype("f4")
    turned = nibabel.Nifti1Image(edges.T, AFFINE).as_reoriented([[2, -1], [0, 1], [1, -1]])
    turned.to_filename("edges.nii")
    assert run("scan.nii.gz -n 30 --edges edges.nii -o l.nii -q") == (0, "")
    labels = np.asarray(nibabel.load("l.nii").dataobj).T
    np.testing.assert_array_equal(labels, segment_volume(SCAN, 30, spacing=(3, 1, 1), edges=edges))
    assert (labels != segment_volume(SCAN, 30, spacing=(3, 1, 1))).any()


def test_a_volume_gets_1000_supervoxels_by_default(run):
    assert "1000 supervoxels" in run("scan.nii.gz -o l.nii")[1]


def test_spacing_comes_from_the_file_unless_it_is_given(run):
    metadata = {"axes": "ZYX", "spacing": 3, "unit": "um"}
    tifffile.imwrite("scan.tif", SCAN, imagej=True, resolution=(1, 1), metadata=metadata)
    run("scan.tif --volume -n 50 -o stated.tif")
    run("scan.tif --volume -n 50 -o given.npy --spacing 1,1,1")
    stated, given = tifffile.imread("stated.tif"), np.load("given.npy")
    np.testing.assert_array_equal(stated, segment_volume(SCAN, 50, spacing=(3, 1, 1)))
    np.testing.assert_array_equal(given, segment_volume(SCAN, 50))
    assert (stated != given).any()


def test_a_spacing_that_lacks_an_axis_gets_a_note(run):
    sizes = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite("scan.tif", SCAN, ome=True, metadata=sizes)
    status, text = run("scan.tif --volume -n 5 -o labels.npy")
    assert (status, "no spacing along Z" in text, "1 : 1 : 1" in text) == (0, True, True)


def test_a_mask_and_nan_are_outside(run):
    np.save("holed.npy", np.where(X < 20, np.nan, SCAN))
    tifffile.imwrite("mask.tif", BALL.astype(np.uint8))
    assert run("holed.npy --volume -n 9 --mask mask.tif --start-label 1 -o l.npy -q") == (0, "")
    labels = np.load("l.npy")
    np.testing.assert_array_equal(labels > 0, BALL & (X >= 20))
    assert np.unique(labels).tolist() == list(range(10))


def test_the_pictures_show_three_slices_to_scale(run):
    run("scan.nii.gz -n 30 --overlay overlay.png --mean-color means.png")
    overlay, means = (np.asarray(Image.open(name)) for name in ("overlay.png", "means.png"))
    assert overlay.shape == means.shape == (500, 600 + 8 + 600 + 8 + 500, 3)
    assert 0.005 < (overlay == (255, 255, 0)).all(axis=2).mean() < 0.05
    for panel in np.split(means[..., 0] > 127, [604, 1212], axis=1):
        assert panel.sum() == pytest.approx(np.pi * (14 * 12.5) ** 2, rel=0.1)
        assert panel.any(axis=0).sum() == pytest.approx(panel.any(axis=1).sum(), rel=0.1)


def test_the_overlay_of_a_ct_tells_soft_tissues_apart(run):
    np.save("ct.npy", np.select([X < 10, X < 24, X < 40], [-1000, 20, 70], 1200).astype(np.int16))
    run("ct.npy --volume -n 1 --overlay overlay.png")
    air, muscle, liver, bone = np.asarray(Image.open("overlay.png"))[9, [50, 200, 400, 550], 0]
    assert air < muscle < liver - 20 < bone


def test_the_overlay_does_not_depend_on_how_a_scan_is_stored(run):
    scan = nibabel.Nifti1Image(
        (SCAN + 20 * X + 9 * Y + 50 * Z)[:11, :39, :47].T.astype("i2"), AFFINE
    )
    scan.to_filename("a.nii")
    scan.as_reoriented([[2, -1], [0, 1], [1, -1]]).to_filename("b.nii")
    for name in "ab":
        run(f"{name}.nii -n 1 --overlay {name}.png")
    np.testing.assert_array_equal(Image.open("a.png"), Image.open("b.png"))


def test_skip_existing_describes_the_labels_that_are_kept(run):
    run("scan.nii.gz -n 7 -o labels.nii")
    assert run("scan.nii.gz -n 30 -o labels.nii --skip-existing") == (0, "scan.nii.gz: skipped\n")
    run("scan.nii.gz -n 30 -o labels.nii --regions regions.csv --skip-existing")
    assert len(pd.read_csv("regions.csv")) == 7


def test_a_terminal_shows_a_progress_bar(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "segmenting 100%" in run("scan.nii.gz -n 5 -o labels.nii")[1]
    assert run("scan.nii.gz -n 5 -o labels.nii -q") == (0, "")


def test_the_limit_is_checked_on_the_header(run):
    header = nibabel.Nifti1Header()
    header.set_data_shape((2000, 2000, 2000))
    Path("huge.nii").write_bytes(header.binaryblock + bytes(4))
    status, text = run("huge.nii -o labels.nii")
    assert (status, "huge.nii: " in text, "over the limit" in text) == (1, True, True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("scan.nii.gz", "nothing to write"),
        ("scan.nii.gz -o scan.nii.gz", "would overwrite the input"),
        ("scan.nii.gz -o labels.png", ".nii.gz"),
        ("scan.nii.gz -o a.tif --overlay a.tif", "written twice"),
        ("scan.nii.gz -o scan.npy/a.nii", "not a folder"),
        ("scan.nii.gz -o a.nii --polygons a.geojson", "--polygons does not work"),
        ("scan.nii.gz -o a.nii --iterations 0", "--iterations does not work"),
        ("scan.nii.gz -o a.nii --mask scan.npy", "order of its axes"),
        ("scan.nii.gz -o a.nii --channel-axis 0", "no channels"),
        ("scan.nii.gz scan.npy -o a.nii", "one volume"),
        ("absent.nii -o a.nii", "absent.nii: no such file"),
        (". --volume -o a.nii", "give a folder"),
        ("scan.npy --volume --mask zeros.npy -o a.nii", "leaves no voxels"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(run, line, words):
    np.save("zeros.npy", np.zeros_like(SCAN))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, text = run(line)
    assert (status, words in text) == (1, True), text
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_error_for_a_stack_suggests_the_volume_flag(run):
    tifffile.imwrite("scan.tif", SCAN, imagej=True, metadata={"axes": "ZYX"})
    status, text = run("scan.tif -o labels.tif")
    assert (status, "--volume" in text) == (1, True)


def test_many_volumes_with_progress_masks_and_a_summary(run, monkeypatch):
    for folder, voxels in ("in", SCAN), ("masks", BALL.astype(np.uint8)):
        Path(folder).mkdir()
        for name in "a.nii.gz", "b.nii", "c.nii":
            nibabel.Nifti1Image(voxels.T, AFFINE).to_filename(f"{folder}/{name}")
    whole = Path("in/b.nii").read_bytes()
    Path("in/b.nii").write_bytes(whole[:999])
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    line = "in -n 5 --mask masks -o out --overlay out --skip-existing"
    status, text = run(line)
    assert (status, "3/3" in text, "in/b.nii: truncated" in text) == (1, True, True)
    assert "3 volumes: 2 done, 1 failed" in text
    Path("in/b.nii").write_bytes(whole)
    assert "3 volumes: 1 done, 2 skipped" in run(f"{line} --workers 2")[1]
    for name in "abc":
        np.testing.assert_array_equal(nibabel.load(f"out/{name}.nii.gz").get_fdata().T >= 0, BALL)
        assert Path(f"out/{name}.overlay.png").exists()


def test_a_folder_of_stacks_is_many_volumes(run):
    Path("in").mkdir()
    for name in "a.tif", "b.tif":
        tifffile.imwrite(f"in/{name}", SCAN)
    assert run("in --volume -n 5 -o out") == (0, "2 volumes: 2 done\n")
    np.testing.assert_array_equal(tifffile.imread("out/b.tif"), segment_volume(SCAN, 5))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["i2", "f4", "f8"])
def test_voxels_in_either_byte_order(run, order, dtype):
    voxels = SCAN.astype(order + dtype)
    header = nibabel.Nifti1Header(endianness=order)
    nibabel.Nifti1Image(voxels.T, np.eye(4), header, dtype=voxels.dtype).to_filename("a.nii")
    zarr.create_array("a.zarr", data=voxels, zarr_format=2)
    np.save("a.npy", voxels)
    tifffile.imwrite("a.tif", voxels, byteorder=order)
    for name in "a.nii", "a.zarr", "a.npy", "a.tif":
        assert open_volume(Path(name)).read().pixels.dtype.byteorder == "="
        assert run(f"{name} --volume -n 5 -o l.tif -q") == (0, "")
        np.testing.assert_array_equal(
            tifffile.imread("l.tif"), segment_volume(SCAN.astype(dtype), 5)
        )


@pytest.mark.parametrize("size", ["-n 6", "--region-size 8"])
def test_the_folder_of_a_dicom_slide_is_an_image_and_not_a_volume(run, size):
    tiles = np.random.default_rng(0).integers(256, size=(2, 16, 16, 3), dtype=np.uint8)
    slide = pydicom.Dataset()
    slide.SOPClassUID = pydicom.uid.VLWholeSlideMicroscopyImageStorage
    slide.SeriesInstanceUID = pydicom.uid.generate_uid()
    slide.set_pixel_data(tiles, "RGB", 8)
    slide.ImageType = ["ORIGINAL", "PRIMARY", "VOLUME", "NONE"]
    slide.DimensionOrganizationType = "TILED_FULL"
    slide.TotalPixelMatrixRows = 16
    slide.TotalPixelMatrixColumns = 32
    slide.TotalPixelMatrixFocalPlanes = 1
    Path("slide").mkdir()
    slide.save_as("slide/level.dcm", enforce_file_format=True)
    status, text = run(f"slide {size} -o l.tif")
    assert (status, "superpixels" in text) == (0, True), text
    assert tifffile.imread("l.tif").shape == (16, 32)
