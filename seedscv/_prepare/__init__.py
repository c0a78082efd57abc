"""Converting an image of any type, range and number of bands to 8-bit channels for segmentation.

`take_sample` draws a small sample of an image. `calibrate` decides from that sample alone which
channels are colours, whether to subtract a smooth background (detrending), how to reduce many bands
to few, and how to map values to bytes.

The resulting `Calibration` is then applied to all pixels, so it serves a whole
image and each of its tiles alike. Other modules here deal with masks, missing values and noise.

An image in this package has the shape (..., C): it is a plane or a volume with its channels last.
The constants were tuned on the generated scenes of benchmarks/instruments.py and on BSDS500 train.
"""

from seedscv._prepare.quantisation.calibration import Calibration, calibrate
from seedscv._prepare.quantisation.display import to_display_bytes
from seedscv._prepare.sampling import ImageSample, take_sample
from seedscv._prepare.scanning import check_finite

__all__ = [
    "Calibration",
    "ImageSample",
    "calibrate",
    "check_finite",
    "take_sample",
    "to_display_bytes",
]
