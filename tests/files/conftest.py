import pytest

from seedscv._files.geo import gdal
from seedscv._files.tiff import codecs as tiff_codecs


@pytest.fixture
def only_extras(monkeypatch):
    """Have the readers do without those of "geo" and "imagecodecs" that are not named."""

    def keep(names):
        monkeypatch.setattr(gdal, "has_gdal", lambda: "geo" in names)
        monkeypatch.setattr(tiff_codecs, "has_imagecodecs", lambda: "imagecodecs" in names)

    return keep


@pytest.fixture(params=["geo imagecodecs", "geo", "imagecodecs", "no extras"])
def extras(request, only_extras):
    only_extras(request.param)
    return request.param
