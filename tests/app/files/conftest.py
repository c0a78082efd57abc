import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from seedscv._app.cli.main import main
from seedscv._app.files.geo import gdal
from seedscv._app.files.tiff import codecs as tiff_codecs


@pytest.fixture
def only_extras(monkeypatch):
    """Make the readers act as if only the named ones of "geo" and "imagecodecs" were installed."""

    def keep(names):
        monkeypatch.setattr(gdal, "has_gdal", lambda: "geo" in names)
        monkeypatch.setattr(tiff_codecs, "has_imagecodecs", lambda: "imagecodecs" in names)

    return keep


@pytest.fixture(params=["geo imagecodecs", "geo", "imagecodecs", "no extras"])
def extras(request, only_extras):
    only_extras(request.param)
    return request.param


@pytest.fixture
def segment(tmp_path, monkeypatch, capsys):
    """Run `seedscv segment` in an empty folder, check its status, and return its standard error.

    A run that is to fail must leave every file as it was.
    """
    monkeypatch.chdir(tmp_path)

    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    def run(line, status=0):
        before = files() if status else None
        got, printed = main(["segment", "-n", "8", *shlex.split(line)]), capsys.readouterr().err
        assert got == status, printed
        assert not status or files() == before
        return printed

    return run


@pytest.fixture
def assert_means():
    """Check that r.csv has the means of these channels, and of no others, under these labels."""

    def check(labels, *channels):
        table = pd.read_csv("r.csv")
        assert len(table) == 8
        expected = [[one[labels == n].mean(dtype=float) for one in channels] for n in table.label]
        np.testing.assert_allclose(table.filter(like="mean_"), expected, rtol=1e-4, atol=1e-3)

    return check
