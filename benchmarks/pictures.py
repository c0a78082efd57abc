"""Draw the pictures of the README, the lesson and the manual. It needs no data set."""

from itertools import groupby

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import seedscv
import seedscv_reference as reference
from benchmarks import gallery, peers, phantoms
from benchmarks.doc_examples import run_page
from benchmarks.doc_tables import ROOT
from benchmarks.gallery import CYAN
from benchmarks.sample import sample_photograph
from benchmarks.volumes import windowed
from seedscv_reference.hierarchy import Partition, block_levels, grid_lattice

PRIORS = ["none", "smooth", "compact", "edge", "combined"]


def save_panels(panels, columns, path):
    rows = -(-len(panels) // columns)
    height, width = next(iter(panels.values())).shape[:2]
    size = (columns * (width + 8) / 100, rows * (height + 30) / 100)
    figure, axes = plt.subplots(rows, columns, figsize=size, dpi=100, layout="constrained")
    for axis in axes.flat:
        axis.set_axis_off()
    for axis, (title, picture) in zip(axes.flat, panels.items(), strict=False):
        axis.imshow(picture)
        axis.set_title(title, fontsize=10)
    figure.savefig(path, pil_kwargs={"quality": 80})
    plt.close(figure)


def level_name(level):
    return {None: "starting grid", 0: "pixels"}.get(level, f"level {level} blocks")


def draw_hierarchy(photo, path):
    # A quarter of the size, drawn enlarged, so that the smallest blocks can be seen.
    grid = grid_lattice(*photo[::4, ::4].shape[:2], 24)
    blocks = block_levels(grid)
    levels = dict(zip([None, *range(len(blocks), 0, -1)], [grid, *blocks], strict=True))
    panels = {
        f"{level_name(level)}: {lattice.rows}×{lattice.columns}": seedscv.overlay(
            photo,
            Partition(lattice, lattice.cell_indices()).label_map().repeat(4, 0).repeat(4, 1),
            line_color=CYAN,
        )
        for level, lattice in levels.items()
    }
    save_panels(dict(reversed(panels.items())), 2, path)


def draw_levels(photo, path):
    last = {step.level: step.labels for step in reference.steps(photo, 54)}
    panels = {
        ("" if level is None else "after ") + level_name(level): seedscv.overlay(
            photo, labels, line_color=CYAN
        )
        for level, labels in last.items()
    }
    save_panels(panels, 3, path)


def draw_energy(photo, path):
    scene = reference.make_scene(photo)
    figure, axis = plt.subplots(figsize=(7, 3.4), dpi=100, layout="constrained")
    for name, pixel_sweeps in ("SEEDS", 8), ("SPH", 16):
        steps = list(
            reference.steps(scene, 200, reference.BASELINES[name], iterations=pixel_sweeps)
        )
        energies = [reference.energy(step.labels, scene.bins) / 200 for step in steps]
        axis.plot(energies, marker=".", label=name)
        if name == "SEEDS":
            for level, sweeps in groupby(enumerate(steps), key=lambda pair: pair[1].level):
                if level is not None:
                    begins = next(sweeps)[0] - 1
                    axis.axvline(begins, color="0.85", zorder=0)
                    axis.text(
                        begins + 0.15, max(energies), f"level {level}", color="C0", fontsize=8
                    )
    axis.set(xlabel="sweeps", ylabel="H for each superpixel")
    axis.legend(loc="center right")
    figure.savefig(path)
    plt.close(figure)


def draw_priors(photo, path):
    panels = {"photograph": photo} | {
        prior: seedscv.overlay(photo, reference.segment(photo, 100, prior=prior), line_color=CYAN)
        for prior in PRIORS
    }
    save_panels(panels, 3, path)


def draw_animation(path):
    """Draw the animation with the code that the lesson shows for it."""
    lesson = run_page("reference/README.md")
    lesson["animate"](lesson["photo"], lesson["history"], path)


def draw_volumes(path):
    """A slice of three phantoms with their supervoxels."""
    panels = {}
    for title, (volume, _, spacing), count in (
        ("CT in Hounsfield units", phantoms.ct(11, (64, 160, 160)), 1200),
        ("Noisy nuclei", phantoms.nuclei(11, (48, 160, 160), radius=9.0, fill=0.3), 1000),
        ("Folded tissue", phantoms.mri(11, (96, 160, 160)), 800),
    ):
        labels, middle = seedscv.segment_volume(volume, count, spacing=spacing), len(volume) // 2
        shown = windowed(title.lower(), volume)[middle].astype(np.uint8)
        enlarged = (plane.repeat(3, 0).repeat(3, 1) for plane in (shown, labels[middle]))
        panels[title] = seedscv.overlay(*enlarged, line_color=CYAN)
    save_panels(panels, 3, path)


def draw_choices(photo, path):
    """The same part of the photograph, segmented by each of the main methods."""
    methods = {
        "The default": {},
        'backend="numba"': {"backend": "numba"},
        'preset="accurate"': {"preset": "accurate"},
        'preset="learned"': {"preset": "learned"},
    }
    panels = {}
    for title, options in methods.items():
        labels = seedscv.segment(photo, 300, **options)
        enlarged = (array[150:350, 290:490].repeat(2, 0).repeat(2, 1) for array in (photo, labels))
        panels[title] = seedscv.overlay(*enlarged, line_color=CYAN)
    save_panels(panels, len(panels), path)


def draw_learned(photo, path):
    """Draw OpenCV's SEEDS beside the learned preset, with the same number of superpixels."""
    opencv = peers.plain_recipe(photo, 400)
    count = np.unique(opencv).size
    label_maps = {
        f"OpenCV's SEEDS, {count} superpixels": opencv,
        f'preset="learned", {count} superpixels': seedscv.segment(photo, count, preset="learned"),
    }
    panels = {
        title: seedscv.overlay(photo, labels, line_color=CYAN)
        for title, labels in label_maps.items()
    }
    save_panels(panels, len(panels), path)


def main():
    photo = sample_photograph()
    labels = seedscv.segment(photo, 400)
    both = np.hstack(
        [seedscv.overlay(photo, labels), seedscv.mean_color(photo, labels).astype(np.uint8)]
    )
    Image.fromarray(both).save(ROOT / "docs" / "images" / "coffee.jpg", quality=88, subsampling=0)

    lesson = ROOT / "reference" / "images"
    small = np.asarray(Image.fromarray(photo).resize((384, 256), Image.Resampling.LANCZOS))
    draw_hierarchy(small, lesson / "hierarchy.jpg")
    draw_levels(small, lesson / "levels.jpg")
    draw_energy(photo, lesson / "energy.png")
    draw_priors(small, lesson / "priors.jpg")
    draw_choices(photo, ROOT / "docs" / "images" / "choices.jpg")
    draw_learned(photo, ROOT / "docs" / "images" / "learned.jpg")
    draw_animation(lesson / "hill-climbing.gif")
    draw_volumes(ROOT / "docs" / "images" / "volumes.jpg")
    gallery.main()


if __name__ == "__main__":
    main()
