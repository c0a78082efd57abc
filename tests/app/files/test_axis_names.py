"""A name means the same axis in a file as on an array."""

from types import SimpleNamespace

import numpy as np
import pytest

from seedscv._app.files import open_file
from seedscv._core.axes import named_channel_axis


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        (("Bands", "rows", "columns"), "CYX"),
        (("h", "w", "colour"), "YXC"),
        (("rlat", "rlon", "member"), "YXC"),
        (("pln", "ch", "lat", "long"), "ZCYX"),
    ],
)
def test_an_axis_name_means_the_same_in_zarr_and_in_xarray(tmp_path, names, axes):
    zarr = pytest.importorskip("zarr")
    path = tmp_path / "named.zarr"
    zarr.create_array(path, shape=(6,) * len(names), dtype=np.uint8, dimension_names=names)
    assert open_file(path).axes == axes
    assert named_channel_axis(SimpleNamespace(dims=names)) == axes.index("C")
