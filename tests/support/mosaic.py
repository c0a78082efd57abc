"""A large image with ground truth, made of BSDS500 photographs, and measures of seams."""

import numpy as np

from seedscv._app.evaluation.samples import read_berkeley
from seedscv._app.files import read_image


def bsds_mosaic(shared, split, rows, columns):
    """Return a grid of 321×481 photographs, and its ground truth from each one's first annotation.

    Each photograph's segments are offset by 1000, so that no two photographs share a label.
    """
    folder = shared / "bsds500"
    images, truths = [], []
    for path in sorted(next(folder.glob(f"**/images/{split}")).glob("*.jpg"))[: rows * columns]:
        image = read_image(path).pixels
        truth_path = path.parents[2] / "groundTruth" / split / f"{path.stem}.mat"
        truth = read_berkeley(truth_path)[0].segments.astype(np.int32) + 1000 * len(truths)
        is_portrait = image.shape[0] > image.shape[1]
        images.append(image.swapaxes(0, 1) if is_portrait else image)
        truths.append(truth.T if is_portrait else truth)
    return tuple(
        np.vstack([np.hstack(parts[row * columns : (row + 1) * columns]) for row in range(rows)])
        for parts in (images, truths)
    )


def seam_ratios(labels, tile):
    """Measure how visible the seams between tiles are, for horizontal and then vertical seams.

    A ratio is the share of the tile edges that is a boundary, over that share for all other lines.
    It is near 1 if the seams are invisible.
    """
    ratios = []
    for lines in labels, labels.T:
        share = (lines[1:] != lines[:-1]).mean(axis=1)
        is_edge = np.arange(1, len(lines)) % tile == 0
        ratios.append(share[is_edge].mean() / share[~is_edge].mean())
    return ratios
