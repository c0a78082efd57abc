import gzip
import sys
from contextlib import nullcontext

import nibabel
import numpy as np
import pytest
import tifffile
import zarr

from seedscv._app.files.medical.nifti import viewing_order
from seedscv._app.files.volume import open_volume, read_aligned, write_label_volume

GREY = np.arange(5 * 20 * 24, dtype=np.uint16).reshape(5, 20, 24)
TWO_CHANNELS = np.stack([GREY, GREY[::-1]], axis=-1)
LABELS = GREY.astype(np.int32) // 100 - 1
AFFINE = np.array([[-0.5, 0, 0, 90], [0, 0.6, -2.4, -120], [0, 0.8, 1.8, 33], [0, 0, 0, 1]])

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_nifti(path, array=GREY.T, affine=AFFINE, kind=nibabel.Nifti1Image):
    kind(array, affine).to_filename(path)
    return path


def assert_reads(path, expected, spacing, channel_axis=None):
    volume = open_volume(path, channel_axis)
    voxels, mask = volume.read()
    np.testing.assert_array_equal(voxels, expected.reshape(*expected.shape[:3], -1))
    assert (volume.shape, mask) == (voxels.shape, None)
    assert volume.spacing == (spacing and pytest.approx(spacing))


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "A.NII.GZ"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_1_and_2_are_read_with_their_spacing(tmp_path, name, kind):
    assert_reads(save_nifti(tmp_path / name, kind=kind), GREY, (3000, 1000, 500))


