"""SimpleITK, nibabel and xarray volumes supply their own spacing and channel axis."""

import numpy as np
import pytest

from partitions import needs_numba
from seedscv import segment_volume

pytestmark = needs_numba

VOXELS = np.random.default_rng(0).normal(size=(12, 40, 48, 2)).astype("f4")
GREY, SPACING = VOXELS[..., 0], (4, 1, 0.5)


def expected(values=GREY, spacing=SPACING, **options):
    axis = 3 if values.ndim == 4 else None
    return segment_volume(values, 40, spacing=spacing, channel_axis=axis, **options)


def test_the_spacing_changes_the_labels_of_the_test_volume():
    assert not np.array_equal(expected(), expected(spacing=None))


@pytest.mark.parametrize("values", [GREY, VOXELS], ids=["grey", "vectors"])
def test_simpleitk_supplies_spacing_and_channels(values):
    sitk = pytest.importorskip("SimpleITK")
    image = sitk.GetImageFromArray(values, isVector=values.ndim == 4)
    image.SetSpacing(SPACING[::-1])
    assert np.array_equal(segment_volume(image, 40), expected(values))
    assert np.array_equal(segment_volume(image, 40, spacing=(1, 1, 1)), expected(values, None))
    inside = np.indices(GREY.shape)[1] > 9
    mask = sitk.GetImageFromArray(inside.astype("u1"))
    assert np.array_equal(segment_volume(image, 40, mask=mask), expected(values, mask=inside))
    with pytest.raises(ValueError, match="two dimensions"):
        segment_volume(image[:, :, 0])


@pytest.mark.parametrize("stored", [GREY, VOXELS, VOXELS[..., None, :]], ids=["3", "4", "5"])
def test_nibabel_supplies_spacing_and_channels(stored, tmp_path):
    nibabel = pytest.importorskip("nibabel")
    nibabel.Nifti1Image(stored, np.diag([*SPACING, 1])).to_filename(tmp_path / "scan.nii")
    labels = segment_volume(nibabel.load(tmp_path / "scan.nii"), 40)
    assert np.array_equal(labels, expected(stored.squeeze()))


def test_xarray_supplies_spacing_and_channels():
    xarray = pytest.importorskip("xarray")
    coords = {
        name: -np.arange(n) * step for name, n, step in zip("zyx", GREY.shape, SPACING, strict=True)
    }
    array = xarray.DataArray(VOXELS, coords | {"c": [488, 561]}, ("z", "y", "x", "c"))
    assert np.array_equal(segment_volume(array[..., 0], 40), expected())
    assert np.array_equal(segment_volume(array.transpose("c", ...), 40), expected(VOXELS))
    assert np.array_equal(segment_volume(array.variable, 40), expected(VOXELS, None))

    # Coordinates that are missing, or cannot be compared, give no spacing.
    dates = np.arange(12).astype("datetime64[D]").astype("datetime64[ns]")
    in_degrees = array[..., 0].copy()
    in_degrees.z.attrs["units"], in_degrees.y.attrs["units"] = "m", "degrees_north"
    for vague in array[..., 0].drop_vars("z"), array[..., 0].assign_coords(z=dates), in_degrees:
        assert np.array_equal(segment_volume(vague, 40), expected(spacing=None))
