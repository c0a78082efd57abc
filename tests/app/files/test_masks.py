"""Masks that have a lower resolution, are turned or cropped, or lie elsewhere."""

import os

import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile
from PIL import Image
from rasterio import Affine

from file_matrix import PLACE, scene, write_raster
from seedscv._app.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def moved(columns=0.0, rows=0.0, scale=1, row_direction=1):
    """Return the transform of a mask whose first corner is at this position in the image."""
    matrix = np.reshape(PLACE["transform"], (3, 3))
    relative = [[scale, 0, columns], [0, row_direction * scale, rows], [0, 0, 1]]
    return Affine(*(matrix @ relative)[:2].ravel())


IMAGE = scene(1, "uint8")[:44, :68, 0]
SMALL = np.uint8(np.hypot(*np.ogrid[-4:7, -6:11]) < 5)
FULL = np.kron(SMALL, np.ones((4, 4), np.uint8))
AT, UTM = PLACE["transform"], PLACE["crs"]
SCAN = np.stack([IMAGE] * 4).T
AFFINE = np.array([[-0.5, 0, 0, 90], [0, 0.6, -2.4, -120], [0, 0.8, 1.8, 33], [0, 0, 0, 1]])


@pytest.mark.parametrize("flags", ["-n 9", "--region-size 8 --tile 32"])
@pytest.mark.parametrize("georeferencing", [{}, {"crs": UTM, "transform": moved(scale=4)}])
def test_a_tissue_mask_is_scaled_up_with_a_note(segment, capsys, flags, georeferencing):
    write_raster("a.tif", IMAGE, **PLACE)
    write_raster("m.tif", SMALL, **georeferencing)
    assert main(f"segment a.tif {flags} --mask m.tif -o l.tif".split()) == 0
    assert (
        "m.tif has a lower resolution, and is scaled up from 17×11 to 68×44"
        in capsys.readouterr().err
    )
    np.testing.assert_array_equal(tifffile.imread("l.tif") >= 0, FULL)


@pytest.mark.parametrize(
    ("size", "fits"),
    [
        ((23, 15), True),
        ((22, 14), True),
        ((5, 3), True),
        ((68, 43), False),
        ((67, 43), False),
        ((17, 17), False),
        ((136, 88), False),
    ],
)
def test_a_mask_must_have_the_image_s_proportions(segment, size, fits):
    Image.fromarray(IMAGE).save("a.png")
    Image.new("L", size, 255).save("m.png")
    printed = segment("a.png --mask m.png -o l.png", status=0 if fits else 1)
    assert ("scaled up" if fits else "same proportions") in printed


@pytest.mark.parametrize(
    ("mask", "crs", "transform"),
    [
        (FULL, UTM, moved(5000)),
        (FULL, UTM, moved(0, 1)),
        (SMALL, UTM, moved(68)),
        (FULL, UTM, moved(scale=2)),
        (FULL, "EPSG:32634", AT),
        (FULL, "EPSG:4326", AT),
        (SMALL, UTM, moved(3.5)),
        (SMALL, UTM, moved(4, scale=4)),
    ],
)
def test_a_mask_elsewhere_on_the_earth_is_refused(segment, extras, mask, crs, transform):
    write_raster("a.tif", IMAGE, **PLACE)
    write_raster("m.tif", mask, crs=crs, transform=transform)
    assert "elsewhere on the map" in segment("a.tif --mask m.tif -o l.tif", status=1)


@pytest.mark.parametrize(
    ("mask", "crs", "transform"),
    [
        (FULL, "+proj=utm +zone=33 +ellps=GRS80", AT),
        (FULL[::-1], UTM, moved(0, 44, row_direction=-1)),
        (FULL, None, AT),
    ],
)
def test_an_equivalent_georeferencing_is_accepted(segment, mask, crs, transform):
    write_raster("a.tif", IMAGE, **PLACE)
    write_raster("m.tif", mask, crs=crs, transform=transform)
    assert segment("a.tif --mask m.tif -o l.tif") == ""
    np.testing.assert_array_equal(tifffile.imread("l.tif") >= 0, FULL)


