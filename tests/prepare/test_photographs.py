"""The detectors for instrument data leave ordinary photographs alone.

A detector may fire on the odd photograph that really has the property, such as a sky with a
gradient, so each test bounds how often that happens.
"""

from pathlib import Path

import cv2
import numpy as np
import pytest
import skimage
from PIL import Image

from seedscv._core.workspace import Workspace
from seedscv._prepare import calibrate, take_sample
from seedscv._prepare.edges import edge_range
from seedscv._prepare.noise import detect_dominant_noise
from seedscv._prepare.overview import Overview
from seedscv._prepare.quantisation.fill_values import data_limits
from seedscv._prepare.quantisation.units import differ_in_units
from seedscv._prepare.sampling import square_sides

BUNDLED = [
    "astronaut.png",
    "camera.png",
    "chelsea.png",
    "coins.png",
    "motorcycle_left.png",
]


def read(path):
    return np.asarray(Image.open(path).convert("RGB"))


@pytest.fixture(scope="module", params=["bundled", "bsds500"])
def colour_photographs(request, coffee):
    if request.param == "bsds500":
        folder = next(request.getfixturevalue("shared").glob("bsds500/**/images/val"))
        return [read(path) for path in sorted(folder.glob("*.jpg"))]
    whole = [coffee, *(read(Path(skimage.data_dir) / name) for name in BUNDLED)]
    corners = [np.s_[:256, :256], np.s_[:256, -256:], np.s_[-256:, :256], np.s_[-256:, -256:]]
    return whole + [image[corner] for image in whole for corner in corners]


@pytest.fixture(scope="module", params=["colour", "grey"])
def photographs(request, colour_photographs):
    if request.param == "colour":
        return colour_photographs
    return [cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)[..., None] for image in colour_photographs]


def superpixel_sides(image):
    return square_sides(image.shape[:2], min(400, image[..., 0].size / 16))


def sample_of(image):
    return take_sample(image, None, superpixel_sides(image))


def share_of(photographs, fires):
    return np.mean([bool(fires(image)) for image in photographs])


def thumbnail(image):
    return np.atleast_3d(cv2.resize(image, (32, 32), interpolation=cv2.INTER_AREA))


def is_detrended(image):
    return calibrate(sample_of(image), "auto").groups[0].quantiser.trend is not None


def test_no_trend_is_removed(photographs):
    assert share_of(photographs, is_detrended) <= 0.03


def test_no_trend_is_removed_from_thumbnails(photographs):
    assert share_of(map(thumbnail, photographs), is_detrended) <= 0.03


def test_thumbnails_do_not_pay_for_a_search_for_a_trend(photographs, monkeypatch):
    floats, searched = Overview.floats, set()
    monkeypatch.setattr(Overview, "floats", lambda *args: searched.add(n) or floats(*args))
    for n, image in enumerate(photographs):  # noqa: B007
        is_detrended(thumbnail(image))
    assert len(searched) <= 0.06 * len(photographs)


def is_noisy(image):
    colours = calibrate(sample_of(image), "auto").colours(image, Workspace())
    return detect_dominant_noise(colours, None, superpixel_sides(image)) is not None


def test_texture_is_not_taken_for_noise(photographs):
    assert share_of(photographs, is_noisy) <= 0.02


def test_fine_detail_against_a_clean_sky_is_not_taken_for_noise():
    lattice_tower = read(Path(skimage.data_dir) / "rocket.jpg")[:256, -256:]
    assert not is_noisy(cv2.cvtColor(lattice_tower, cv2.COLOR_RGB2GRAY)[..., None])


def test_colours_are_not_taken_for_different_units(colour_photographs):
    assert share_of(colour_photographs, lambda image: differ_in_units(sample_of(image))) == 0


def test_no_value_is_taken_for_a_fill_value(photographs):
    def has_fill_value(image):
        return np.isfinite(data_limits(sample_of(image).pixels.astype(float))).any()

    assert share_of(photographs, has_fill_value) == 0


def test_rare_objects_do_not_bend_the_tone_curve(photographs):
    def is_bent(image):
        curves = calibrate(sample_of(image), "auto").groups[0].quantiser.curves
        return any(len(curve.values) > 2 for curve in curves)

    assert share_of(photographs, is_bent) <= 0.03


def test_the_strongest_edges_are_not_taken_for_hot_pixels(photographs):
    def has_hot_pixels(image):
        gradient = np.hypot(*np.gradient(image[..., 0].astype(np.float32)))
        return edge_range(gradient, None)[1] < gradient.max()

    assert share_of(photographs, has_hot_pixels) == 0
