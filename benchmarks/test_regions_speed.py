"""The speed of each function on regions, beside that of the segmentation that made its labels."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import seedscv

SAMPLE = Path(__file__).parent.parent / "examples" / "coffee.png"
CASES = [((600, 400), 400), ((1350, 900), 400), ((1350, 900), 100_000)]
JOBS = {
    "segment": lambda image, labels, count: seedscv.segment(image, count),
    "mean_color": lambda image, labels, count: seedscv.mean_color(image, labels),
    "region_stats": lambda image, labels, count: seedscv.region_stats(labels, image),
    "adjacency": lambda image, labels, count: seedscv.adjacency(labels, return_lengths=True),
    "pixel_indices": lambda image, labels, count: seedscv.pixel_indices(labels),
    "polygons": lambda image, labels, count: seedscv.polygons(labels),
    "overlay": lambda image, labels, count: seedscv.overlay(image, labels),
}


@cache
def segmented(size, count):
    with Image.open(SAMPLE) as photo:
        image = np.asarray(photo.convert("RGB").resize(size, Image.Resampling.BICUBIC))
    return image, seedscv.segment(image, count)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize(("size", "count"), CASES, ids=[f"{w}x{h}-{n}" for (w, h), n in CASES])
def test_regions(benchmark, size, count, job):
    benchmark.group = f"regions: {size[0]}×{size[1]}, {count:,} labels"
    arguments = (*segmented(size, count), count)
    assert len(benchmark.pedantic(JOBS[job], arguments, rounds=7, warmup_rounds=1)) > 0
