"""Files read as the programs that wrote them read them, or are refused with the extra to add."""

import numpy as np
import pytest
import rasterio
import tifffile

import seedscv
from file_matrix import PLACE, make_case
from seedscv._app.cli.main import main
from seedscv._app.files import open_image
from seedscv.large import segment_tiled

COUNTS = {"gdal-tiff": 240, "gdal-jpeg2000": 40, "gdal-png": 40, "gdal-jpeg": 12, "pillow": 70}
ROW_WINDOWS, COLUMN_WINDOWS = (slice(0, 19), slice(19, None)), (slice(0, 41), slice(41, None))


@pytest.fixture(scope="module", params=COUNTS)
def cases(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("matrix")
    return [make_case(folder, request.param, seed) for seed in range(COUNTS[request.param])]


def by_windows(array):
    rows = [np.hstack([array[y, x] for x in COLUMN_WINDOWS]) for y in ROW_WINDOWS]
    return np.vstack(rows)


def check(case, pixels, mask):
    pixels = np.atleast_3d(pixels)
    assert pixels.shape == case.pixels.shape, case.recipe
    shows = np.isfinite(pixels).all(axis=2) & (True if mask is None else mask)
    assert np.array_equal(shows, case.mask), case.recipe
    errors = abs(pixels[shows].astype(float) - case.pixels[shows])
    assert errors.mean() <= case.tolerance, case.recipe


def may_need_gdal(recipe, extras):
    """The files that docs/files.md lists as needing an extra."""
    driver, compress, bits = recipe.get("driver"), recipe.get("compress", ""), recipe.get("bits")
    if "geo" in extras or driver is None:
        return False
    if driver == "JPEG":
        return recipe["masking"] == "internal" or bits == 12
    if driver == "JP2OpenJPEG":
        is_everyday = recipe["bands"] == 1 or (recipe["bands"] <= 4 and recipe["dtype"] == "uint8")
        return recipe["masking"] == "nodata" or not (is_everyday or "imagecodecs" in extras)
    is_lerc = compress.startswith("LERC")
    if "imagecodecs" not in extras and (is_lerc or compress == "WEBP"):
        return True
    return recipe["masking"] == "per band" or (is_lerc and recipe["masking"] == "alpha")


def test_a_file_reads_as_its_writer_reads_it_whole_and_by_window(cases, extras):
    for case in cases:
        try:
            image = open_image(case.path)
            whole = image.read()
        except ValueError as error:
            assert may_need_gdal(case.recipe, extras), error  # noqa: PT017
            assert "'geo' extra" in str(error)  # noqa: PT017
            continue
        check(case, *whole)
        pixels, mask = image.sliceable()
        check(case, by_windows(pixels), None if mask is None else by_windows(mask))
        assert (*image.size, image.channels) == case.pixels.shape, case.recipe
        assert image.stored.dtype == whole.pixels.dtype, case.recipe


def test_the_command_reads_a_file_alike_whole_and_in_tiles(cases, tmp_path):
    labels = tmp_path / "labels.tif"
    for case in [case for case in cases if not case.tolerance][::12]:
        options = {"color": "raw", "mask": case.mask}
        for flags, expected in (
            ("-n 9", seedscv.segment(case.pixels, 9, **options)),
            ("--region-size 16", segment_tiled(case.pixels, 16, **options).compute()),
        ):
            line = [str(case.path), *flags.split(), "--color", "raw", "-q", "-o", str(labels)]
            assert main(["segment", *line]) == 0
            assert np.array_equal(tifffile.imread(labels), expected), case.recipe
            if "driver" in case.recipe:
                with rasterio.open(labels) as file:
                    assert (file.crs, file.transform, file.nodata) == (*PLACE.values(), -1)