@pytest.mark.parametrize("name", ["m.nii", "m.nrrd"])
def test_a_mask_in_the_patient(segment, name):
    def write(mask, affine):
        nibabel.as_closest_canonical(nibabel.Nifti1Image(mask.T, affine)).to_filename("m.nii")
        SimpleITK.WriteImage(SimpleITK.ReadImage("m.nii"), name)

    nibabel.Nifti1Image(SCAN, AFFINE).to_filename("a.nii")
    coarser = [[4, 0, 0, 1.5], [0, 4, 0, 1.5], [0, 0, 2, 0.5], [0, 0, 0, 1]]
    write(np.stack([SMALL, 0 * SMALL]), AFFINE @ coarser)
    assert "scaled up" in segment(f"a.nii --mask {name} -o l.nii")
    inside = nibabel.load("l.nii").get_fdata().T >= 0
    np.testing.assert_array_equal(inside, [FULL, FULL, 0 * FULL, 0 * FULL])
    write(np.stack([FULL] * 4), AFFINE + 3 * np.eye(4, k=3))
    assert "elsewhere in the patient" in segment(f"a.nii --mask {name} -o l.nii", status=1)


def test_a_stack_s_mask_as_a_folder_of_small_slices(segment):
    np.save("a.npy", SCAN.T)
    os.mkdir("masks")
    for z in range(4):
        Image.fromarray(SMALL).save(f"masks/{z}.png")
    assert "scaled up" in segment("a.npy --volume --mask masks -o l.npy")
    np.testing.assert_array_equal(np.load("l.npy") >= 0, [FULL] * 4)
    np.save("short.npy", [FULL] * 2)
    assert "does not match" in segment("a.npy --volume --mask short.npy -o l.npy", status=1)


@pytest.mark.parametrize("flags", ["-n 9", "--region-size 8 --tile 32"])
@pytest.mark.parametrize(
    ("mask", "transform", "covered"),
    [
        (FULL[5:27, 8:42], moved(8, 5), np.s_[5:27, 8:42]),
        (FULL[26:4:-1, 8:42], moved(8, 27, row_direction=-1), np.s_[5:27, 8:42]),
        (np.pad(FULL[9:], 3, constant_values=1)[3:], moved(-3, 9), np.s_[9:]),
        (np.pad(FULL, 3, constant_values=1), moved(-3, -3), np.s_[:]),
    ],
    ids=["cropped", "flipped", "overhanging", "larger"],
)
def test_a_mask_on_the_same_grid_is_put_in_position(
    segment, capsys, flags, mask, transform, covered
):
    write_raster("a.tif", IMAGE, **PLACE)
    write_raster("m.tif", mask, crs=UTM, transform=transform)
    assert main(f"segment a.tif {flags} --mask m.tif -o l.tif".split()) == 0
    assert ("only part" in capsys.readouterr().err) == (FULL[covered].size < FULL.size)
    expected = np.zeros_like(FULL)
    expected[covered] = FULL[covered]
    np.testing.assert_array_equal(tifffile.imread("l.tif") >= 0, expected)


@pytest.mark.parametrize("slices", [slice(1, 3), slice(2, 3)])
def test_a_scan_s_mask_may_be_cropped_and_reoriented(segment, slices):
    organ = np.zeros(SCAN.shape, np.uint8)
    organ[8:42, 5:27, slices] = FULL.T[8:42, 5:27, None]
    nibabel.Nifti1Image(SCAN, AFFINE).to_filename("a.nii")
    cropped = nibabel.Nifti1Image(organ, AFFINE).slicer[8:42, 5:27, slices]
    nibabel.as_closest_canonical(cropped).to_filename("m.nii")
    assert "only part" in segment("a.nii --mask m.nii -o l.nii")
    np.testing.assert_array_equal(nibabel.load("l.nii").get_fdata() >= 0, organ)
