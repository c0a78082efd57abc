"""From an image as users hold it to bytes and bins.

Every decision is taken on a sample of the pixels, and then applied to all of them.

The constants were chosen on the generated scenes of benchmarks/instruments.py.
"""

from seedscv._prepare.quantisation.calibration import Calibration, calibrate
from seedscv._prepare.quantisation.showing import to_bytes
from seedscv._prepare.sampling import Sample, take_sample
from seedscv._prepare.scanning import check_finite

__all__ = ["Calibration", "Sample", "calibrate", "check_finite", "take_sample", "to_bytes"]