def test_nifti_with_further_axes(tmp_path):
    path, spacing = tmp_path / "a.nii", (3000, 1000, 500)
    series = TWO_CHANNELS.swapaxes(0, 2)
    assert_reads(save_nifti(path, GREY.T[..., None]), GREY, spacing)
    assert_reads(save_nifti(path, series[..., None, :]), TWO_CHANNELS, spacing)
    assert_reads(save_nifti(path, series), TWO_CHANNELS, spacing, channel_axis=-1)
    with pytest.raises(ValueError, match=r"more than one volume.*--channel-axis -1"):
        open_volume(path)
    colours = np.stack([GREY, GREY // 3, GREY // 7], axis=-1).astype(np.uint8)
    packed = colours.view([(name, "u1") for name in "RGB"])[..., 0]
    assert_reads(save_nifti(path, packed.T), colours, spacing)


def test_nifti_scaling_and_byte_order(tmp_path):
    header = nibabel.Nifti1Header(endianness=">")
    image = nibabel.Nifti1Image(GREY.T, np.eye(4), header, dtype=">u2")
    image.header.set_slope_inter(2, -1024)
    image.to_filename("a.nii.gz")
    assert_reads(tmp_path / "a.nii.gz", 2.0 * GREY - 1024, (1000, 1000, 1000))


def test_tiff_stacks_are_read_with_their_axes_and_spacing(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, GREY)
    assert_reads(path, GREY, None)
    imagej = {"axes": "ZCYX", "spacing": 2.5, "unit": "um"}
    tifffile.imwrite(
        path, np.moveaxis(TWO_CHANNELS, 3, 1), imagej=True, resolution=(4, 2), metadata=imagej
    )
    assert_reads(path, TWO_CHANNELS, (2.5, 0.5, 0.25))
    ome = {"axes": "CZYX", "PhysicalSizeZ": 3, "PhysicalSizeY": 2, "PhysicalSizeX": 1}
    tifffile.imwrite(path, np.moveaxis(TWO_CHANNELS, 3, 0), ome=True, metadata=ome)
    assert_reads(path, TWO_CHANNELS, (3, 2, 1))
    tifffile.imwrite(path, GREY, imagej=True)
    with pytest.warns(UserWarning, match="marked as channels"):
        assert_reads(path, GREY, None)


def test_ome_zarr_is_read_with_its_axes_and_spacing(tmp_path):
    group = zarr.open_group("a.zarr", mode="w")
    group.create_array("0", shape=(1, 2, *GREY.shape), dtype="u2")[0] = np.moveaxis(
        TWO_CHANNELS, 3, 0
    )
    scale = [{"type": "scale", "scale": [1, 1, 4, 0.5, 0.5]}]
    pyramid = {
        "axes": [{"name": name} for name in "tczyx"],
        "datasets": [{"path": "0", "coordinateTransformations": scale}],
    }
    group.attrs["ome"] = {"version": "0.5", "multiscales": [pyramid]}
    assert_reads(tmp_path / "a.zarr", TWO_CHANNELS, (4, 0.5, 0.5))


def test_a_npy_needs_three_spatial_axes(tmp_path):
    path = tmp_path / "a.npy"
    for array in (GREY, GREY[None], GREY[..., None]):
        np.save(path, array)
        assert_reads(path, GREY, None)
    np.save(path, np.moveaxis(TWO_CHANNELS, 3, 0))
    assert_reads(path, TWO_CHANNELS, None, channel_axis=0)
    with pytest.raises(ValueError, match="--channel-axis 0"):
        open_volume(path)
    np.save(path, GREY[0])
    with pytest.raises(ValueError, match="one image"):
        open_volume(path)


@pytest.mark.parametrize("name", ["b.nii", "b.nii.gz", "b.tif", "b.zarr", "b.npy"])
def test_labels_come_back_from_each_format(tmp_path, name):
    scan = open_volume(save_nifti(tmp_path / "a.nii"))
    with (
        nullcontext()
        if ".nii" in name
        else pytest.warns(UserWarning, match="position and orientation")
    ):
        write_label_volume(tmp_path / name, LABELS, -1, scan)
    np.testing.assert_array_equal(read_aligned(tmp_path / name, scan).pixels[..., 0], LABELS)


@pytest.mark.parametrize("codes", [(1, 4), (1, 0), (0, 2), (0, 0)])
def test_nifti_labels_keep_both_affines_and_not_the_scaling(tmp_path, codes):
    scan = nibabel.Nifti1Image(GREY.T, None)
    scan.set_qform(AFFINE, codes[0])
    scan.set_sform(AFFINE + np.eye(4, k=3), codes[1])
    scan.header.set_slope_inter(2, -1024)
    scan.header.set_xyzt_units("mm")
    scan.to_filename("a.nii")
    write_label_volume(tmp_path / "b.nii.gz", LABELS, -1, open_volume(tmp_path / "a.nii"))
    scan, written = nibabel.load("a.nii"), nibabel.load("b.nii.gz")
    np.testing.assert_array_equal(written.dataobj, LABELS.T)
    np.testing.assert_array_equal(written.affine, scan.affine)
    for form in ("get_qform", "get_sform"):
        np.testing.assert_equal(getattr(written, form)(True), getattr(scan, form)(True))
    assert (written.get_data_dtype(), written.header.get_xyzt_units()[0]) == (np.int32, "mm")


def test_spacing_passes_between_tiff_and_nifti(tmp_path):
    with pytest.warns(UserWarning, match="cannot hold the input's position and orientation"):
        write_label_volume(
            tmp_path / "b.tif", LABELS, -1, open_volume(save_nifti(tmp_path / "a.nii"))
        )
    np.testing.assert_array_equal(tifffile.imread("b.tif"), LABELS)
    stack = open_volume(tmp_path / "b.tif")
    np.testing.assert_array_equal(stack.read().mask, LABELS >= 0)
    write_label_volume(tmp_path / "c.nii", LABELS, -1, stack)
    header = nibabel.load("c.nii").header
    assert header.get_zooms() == pytest.approx((500, 1000, 3000))
    assert header.get_xyzt_units()[0] == "micron"


def test_a_mask_in_another_orientation_is_turned(tmp_path):
    scan = open_volume(save_nifti(tmp_path / "a.nii"))
    nibabel.as_closest_canonical(nibabel.load("a.nii")).to_filename("turned.nii")
    assert nibabel.load("turned.nii").shape != GREY.T.shape
    np.testing.assert_array_equal(read_aligned(tmp_path / "turned.nii", scan).pixels[..., 0], GREY)
    with pytest.warns(UserWarning, match="another affine"):
        unplaced = read_aligned(save_nifti(tmp_path / "b.nii", affine=np.eye(4)), scan)
    np.testing.assert_array_equal(unplaced.pixels[..., 0], GREY)
    with pytest.raises(ValueError, match=r"b.nii: has shape \(5, 20, 24\)"):
        read_aligned(save_nifti(tmp_path / "b.nii", GREY), scan)


def test_the_viewing_order_runs_down_back_and_right(tmp_path):
    affine = open_volume(save_nifti(tmp_path / "a.nii")).stored.grid.affine
    steps = [direction * AFFINE[:3, 2 - axis] for axis, direction in viewing_order(affine)]
    down, back, right = (step / np.linalg.norm(step) for step in steps)
    assert min(-down[2], -back[1], right[0]) > 0.7


def flip_a_voxel(whole):
    packed = bytearray(gzip.compress(whole, 0))
    packed[-100] ^= 1
    return packed


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda whole: b"", "no whole NIfTI header"),
        (lambda whole: b"<html>" * 200, "no whole NIfTI header"),
        (lambda whole: whole[:2000], "truncated"),
        (lambda whole: whole[:-10], "truncated"),
        (lambda whole: gzip.compress(whole)[:-600], "truncated"),
        (flip_a_voxel, "damaged"),
    ],
)
def test_a_damaged_nifti_is_named(tmp_path, damage, words):
    (tmp_path / "b.nii.gz").write_bytes(damage(save_nifti(tmp_path / "a.nii").read_bytes()))
    with pytest.raises(ValueError, match=f"b.nii.gz: .*{words}"):
        open_volume(tmp_path / "b.nii.gz").read()


def test_the_extra_is_named(tmp_path, monkeypatch):
    path = save_nifti(tmp_path / "a.nii")
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(ImportError, match="'nifti' extra"):
        open_volume(path)


def test_no_data_is_masked_in_each_channel_separately(tmp_path):
    voxels = np.moveaxis(TWO_CHANNELS, 3, 0).astype("f4")
    voxels[0, 1], voxels[:, 2], voxels[1, 3, 4] = -9, -9, np.nan
    notes = {"metadata": {"axes": "CZYX"}, "extratags": [(42113, "s", 0, "-9", False)]}
    tifffile.imwrite("a.tif", voxels, ome=True, **notes)
    values, expected = open_volume(tmp_path / "a.tif").read_masked(), np.moveaxis(voxels, 0, 3)
    np.testing.assert_equal((values.data, values.mask), (expected, ~(expected >= 0)))
