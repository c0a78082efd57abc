"""Where tables and plots go, and how scores are written."""

import io
import shutil
import textwrap

from PIL import Image

from benchmarks.doc_tables import ROOT, hardware, markdown_table, pages, replace_table

# Heading: the field of Scores, and its decimals.
COLUMNS = {
    "Count": ("n_components", 0),
    "UE": ("ue", 3),
    "CUE": ("cue", 4),
    "ASA": ("asa", 4),
    "BR": ("recall", 3),
    "Density": ("density", 3),
    "Compactness": ("compactness", 3),
}
ACCURACY = ("ASA", "BR", "Density")
_PALETTE_SIZE = 256


def value(scores, heading):
    return getattr(scores, COLUMNS[heading][0])


def cells(scores, headings):
    return [f"{value(scores, heading):.{COLUMNS[heading][1]}f}" for heading in headings]


def timing_note():
    return f"Times are medians per image on one thread ({hardware()})."


class Report:
    """The docs under `root`. Any folder but the project's own gets a copy of the pages it lacks."""

    def __init__(self, root):
        self._root = root
        (root / "docs" / "images").mkdir(parents=True, exist_ok=True)
        for page in pages():
            if not (copy := root / page.relative_to(ROOT)).exists():
                copy.parent.mkdir(exist_ok=True)
                shutil.copyfile(page, copy)

    def table(self, name, header, rows, caption):
        markdown = f"{markdown_table(header, rows)}\n\n{textwrap.fill(caption, 100)}"
        print(f"\n{name}\n\n{markdown}\n", flush=True)
        replace_table(name, markdown, self._root)

    def plot(self, name, figure):
        drawn = io.BytesIO()
        figure.savefig(drawn, format="png")
        # A palette makes the file about a third of the size.
        small = Image.open(drawn).convert("RGB").quantize(_PALETTE_SIZE, Image.Quantize.MAXCOVERAGE)
        small.save(self._root / "docs" / "images" / f"{name}.png", optimize=True)
