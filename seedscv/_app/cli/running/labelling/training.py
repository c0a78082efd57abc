"""Fit a pixel classifier to the painted inputs of ``seedscv label``, with `seedscv.fit_classifier`.

A *painted* input has *strokes*: scribbles that give some pixels a class number, while all others
have the value `unmarked`. This module loads each such image with its strokes and its mask, or only
windows around the strokes if it is large. The *legend* lists each class's number, name and colour.

With ``gaps="fill"``, a pixel that lacks data in only some bands is kept. Otherwise a pixel with NaN
in any band is masked out.
"""

import argparse
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import seedscv
from seedscv._app.cli.messages import notes_about
from seedscv._app.cli.running import volumes
from seedscv._app.cli.running.labelling.painted import PaintedInput, PaintedInputs
from seedscv._app.cli.running.labelling.training_windows import choose_windows, is_learnt_whole
from seedscv._app.cli.running.loading import (
    load_companions,
    load_pixels,
    open_mask,
    options_from_file,
)
from seedscv._app.cli.segmentation_flags import segmentation_options
from seedscv._app.files.strokes.legend import Legend
from seedscv._core.arrays import Bools
from seedscv._core.warning import warn


class _Example(NamedTuple):
    """A painted image, or a window of one, as `fit_classifier` takes it."""

    pixels: NDArray[Any]
    strokes: NDArray[Any]
    mask: Bools | None


def train_classifier(
    painted: PaintedInputs, args: argparse.Namespace
) -> tuple[seedscv.Classifier, Legend]:
    """Return the classifier, and the legend of the classes that it has learnt."""
    legend = painted.legend
    first = painted.images[0]
    examples = []
    spacings: list[Any] = []
    for each in painted.images:
        _check_alike(each, first)
        with notes_about(each.item.image):
            for example in _load_examples(each, legend.unmarked, args.gaps):
                examples.append(example)
                spacings.append(volumes.stated_spacing(each.image))
    if not examples:
        raise ValueError(f"no stroke in {args.strokes} lies inside the mask, on pixels with data")

    options = options_from_file(first.image) | segmentation_options(args)
    options["spacing"] = spacings if any(spacings) else None
    images, strokes, masks = zip(*examples, strict=True)
    classifier = seedscv.fit_classifier(
        images,
        strokes,
        unmarked=legend.unmarked,
        masks=masks,
        n_segments=args.n_segments,
        **options,
    )
    learnt = {number: legend.classes[number] for number in classifier.classes.tolist()}
    for number, stroke_class in legend.classes.items():
        if number not in learnt:
            name = stroke_class.name or number
            warn(f"class {name} is left out, as it marks no pixel with data inside the mask")
    return classifier, Legend(learnt, legend.unmarked)


def _check_alike(painted: PaintedInput, first: PaintedInput) -> None:
    """Refuse inputs that one classifier cannot serve. The library's error would name no file."""
    path, first_path = painted.item.image, first.item.image
    if painted.item.is_volume != first.item.is_volume:
        raise ValueError(f"only one of {first_path} and {path} is a volume; label them separately")
    if painted.image.channels != first.image.channels:
        raise ValueError(
            f"{first_path} has {first.image.channels} channels, but {path} has "
            f"{painted.image.channels}; all the images need the same bands, in the same order"
        )


def _load_examples(painted: PaintedInput, unmarked: int, gaps: str | None) -> Iterator[_Example]:
    """Yield the whole image, or the windows around the strokes of a large one."""
    item, image, strokes = painted
    companions = item.companions()
    if is_learnt_whole(image.size):
        pixels = load_pixels(image, gaps)
        mask = load_companions(companions, image, pixels.is_valid)["mask"]
        yield _Example(pixels.to_segment, strokes.whole(), mask)
        return

    lazy_pixels = image.by_band()
    lazy_mask = open_mask(companions["mask"], image) if "mask" in companions else None
    for window in choose_windows(strokes, unmarked):
        masked = lazy_pixels[window]
        mask = ~np.ma.getmaskarray(masked).all(axis=-1)
        if gaps != "fill":
            mask &= np.isfinite(masked.data).all(axis=-1)
        if lazy_mask is not None:
            mask &= lazy_mask[window]
        window_strokes = strokes[window]
        if (window_strokes[mask] != unmarked).any():
            yield _Example(masked if gaps == "fill" else masked.data, window_strokes, mask)
