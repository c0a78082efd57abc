"""Measure `seedscv.Segmenter` on video, and rewrite the tables of docs/measurements/video.md.

The four tables show how well labels follow moving objects, the accuracy during a long pan, how many
pixels change their label in a still scene with noise, and the frame rate beside OpenCV's SEEDS.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

import seedscv
from benchmarks.clips import drawn_figure, generated_clip, kept_iou, with_noise
from benchmarks.doc_tables import hardware, markdown_table, replace_table
from benchmarks.sample import resized
from seedscv._core.libraries.cv import create_seeds
from seedscv.metrics import asa

COUNT = 400
SPEEDS = (0.5, 1, 1, 1.5) * 2
"""The relative speed of the motion in each generated clip."""
HD = 1280, 720


def read(path):
    return np.asarray(Image.open(path).convert("RGB"))


def footage(folder):
    """Read the frames in images/, and the masks of the object in truth/."""
    frames = [read(path) for path in sorted((folder / "images").iterdir())]
    masks = [read(path).any(axis=2) for path in sorted((folder / "truth").iterdir())]
    if len(frames) != len(masks) or len(frames) <= 10:
        raise SystemExit(f"{folder}: needs over ten frames in images/, and a mask each in truth/")
    return frames, [mask.astype(np.uint8) for mask in masks]


def generated(photos, speed, seed, **options):
    rng = np.random.default_rng(seed)
    background, *others = (photos[index] for index in rng.choice(len(photos), 4, replace=False))
    figures = [drawn_figure(photo, rng) for photo in others]
    return generated_clip(background, figures, rng, speed=speed, **options)


def tracked_labels(frames, **options):
    """Return each frame's label map, and the labels that each frame reused for new superpixels."""
    segmenter = seedscv.Segmenter(COUNT, **options)
    return zip(*((segmenter(frame), segmenter.new_labels) for frame in frames), strict=True)


def flow_warped_labels(frames):
    """Return the first frame's labels, moved on by dense optical flow and never refined."""
    search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    greys = [cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in frames]
    places = np.dstack(np.indices(greys[0].shape, np.float32)[::-1])
    labels = [seedscv.segment(frames[0], COUNT, backend="numba").astype(np.int16)]
    for index in range(1, len(frames)):
        sources = places + search.calc(greys[index], greys[index - 1], None)
        labels.append(cv2.remap(labels[-1], sources, None, cv2.INTER_NEAREST, None, 1))
    return labels


def scores(frames, truths):
    """Return, for each method, the objects' IoU after one frame and after ten, and the mean ASA."""
    labels, new = tracked_labels(frames)
    alone = [seedscv.segment(frame, COUNT, backend="numba") for frame in frames]
    methods = {
        "`Segmenter`": (labels, None),
        "`Segmenter`, dropping `new_labels`": (labels, new),
        '`Segmenter`, `preset="accurate"`': (next(tracked_labels(frames, preset="accurate")), None),
        "The first frame's labels, warped by DIS flow": (flow_warped_labels(frames), None),
        'Each frame by itself, `backend="numba"`': (alone, None),
        "Each frame by itself": ([seedscv.segment(frame, COUNT) for frame in frames], None),
    }
    return {
        name: [
            *(kept_iou(maps, truths, later, dropped) for later in (1, 10)),
            np.mean([asa(*pair) for pair in zip(maps, truths, strict=True)]),
        ]
        for name, (maps, dropped) in methods.items()
    }


def objects_table(photos, folders):
    sets = {"Footage": map(footage, folders)} if folders else {}
    sets["Generated"] = (generated(photos, speed, seed) for seed, speed in enumerate(SPEEDS))
    rows = []
    for name, clips in sets.items():
        results = [scores(*clip) for clip in clips]
        for method in results[0]:
            one, ten, accuracy = np.mean([result[method] for result in results], axis=0)
            rows.append([name, method, f"{one:.3f}", f"{ten:.3f}", f"{accuracy:.4f}"])
    return markdown_table(["Clips", "Method", "IoU after 1", "After 10", "ASA"], rows)


