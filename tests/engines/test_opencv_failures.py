"""The inputs that crash, hang or mislead OpenCV's own SEEDS, each in a process of its own."""

import pytest

from processes import run_python

PRELUDE = """
import numpy as np, seedscv
from partitions import assert_partition
noise = lambda *shape: np.random.default_rng(0).integers(0, 256, shape, np.uint8)
"""


def run(code):
    return run_python(PRELUDE + code, seconds=120)


@pytest.mark.parametrize(
    ("image", "count", "levels", "expected"),
    [
        ("noise(1, 1, 3)", 10, 4, 1),
        ("noise(5, 5, 3)", 100, 4, 25),
        ("noise(10, 10, 3)", 100, 4, 100),
        ("noise(32, 32, 3)", 400, 4, 400),
        ("noise(20, 1000, 3)", 10, 4, 10),
        ("noise(1000, 20, 3)", 10, 4, 10),
        ("noise(1, 500, 3)", 50, 4, 50),
        ("noise(24, 120_000)", 8000, 3, 8000),
        ("noise(120_000, 24)", 8000, 3, 8000),
        ("noise(321, 481, 3)", 400, 40, 400),
        ("noise(128, 128, 8)", 100, 4, 100),
        ("noise(64, 64, 200)", 50, 2, 50),
        ("noise(90, 120, 3).astype('f4') - 128", 50, 3, 50),
        ("noise(90, 120, 3) / 255", 50, 3, 50),
        ("noise(90, 120, 3).astype('i2')", 50, 3, 50),
    ],
)
def test_gives_superpixels(image, count, levels, expected):
    printed = run(
        f"labels = seedscv.segment({image}, {count}, levels={levels})\n"
        f"assert_partition(labels, {count})\n"
        "print(labels.max() + 1)"
    )
    assert int(printed) == expected


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ("noise(321, 481, 3), 400, levels=4, bins=0", "bins"),
        ("np.where(noise(90, 120, 3), 0.5, np.nan).astype('f4'), 50, levels=3", "mask"),
    ],
)
def test_raises(arguments, word):
    assert word in run(f"try: seedscv.segment({arguments})\nexcept ValueError as e: print(e)")


def test_floats_to_255_give_the_labels_of_bytes():
    printed = run(
        "image = noise(90, 120, 3)\n"
        "one, other = (seedscv.segment(i, 50, levels=3) for i in (image, image.astype('f4')))\n"
        "print(np.array_equal(one, other))"
    )
    assert printed == "True"


def test_12_bit_data_is_followed():
    printed = run(
        "from scenes import slanted_edge\n"
        "edge = slanted_edge()\n"
        "image = np.uint16(1000 + 2000 * edge[..., None] + noise(*edge.shape, 3))\n"
        "print(seedscv.metrics.asa(seedscv.segment(image, 50, levels=3), edge))"
    )
    assert float(printed) > 0.995
