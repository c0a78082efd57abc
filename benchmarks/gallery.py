"""The picture at the top of each how-to, drawn from what the example under it computes."""

import sys
from types import SimpleNamespace

import numpy as np
import rasterio.features
from PIL import Image, ImageDraw, ImageFont

import seedscv
from benchmarks.doc_examples import run_page
from benchmarks.doc_tables import ROOT

PANEL = (390, 260)
GAP, CAPTION = 6, 24
CYAN = (0, 255, 255)


def tinted(image, where, colour):
    return np.where(where[..., None], image // 2 + np.uint8(colour) // 2, image)


def photograph(page):
    return {"400 superpixels": page.outlined, "Their mean colours": page.mosaic}


def mask(page):
    inside = np.where(page.mask[..., None], page.photo, page.photo // 4)
    return {"The mask": inside, "150 superpixels in it": seedscv.overlay(inside, page.labels)}


def scan(page):
    grey = np.interp(page.scan, (-160, 240), (0, 255)).astype(np.uint8)

    def drawn(plane, stretch):
        planes = (one[plane].repeat(3 * stretch, 0).repeat(3, 1) for one in (grey, page.labels))
        return seedscv.overlay(*planes, line_color=CYAN)

    return {"One slice": drawn(np.s_[15], 1), "Across the slices": drawn(np.s_[:, 55], 4)}


def satellite(page):
    shown = np.interp(page.scene.data[:3].transpose(1, 2, 0), (1400, 2600), (0, 255)).astype(
        np.uint8
    )
    shown[page.scene.mask[0]] = 255
    colours = {"crops": (225, 200, 110), "forest": (50, 120, 60), "water": (70, 120, 200)}
    cover = np.zeros_like(shown)

    def covered_by(shapes):
        return rasterio.features.geometry_mask(shapes, shown.shape[:2], page.grid, invert=True)

    for name, colour in colours.items():
        cover[covered_by(page.areas.geometry[page.areas.class_name == name])] = colour
    cover[covered_by(page.plots.boundary)] = 0
    return {
        "100 superpixels, also under a cloud": seedscv.overlay(shown, page.labels),
        f"Land cover from {len(page.plots)} training polygons": cover,
    }


def slide(page):
    whole, crossing = page.slide.compute(), np.s_[382:642, 317:707]
    labels = page.labels.compute()
    edges = (np.indices(labels.shape) % 512 + 2) % 512 < 4
    tiles = np.where(edges.any(axis=0)[..., None], np.uint8(CYAN), whole)
    return {
        "Six tiles": tiles,
        "Where four meet": seedscv.overlay(whole[crossing], labels[crossing]),
    }


def video(page):
    def drawn(index, marked):
        frame, labels = page.frames[index], page.labels[index]
        return seedscv.overlay(tinted(frame, marked, CYAN), labels)

    return {
        "Marked in the first frame": drawn(
            0, np.isin(page.labels[0], page.labels[0][page.balls[0]])
        ),
        "The same labels in the last": drawn(-1, np.isin(page.labels[-1], page.marked)),
    }


def strokes(page):
    classes = np.dstack([page.image] * 3)
    painted = classes.copy()
    for value, colour in (1, CYAN), (2, (0, 0, 160)):
        painted[page.strokes == value] = colour
        classes = tinted(classes, page.classes == value, colour)
    return {"Five strokes": painted, "Every pixel's class": classes}


def microscopy(page):
    def in_grey(counts):
        return np.dstack([np.interp(counts, (15, 95), (0, 255)).astype(np.uint8)] * 3)

    painted = in_grey(np.random.default_rng(0).poisson(page.light))
    for value, colour in (1, (255, 120, 0)), (2, CYAN):
        painted[(page.strokes == value) | (np.roll(page.strokes, 1, axis=0) == value)] = colour
    found = seedscv.overlay(in_grey(page.image), page.cells, line_color=CYAN)
    return {"Strokes on one image": painted, f"{len(page.table)} nuclei in another": found}


def migration(page):
    return {
        "compat.createSuperpixelSEEDS": seedscv.overlay(page.rgb, page.labels),
        "compat.slic": seedscv.overlay(page.rgb, page.segments),
    }


def counts(page):
    fine = seedscv.overlay(page.photo, page.fine)
    both = seedscv.overlay(fine, page.coarse, line_color=CYAN, thick=True)
    return {"400 inside 20": both, "contours()": np.uint8(255 * (1 - page.strength) ** 3)}


def learning(page):
    def panel(name, labels):
        shares = seedscv.mean_color(page.truth.astype(float), labels)
        wrong = (shares > 0.5) != page.truth
        shown = tinted(page.image, wrong, (255, 0, 0))
        enlarged = (one.repeat(4, 0).repeat(4, 1) for one in (shown, labels))
        return {f"{name}: {wrong.mean():.0%} on the wrong side": seedscv.overlay(*enlarged)}

    return panel("Before", page.before) | panel("After", page.labels)


def graphs(page):
    canvas = Image.fromarray(seedscv.mean_color(page.image, page.nodes) // 2)
    for pair in page.pairs:
        ImageDraw.Draw(canvas).line(page.pos[pair].ravel().tolist(), CYAN, 2)
    return {
        "Superpixels": seedscv.overlay(page.image, page.nodes),
        "Their graph": np.array(canvas),
    }


def pytorch(page):
    def in_colour(vectors):
        lowest, highest = np.percentile(page.features.detach()[:3], (2, 98))
        return np.interp(vectors.detach()[..., :3], (lowest, highest), (0, 255)).astype(np.uint8)

    cells = in_colour(page.features.permute(1, 2, 0)).repeat(16, 0).repeat(16, 1)
    return {
        "Three channels of the feature map": cells,
        "Pooled over the superpixels": in_colour(page.nodes)[page.labels],
    }


DRAWINGS = (
    *(photograph, mask, scan, satellite, slide, video),
    *(strokes, microscopy, migration, counts, learning, graphs, pytorch),
)


def picture(draw, variables):
    """The panels that `draw` makes of a page's variables, side by side."""
    panels = draw(SimpleNamespace(**variables))
    width, height = PANEL
    sheet = Image.new("RGB", (len(panels) * (width + GAP) - GAP, height + CAPTION), "white")
    for index, (caption, pixels) in enumerate(panels.items()):
        panel, left = Image.fromarray(pixels), index * (width + GAP)
        panel.thumbnail(PANEL, Image.Resampling.LANCZOS)
        sheet.paste(panel, (left + (width - panel.width) // 2, (height - panel.height) // 2))
        middle = (left + width // 2, height + CAPTION // 2)
        ImageDraw.Draw(sheet).text(middle, caption, "black", ImageFont.load_default(17), "mm")
    return sheet


def main(names):
    """Draw the pictures of the named pages, or else of all. The PyTorch page needs PyTorch."""
    for draw in [globals()[name] for name in names] or DRAWINGS:
        variables = run_page(f"docs/how-to/{draw.__name__}.md", blocks=1)
        path = ROOT / "docs" / "how-to" / "images" / f"{draw.__name__}.jpg"
        picture(draw, variables).save(path, quality=75, optimize=True)


if __name__ == "__main__":
    main(sys.argv[1:])
