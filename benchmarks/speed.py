"""Time and memory beyond single small photographs. Rewrites the performance page."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cv2
import numpy as np
from skimage.segmentation import slic

import seedscv
from benchmarks import large_image, stages
from benchmarks.doc_tables import ROOT, hardware, markdown_table, replace_table
from benchmarks.peers import plain_recipe
from benchmarks.sample import resized, sample_photograph

SIZES = {"1.2 MP": (1344, 896), "12 MP": (4242, 2828)}
CASES = [("1.2 MP", 2000), ("1.2 MP", 20_000), ("12 MP", 2000), ("12 MP", 20_000)]


def seconds(job):
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def medians(jobs, rounds):
    """The median seconds of each job, taken in turn so that all meet the same conditions."""
    return np.median([[seconds(job) for job in jobs] for _ in range(rounds + 1)][1:], axis=0)


def in_new_process(code, **variables):
    command, environment = [sys.executable, "-c", code], os.environ | variables
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, check=True)
    return float(done.stdout)


def peak_bytes_per_pixel(size, count, call):
    """How far one call raises the peak memory of a process that holds the image. Linux only."""
    return in_new_process(f"""
import re, cv2, seedscv
from pathlib import Path
from benchmarks.speed import resized, plain_recipe
def kilobytes(name):
    return int(re.search(name + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
cv2.setNumThreads(1)
image, count = resized((900, 600)), 50
{call}
image, count = resized({size}), {count}
Path("/proc/self/clear_refs").write_text("5")
before = kilobytes("VmRSS")
{call}
print((kilobytes("VmHWM") - before) * 1024 / (image.size // 3))
""")


def large_images():
    calls = {
        "Plain OpenCV call": "plain_recipe(image, count)",
        "`segment()`": "seedscv.segment(image, count)",
        '`backend="numba"`': "seedscv.segment(image, count, backend='numba')",
        '`preset="accurate"`': "seedscv.segment(image, count, preset='accurate')",
        '`preset="learned"`': "seedscv.segment(image, count, preset='learned')",
        "`merge_tree(image, 20_000)`": "seedscv.merge_tree(image, 20_000).labels(count)",
    }
    rows = []
    for name, count in CASES:
        image = resized(SIZES[name])
        names = {"image": image, "count": count}
        times = medians([partial(eval, call, globals(), names) for call in calls.values()], 7)
        for (method, call), taken in zip(calls.items(), times, strict=True):
            memory = peak_bytes_per_pixel(SIZES[name], count, call)
            per_pixel = taken * 1e9 / (image.size // 3)
            ratio = taken / times[0]
            rows.append(
                [name, f"{count:,}", method, f"{ratio:.2f}", f"{per_pixel:.0f}", f"{memory:.0f}"]
            )
    header = ["Image", "Asked", "Method", "Time", "ns a pixel", "Peak bytes a pixel"]
    return markdown_table(header, rows)


def two_cores():
    photo, large = sample_photograph(), resized(SIZES["12 MP"])
    crops = [photo[top : top + 321, top : top + 481].copy() for top in range(60)]

    def batch(backend, images, workers):
        return list(seedscv.segment_many(images, 400, workers=workers, backend=backend))

    def plain(workers):
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(partial(plain_recipe, count=400), crops))

    jobs = {
        "The plain OpenCV call, 481×321, for the machine's own limit": plain,
        'One 12 MP image, `backend="numba"`, `threads=2`': lambda threads: seedscv.segment(
            large, 2000, backend="numba", threads=threads
        ),
        "`segment_many`, 481×321, OpenCV": partial(batch, "opencv", crops),
        "`segment_many`, 481×321, numba": partial(batch, "numba", crops * 3),
        "`segment_many`, 481×321, the reference": partial(batch, "reference", crops[:8]),
    }
    # Job by job: what one leaves in the allocator would count against the next one's first run.
    times = {name: medians([partial(job, 1), partial(job, 2)], 11) for name, job in jobs.items()}
    rows = [[name, f"{one / two:.2f}×"] for name, (one, two) in times.items()]
    return markdown_table(["Work", "Speed-up on two threads"], rows)


def thumbnails():
    rng, photo = np.random.default_rng(0), sample_photograph()
    corners = rng.integers((400 - 160, 600 - 160), size=(200, 2))
    crops = [photo[top : top + 160, left : left + 160] for top, left in corners]
    colour = [cv2.resize(crop, (32, 32), interpolation=cv2.INTER_AREA) for crop in crops]
    grey = [
        cv2.resize(cv2.cvtColor(crop, cv2.COLOR_RGB2GRAY), (28, 28), interpolation=cv2.INTER_AREA)
        for crop in crops
    ]
    methods, rows = (slic, partial(seedscv.segment, backend="numba"), seedscv.segment), []
    for name, images, count in [
        ("32×32 RGB", colour, 75),
        ("32×32 RGB", colour, 150),
        ("28×28 grey", grey, 75),
        ("28×28 grey, as floats", [image / 255 for image in grey], 75),
    ]:
        each = {"n_segments": count, "channel_axis": -1 if images[0].ndim == 3 else None}
        jobs = [partial(_on_each, partial(method, **each), images) for method in methods]
        peer, *ours = medians(jobs, 7)
        ratios = (f"{taken / peer:.2f}" for taken in ours)
        rows.append([name, count, f"{peer / len(images) * 1e6:.0f} µs", *ratios])
    header = ["Image", "Count", "scikit-image's `slic`", '`backend="numba"`', "`segment()`"]
    return markdown_table(header, rows)


def _on_each(method, images):
    return [method(image) for image in images]


def tiny_superpixels():
    image = resized(SIZES["1.2 MP"])
    count = image.size // 3 // 4
    jobs = partial(plain_recipe, image, 2000), partial(seedscv.segment, image, count)
    peer, ours = medians(jobs, 5)
    header = ["Image", "Count", "Seconds", "Against the plain OpenCV call at 2,000"]
    return markdown_table(header, [["1.2 MP", f"{count:,}", f"{ours:.2f}", f"{ours / peer:.2f}"]])


def tree_counts():
    rows = []
    for name, image in ("600×400", sample_photograph()), ("12 MP", resized(SIZES["12 MP"])):
        tree = seedscv.merge_tree(image)
        jobs = [partial(tree.labels, count) for count in (2, 400, tree.n_segments)]
        run, *cuts = medians([partial(seedscv.merge_tree, image), *jobs], 5)
        rows.append(
            [name, f"{tree.n_segments:,}", f"{run * 1000:.0f} ms", f"{max(cuts) / run:.3f}"]
        )
    return markdown_table(["Image", "Finest count", "The run", "`labels(n)` against it"], rows)


def budgets():
    photo, rows = sample_photograph(), []
    for name, image, count, options in [
        ("600×400, numba", photo, 400, {"backend": "numba"}),
        ("600×400, numba, accurate", photo, 400, {"backend": "numba", "preset": "accurate"}),
        ("600×400, the reference", photo, 400, {"backend": "reference"}),
        ("12 MP, numba", resized(SIZES["12 MP"]), 2000, {"backend": "numba"}),
    ]:
        run = partial(seedscv.segment, image, count, **options)
        set_up, whole = medians([partial(run, time_budget=0), run], 7)
        limits = np.linspace(set_up, whole, 12)[1:]
        used = medians([partial(run, time_budget=limit) for limit in limits], 5) / limits
        rows.append([name, f"{set_up / whole:.0%}", f"{used.min():.0%}", f"{used.max():.0%}"])
    return markdown_table(["Case", "Set-up", "Least of a budget used", "Most"], rows)


def first_result():
    code = """
import time, warnings
began = time.perf_counter()
import numpy as np, seedscv
warnings.simplefilter("ignore")
seedscv.segment(np.random.default_rng(0).integers(0, 256, (321, 481, 3), "u1"), {})
print(time.perf_counter() - began)
"""
    rows = []
    for options in 'backend="opencv"', 'backend="numba"', 'preset="accurate"', 'preset="learned"':
        times = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                run = partial(in_new_process, code.format(options), NUMBA_CACHE_DIR=cache)
                times.append([run(), run()])
        rows.append([f"`{options}`", *(f"{taken:.2f} s" for taken in np.median(times, axis=0))])
    return markdown_table(["Options", "The first time ever", "With the cache"], rows)


TABLES = {
    "speed-hardware": lambda: f"Measured on {hardware()}.",
    "large-images": large_images,
    "two-cores": two_cores,
    "stages": stages.table,
    "thumbnails": thumbnails,
    "tiny": tiny_superpixels,
    "tree-counts": tree_counts,
    "time-budget": budgets,
    "first-result": first_result,
    "tiled": large_image.table,
}


def main(names=()):
    cv2.setNumThreads(1)
    for name in names or TABLES:
        table = TABLES[name]()
        print(table, end="\n\n", flush=True)
        replace_table(name, table)


if __name__ == "__main__":
    main(sys.argv[1:])
