import numpy as np
import pytest

from seedscv._core.libraries.cv import create_seeds
from seedscv._engines.opencv_grid import OpenCVGrid, predict_grid


def safe_cases(number, longest):
    rng = np.random.default_rng(longest)
    while number:
        width, height = np.exp(rng.uniform(0, np.log(longest), 2)).astype(int).tolist()
        count, levels = int(np.exp(rng.uniform(0, 9))) - 2, int(rng.integers(-1, 34))
        levels = levels if rng.random() < 0.3 else levels % 6
        if grid := predict_grid(width, height, count, levels):
            number -= 1
            yield width, height, count, levels, grid


@pytest.mark.ximgproc
def test_the_count_is_opencvs():
    for width, height, count, levels, grid in safe_cases(1000, longest=900):
        seeds = create_seeds(width, height, 1, count, levels, 2, 1, False)
        assert seeds.getNumberOfSuperpixels() == grid.count, (width, height, count, levels)


@pytest.mark.ximgproc
def test_the_starting_labels_are_opencvs():
    for width, height, count, levels, grid in safe_cases(300, longest=200):
        seeds = create_seeds(width, height, 1, count, levels, 0, 1, False)
        seeds.iterate(np.zeros((height, width), np.uint8), 0)  # With one bin nothing moves.
        assert np.array_equal(seeds.getLabels(), grid.labels(width, height)), grid


@pytest.mark.parametrize(
    ("width", "height", "count", "levels"),
    [
        (1, 1, 10, 4),
        (5, 5, 100, 4),
        (10, 10, 100, 4),
        (32, 32, 400, 4),
        (1000, 20, 10, 4),
        (20, 1000, 10, 4),
        (500, 1, 50, 4),
        (481, 321, 400, 40),
    ],
)
def test_calls_that_crash_opencv_have_no_grid(width, height, count, levels):
    assert predict_grid(width, height, count, levels) is None


def test_histograms_are_padded_and_counted_at_every_level():
    assert OpenCVGrid(9, 4, levels=3).histogram_bytes(125) == (36 + 8 + 2) * 128 * 4


def test_a_side_times_its_blocks_must_fit_a_c_int():
    assert predict_grid(65_536, 8, 32_768, 2).block_columns == 32_768
    assert predict_grid(65_600, 8, 32_800, 2) is None
    assert predict_grid(8, 65_600, 32_800, 2) is None
