"""The images and volumes that labelling is measured on. Nothing that ships is trained on them."""

import numpy as np
from PIL import Image

from benchmarks.labelling.tasks import Task, large_regions
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample

DOMAINS = ("streets", "histology", "em")
_PHOTOGRAPH_COUNT = 30
_IMAGES_PER_DOMAIN = 8
_CLASSES_FROM_TRUTH = {
    "streets": lambda truth: np.where(truth == 11, 0, truth + 1),
    "histology": lambda truth: 1 + (truth > 0),
    "em": lambda truth: 1 + (truth == 0),
    "ct_abdomen": lambda truth: large_regions(truth, 0.003),
    "mni_brain": lambda truth: large_regions(truth, 0),
    "nuclei": lambda truth: 1 + (truth > 0),
}


def read_domain(data, name):
    """Return the first images of a domain as tasks, with the truth as its files hold it."""
    folder = data / "domains" / name
    images, truths = (
        [np.asarray(Image.open(path)) for path in sorted(part.iterdir())[:_IMAGES_PER_DOMAIN]]
        for part in (folder / "images", folder / "truth")
    )
    pairs = zip(images, truths, strict=True)
    return [Task(name, image, truth.astype(int)) for image, truth in pairs]


def load_images(data):
    """Return the tasks of BSDS500 val and of each domain, by the name of the set."""
    samples = map(read_sample, find_entries(data / "bsds500", "val", limit=_PHOTOGRAPH_COUNT))
    photographs = [Task("", each.image, large_regions(each.segments[0], 0.01)) for each in samples]
    sets = {"BSDS500": photographs}
    for name in DOMAINS:
        to_classes = _CLASSES_FROM_TRUTH[name]
        sets[name] = [
            each._replace(truth=to_classes(each.truth)) for each in read_domain(data, name)
        ]
    return sets


def load_volumes(data):
    """Return a list of one task for each volume, by its name."""
    sets = {}
    for name in "ct_abdomen", "mni_brain", "nuclei":
        with np.load(data / "volumes" / f"{name}.npz") as arrays:
            truth = _CLASSES_FROM_TRUTH[name](arrays["truth"])
            sets[name] = [Task(name, arrays["image"], truth, tuple(arrays["spacing"]))]
    return sets
