"""Time and memory beyond single small photographs. Rewrites the tables of docs/performance.md."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cv2
import numpy as np

import seedscv
from benchmarks import large_image
from benchmarks.doc_tables import ROOT, hardware, markdown_table, replace_table
from benchmarks.peers import plain_recipe
from benchmarks.sample import resized, sample_photograph
from seedscv._core.cv import create_seeds

SIZES = {"1.2 MP": (1344, 896), "12 MP": (4242, 2828)}
CASES = [("1.2 MP", 2000), ("1.2 MP", 20_000), ("12 MP", 2000)]


def seconds(job):
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def medians(jobs, rounds):
    """The median seconds of each job, taken in turn so that all meet the same conditions."""
    return np.median([[seconds(job) for job in jobs] for _ in range(rounds + 1)][1:], axis=0)


def in_new_process(code):
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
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
        "Plain recipe": "plain_recipe(image, count)",
        "`segment()`": "seedscv.segment(image, count)",
        '`backend="numba"`': "seedscv.segment(image, count, backend='numba')",
    }
    rows = []
    for name, count in CASES:
        image = resized(SIZES[name])
        run = partial(seedscv.segment, image, count)
        jobs = [partial(plain_recipe, image, count), run, partial(run, backend="numba")]
        times = medians(jobs, 9)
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
        "The plain recipe, 481×321, for the machine's own limit": plain,
        'One 12 MP image, `backend="numba"`, `threads=2`': lambda threads: seedscv.segment(
            large, 2000, backend="numba", threads=threads
        ),
        "`segment_many`, 481×321, OpenCV": partial(batch, "opencv", crops),
        "`segment_many`, 481×321, numba": partial(batch, "numba", crops * 3),
        "`segment_many`, 481×321, the reference": partial(batch, "reference", crops[:8]),
    }
    times = medians([partial(job, threads) for job in jobs.values() for threads in (1, 2)], 11)
    rows = [
        [name, f"{one / two:.2f}×"]
        for name, (one, two) in zip(jobs, times.reshape(-1, 2), strict=True)
    ]
    return markdown_table(["Work", "Speed-up on two threads"], rows)


def video(step=4, count=400):
    scene = resized((1800, 1200))
    frames = [scene[200:920, left : left + 1280].copy() for left in range(0, 100 * step, step)]
    reused, segmenter = create_seeds(1280, 720, 3, count, 4, 2, 5, False), seedscv.Segmenter(count)

    def opencv(frame):
        reused.iterate(cv2.cvtColor(frame, cv2.COLOR_RGB2Lab), 4)
        return reused.getLabels()

    methods = {
        "One OpenCV object, reused": opencv,
        '`segment(backend="numba")` on each frame': partial(seedscv.segment, backend="numba"),
        "`Segmenter`": segmenter,
    }
    times, kept, last = ({name: [] for name in methods} for _ in range(3))
    for frame in frames:
        for name, method in methods.items():
            began = time.perf_counter()
            labels = method(frame)
            times[name].append(time.perf_counter() - began)
            if len(last[name]):
                kept[name].append((last[name][:, step:] == labels[:, :-step]).mean())
            last[name] = labels
    rates = {name: 1 / np.median(taken) for name, taken in times.items()}
    peer = next(iter(rates.values()))
    rows = [
        [name, f"{rate:.0f}", f"{rate / peer:.1f}×", f"{np.mean(kept[name]):.0%}"]
        for name, rate in rates.items()
    ]
    return markdown_table(["Method", "Frames a second", "Against OpenCV", "Labels kept"], rows)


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
import time
began = time.perf_counter()
import numpy as np, seedscv
seedscv.segment(np.random.default_rng(0).integers(0, 256, (321, 481, 3), "u1"), backend={!r})
print(time.perf_counter() - began)
"""
    rows = [
        [backend, f"{np.median([in_new_process(code.format(backend)) for _ in range(5)]):.2f} s"]
        for backend in ("opencv", "numba")
    ]
    return markdown_table(["Backend", "From `import` to the first result"], rows)


TABLES = {
    "speed-hardware": lambda: f"Measured on {hardware()}.",
    "large-images": large_images,
    "two-cores": two_cores,
    "video": video,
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
