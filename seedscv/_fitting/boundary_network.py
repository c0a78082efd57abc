"""Fine-tunes the boundary network of the learned preset on a user's labelled images.

The network is a small U-Net that predicts where boundaries lie. `segment` uses it under
``preset="learned"``. Each image is converted to 8-bit channels and downscaled by a power of two, as
`segment` would do it. The network is then trained for a fixed number of steps on random, augmented
crops of the labelled areas, starting from its current weights.

An *example* is an image with its ground truth: a label map in which -1 means unlabelled.
"""

from collections.abc import Callable

import numpy as np

from seedscv._boundary_network.crops import Augmentation, Batch, SegmentedImage, draw_batch
from seedscv._boundary_network.prediction import choose_halvings, network_inputs
from seedscv._boundary_network.weights import BoundaryWeights
from seedscv._core.workspace import Workspace
from seedscv._fitting.trials import job_for_example
from seedscv._merging.fitting.examples import LabelledImage
from seedscv._options.checked import Options
from seedscv._prepare.islands import bounding_box

STEPS = 300
"""The batches in one round of fine-tuning. More take longer, and soon gain little."""
_BATCH_SIZE = 8
"""The crops in one batch. More give steadier steps, and take longer."""

_PEAK_RATE = 0.0025
"""The highest learning rate. A higher one adapts sooner, and forgets more of what was known."""
_CONTEXT = 32
"""The pixels around the labelled area that are kept. Crops from further out would teach nothing."""
_AUGMENTATION = Augmentation(
    upside_down_rate=0.5,
    transpose_rate=0.5,
    rescale_rate=0.5,
    scales=(0.75, 1.33),
    contrast_spread=0.2,
    noise_rate=0.1,
)


def fine_tune(
    start: BoundaryWeights,
    examples: list[LabelledImage],
    options: Options,
    rng: np.random.Generator,
    after_step: Callable[[], object],
) -> BoundaryWeights:
    """Train on random crops of the examples for `STEPS` batches. This needs PyTorch."""
    from seedscv._boundary_network.training import TrainableNetwork, train

    images = [image for example in examples for image in _as_network_sees(example, options)]
    if not images:
        return start
    labelled = np.array([np.count_nonzero(image.truths >= 0) for image in images])

    def next_batch() -> Batch:
        chosen = rng.choice(len(images), _BATCH_SIZE, p=labelled / labelled.sum())
        return draw_batch([images[index] for index in chosen], rng)

    network = TrainableNetwork(start)
    for _ in train(network, next_batch, STEPS, _PEAK_RATE):
        after_step()
    return network.export()


def _as_network_sees(example: LabelledImage, options: Options) -> list[SegmentedImage]:
    """Return the labelled area of an example, prepared and reduced as `segment` would do it."""
    job = job_for_example(example, options, Workspace())
    halvings = choose_halvings(job.image, job.count)
    step = 1 << halvings
    # A reduced pixel takes the label of the pixel nearest to its centre.
    rows, columns = (
        np.minimum(np.arange(0, side, step) + step // 2, side - 1) for side in example.truth.shape
    )
    truth = example.truth[np.ix_(rows, columns)]
    if truth.max() < 0:
        return []
    box = tuple(
        slice(max(span.start - _CONTEXT, 0), span.stop + _CONTEXT)
        for span in bounding_box(truth >= 0)
    )
    return [
        SegmentedImage(channels[box], truth[box][None], _AUGMENTATION)
        for channels in network_inputs(job.image, halvings)
    ]
