"""A small oblique scan, written as DICOM by pydicom and in other formats by SimpleITK."""

import os
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import SimpleITK
from pydicom import uid

from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.volume import open_volume

Z, Y, X = np.mgrid[:6, :20, :24]
SCAN = (20 + X + Y + 60 * (X > 10) + 25 * Z).astype(np.uint16)
# The directions in which a slice's column index, its row index and the slice index increase. They
# are in DICOM's patient coordinates, LPS (left, posterior, superior).
ACROSS, DOWN, NORMAL = np.array([[1, 0, 0], [0, 0.96, 0.28], [0, -0.28, 0.96]])
ORIGIN = np.array([-20, 35, 110])
IN_LPS = np.column_stack([0.7 * ACROSS, 0.9 * DOWN, 2.5 * NORMAL, ORIGIN])
# NIfTI uses RAS (right, anterior, superior), in which the first two axes are reversed.
AFFINE = np.vstack([IN_LPS * [[-1], [-1], [1]], [0, 0, 0, 1]])
# Personal data, which must not appear in any output.
PATIENT = {"PatientName": "Secret^Name", "PatientID": "Secret1", "InstitutionName": "Secret"}


def make_dicom(pixels, z=0, model="MONOCHROME2", bits=None, **tags):
    """Return slice number `z` as a CT data set. A tag that is given as None is left out."""
    dataset = pydicom.Dataset()
    dataset.set_pixel_data(pixels, model, bits or 8 * pixels.itemsize)
    usual = {
        "SOPClassUID": uid.CTImageStorage,
        "Modality": "CT",
        "SeriesInstanceUID": "2.25.2",
        "ImageOrientationPatient": [*ACROSS, *DOWN],
        "ImagePositionPatient": (ORIGIN + 2.5 * z * NORMAL).round(4).tolist(),
        "PixelSpacing": [0.9, 0.7],
        "SliceThickness": 3,
    }
    dataset.update(
        {key: value for key, value in (PATIENT | usual | tags).items() if value is not None}
    )
    return dataset


def save_shuffled(slices, folder="series"):
    """Save data sets under names that tell nothing of their order, and return the names."""
    os.makedirs(folder, exist_ok=True)
    taken = len(os.listdir(folder))
    names = [f"{folder}/IM{taken + n}" for n in np.random.default_rng(0).permutation(len(slices))]
    for dataset, name in zip(slices, names, strict=True):
        dataset.save_as(name, enforce_file_format=True)
    return names


def make_series(voxels=SCAN, **tags):
    return [make_dicom(plane, z, InstanceNumber=9 - z, **tags) for z, plane in enumerate(voxels)]


def sequence(**tags):
    dataset = pydicom.Dataset()
    dataset.update(tags)
    return [dataset]


def write_with_itk(name, voxels=SCAN, **options):
    image = SimpleITK.GetImageFromArray(voxels)
    image.SetSpacing((0.7, 0.9, 2.5))
    image.SetOrigin(ORIGIN.tolist())
    image.SetDirection(np.column_stack([ACROSS, DOWN, NORMAL]).ravel())
    image.SetMetaData("descrip", "Secret")
    SimpleITK.WriteImage(image, name, **options)


def read_aligned_labels(name, like=None):
    """Read labels, after checking that they lie at AFFINE, or else on the file `like`."""
    image = SimpleITK.ReadImage(name)
    if like is not None:
        for part in "GetSize", "GetOrigin", "GetSpacing", "GetDirection":
            assert getattr(image, part)() == pytest.approx(
                getattr(SimpleITK.ReadImage(like), part)()
            )
        return SimpleITK.GetArrayFromImage(image)
    steps = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    np.testing.assert_allclose(np.column_stack([steps, image.GetOrigin()]), IN_LPS, atol=1e-3)
    if ".nii" in name:
        np.testing.assert_allclose(nibabel.load(name).affine, AFFINE, atol=1e-3)
    elif name.endswith((".nrrd", ".nhdr")):
        np.testing.assert_allclose(nrrd.read(name)[1]["space directions"].T, steps, atol=1e-3)
    return SimpleITK.GetArrayFromImage(image)


def read_voxels(name, **request):
    return open_volume(Path(name), request=ReadRequest(**request)).read().pixels[..., 0]