def pans_table(photos):
    """Pan across a strip of photographs. Score the frames that share nothing with the first one."""
    strip = np.hstack([image for image, _ in photos])
    truth = np.hstack([truth + 1000 * index for index, (_, truth) in enumerate(photos)])
    methods = {
        "`Segmenter`": seedscv.Segmenter(200),
        'Each frame by itself, `backend="numba"`': partial(
            seedscv.segment, n_segments=200, backend="numba"
        ),
        "Each frame by itself": partial(seedscv.segment, n_segments=200),
    }
    rows = []
    for name, method in methods.items():
        measures = []
        for left in range(0, strip.shape[1] - 400, 8 if name == "`Segmenter`" else 80):
            labels = method(strip[:, left : left + 400])
            if left >= 400 and left % 80 == 0:
                sizes = np.bincount(labels.ravel()) * 200 / labels.size
                measures.append([asa(labels, truth[:, left : left + 400]), sizes.std()])
        accuracy, spread = np.mean(measures, axis=0)
        rows.append([name, f"{accuracy:.4f}", f"{spread:.2f}"])
    return markdown_table(["Method", "ASA", "Deviation of size over the mean"], rows)


def still_table(photos):
    """Count the pixels that change their label when only the noise changes between frames."""
    rng = np.random.default_rng(0)
    rows = []
    for noise in 0, 2, 5, 15:
        changes = []
        for photo in photos:
            labels, _ = tracked_labels(with_noise(photo, rng, noise) for _ in range(11))
            changes.append((np.diff(labels, axis=0) != 0).mean(axis=(1, 2)))
        rows.append([noise, f"{np.mean(changes):.3%}", f"{np.max(changes):.2%}"])
    return markdown_table(["Noise, in levels", "Pixels that change a frame", "At most"], rows)


def frame_rates(frames):
    """Return the frames per second of one reused OpenCV object, and of `Segmenter`."""
    reused = create_seeds(*HD, 3, COUNT, levels=4, prior=2, bins=5, double_step=False)
    segmenter = seedscv.Segmenter(COUNT)

    def opencv(frame):
        reused.iterate(cv2.cvtColor(frame, cv2.COLOR_RGB2Lab), 4)
        return reused.getLabels()

    def seconds(method, frame):
        began = time.perf_counter()
        method(frame)
        return time.perf_counter() - began

    there_and_back = [*frames, *frames[-2::-1]]
    times = [[seconds(method, frame) for method in (opencv, segmenter)] for frame in there_and_back]
    return 1 / np.median(times, axis=0)


def speed_table(photos, folders):
    scene = resized((1800, 1200))
    clips = {
        "A pan of 4 pixels a frame": [
            scene[200:920, left : left + 1280].copy() for left in range(0, 120, 4)
        ],
        "Generated": generated(photos, 1, 0, size=HD)[0],
    }
    if folders:
        clips["Footage, enlarged"] = [
            cv2.resize(frame, HD, interpolation=cv2.INTER_CUBIC) for frame in footage(folders[0])[0]
        ]
    rows = []
    for name, frames in clips.items():
        peer, own = frame_rates(frames)
        rows.append([name, f"{peer:.0f}", f"{own:.0f}", f"{own / peer:.2f}×"])
    header = ["Clip", "One OpenCV object, reused", "`Segmenter`", "Ratio"]
    return f"{markdown_table(header, rows)}\n\nMeasured on {hardware()}."


def labelled_photographs(dataset, count):
    """Return the first landscape photographs of the val split, each with its first annotation."""
    from scipy.io import loadmat

    photos = []
    for path in sorted((dataset / "images" / "val").glob("*.jpg")):
        if len(photos) < count and (image := read(path)).shape[:2] == (321, 481):
            people = loadmat(dataset / "groundTruth" / "val" / f"{path.stem}.mat")["groundTruth"]
            photos.append((image, people[0, 0]["Segmentation"][0, 0].astype(np.int32)))
    if len(photos) < count:
        raise SystemExit(f"{dataset}: needs BSDS500's images/val and groundTruth/val")
    return photos


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.video", description=__doc__)
    parser.add_argument("dataset", type=Path, metavar="BSDS500", help="the data set's folder")
    parser.add_argument(
        "footage", type=Path, nargs="*", metavar="CLIP", help="a folder with images/ and truth/"
    )
    args = parser.parse_args()
    cv2.setNumThreads(1)
    labelled = labelled_photographs(args.dataset, 24)
    photos = [image for image, _ in labelled]
    for name, measure in {
        "video-objects": partial(objects_table, photos, args.footage),
        "video-pans": partial(pans_table, labelled),
        "video-still": partial(still_table, photos[:10]),
        "video-speed": partial(speed_table, photos, args.footage),
    }.items():
        table = measure()
        print(table, end="\n\n", flush=True)
        replace_table(name, table)


if __name__ == "__main__":
    main()
