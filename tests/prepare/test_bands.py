"""Bands that are not colours, and many of them."""

import numpy as np
import pytest

import seedscv
from partitions import plain_grid
from scenes import fields, painted, slanted_edge
from seedscv._prepare import take_sample
from seedscv._prepare.quantisation.units import differ_in_units
from seedscv.large import segment_tiled
from seedscv.metrics import asa

FIELDS = fields((150, 150), 20)
SLOPE = np.indices(FIELDS.shape)[0]


def index(seed, noise=0.02):
    return painted(FIELDS, np.random.default_rng(seed).random(20), noise, "f8", seed)


def rough(level):
    return np.random.default_rng(9).normal(0, level, FIELDS.shape)


STACKS = {
    "elevation first": lambda: [4.0 * SLOPE + rough(1), index(1), index(2)],
    "smooth elevation last": lambda: [index(1), index(2), 4.0 * SLOPE],
    "noisy indices": lambda: [4.0 * SLOPE + rough(2), index(1, 0.1), index(2, 0.1)],
    "kilometres": lambda: [SLOPE / 15 + rough(0.02), index(1), index(2)],
    "two large units": lambda: [4.0 * SLOPE, 1000 + SLOPE.T + rough(1), index(1)],
    "five bands": lambda: [4.0 * SLOPE + rough(1), index(1), index(2), rough(1), index(3) * 1e-4],
    "integers": lambda: np.int16([20 * SLOPE, 100 * index(1), 100 * index(2)]),
    "bytes": lambda: np.uint8([1.6 * SLOPE, 2 + 15 * index(1), 2 + 15 * index(2)]),
}


@pytest.mark.parametrize("name", STACKS)
def test_bands_in_different_units_are_not_taken_for_colours(name):
    image = np.dstack(list(STACKS[name]()))
    labels = seedscv.segment(image, 100)
    assert np.array_equal(labels, seedscv.segment(image, 100, color="raw"))
    assert asa(labels, FIELDS) > asa(plain_grid(FIELDS.shape, 10, 10), FIELDS) + 0.04


def test_nor_in_tiles_or_in_a_picture():
    image = np.dstack(STACKS["elevation first"]())
    auto, raw = (segment_tiled(image, 10, tile=80, color=c).compute() for c in ("auto", "raw"))
    assert np.array_equal(auto, raw)
    assert np.ptp(seedscv.overlay(image, np.zeros_like(FIELDS)), axis=(0, 1)).min() > 200


def test_colours_stay_colours(coffee):
    red_on_black = painted(slanted_edge(), [(0.1, 0.1, 0.1), (0.9, 0.1, 0.1)], 0.01, "f4")
    normalised = (coffee / 255 - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225)
    for image in red_on_black, normalised, coffee * np.uint16(16), (coffee / 255) ** 2.2:
        assert not differ_in_units(take_sample(image, None, (20, 20)))


def test_no_large_matrix_is_solved_for_many_bands(monkeypatch):
    solve, sides = np.linalg.eigh, []
    monkeypatch.setattr(
        np.linalg, "eigh", lambda matrix: sides.append(len(matrix)) or solve(matrix)
    )
    edge = slanted_edge((24, 24))
    cube = painted(edge, [[100] * 4096, [100] * 4000 + [120] * 96], 2, "f4")
    assert asa(seedscv.segment(cube, 6), edge) > 0.99
    assert 0 < max(sides) <= 256


ROWS, COLUMNS = np.indices(FIELDS.shape)
FILLED = {
    "strip": COLUMNS < 30,
    "most": COLUMNS + 0.3 * ROWS < 110,
    "blocks": (ROWS // 9 % 3 == 0) & (COLUMNS // 9 % 3 == 0),
}


@pytest.mark.parametrize("where", FILLED)
@pytest.mark.parametrize(
    ("dtype", "fill_values", "bands", "noise"),
    [
        ("f4", [-3e38], 8, 0),
        ("f4", [9.97e36], 40, 1),
        ("f4", [-3e38, 3e38], 12, 0),
        ("f8", [-1.79e308], 7, 0),
        ("i4", [-(2**31)], 20, 1),
        ("i2", [-9999, -32768], 8, 0),
        ("u2", [65535], 30, 0),
    ],
)
def test_a_fill_value_does_not_hide_many_bands(where, dtype, fill_values, bands, noise):
    spectra = np.random.default_rng(0).integers(10, 110, (20, bands))
    image, is_fill = painted(FIELDS, spectra, noise, dtype), FILLED[where]
    image[is_fill] = fill_values[0]
    image[is_fill & (ROWS > 75)] = fill_values[-1]
    assert asa(seedscv.segment(image, 100), FIELDS, mask=~is_fill) > 0.98
