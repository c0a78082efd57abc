"""The detectors of flat regions and of spots leave ordinary photographs alone."""

import numpy as np
import pytest
from PIL import Image
from skimage import data

from seedscv._core.workspace import Workspace
from seedscv._engines.snapping.flat_regions import detect_flat_zones
from seedscv._engines.snapping.spots import detect_spot_zones
from seedscv._engines.time_budget import TimeBudget
from seedscv._options.checked import Options
from seedscv._segment.inputs import check_inputs
from seedscv._segment.pipeline import prepare_job

PHOTOGRAPHS = ["astronaut", "brick", "camera", "chelsea", "coffee", "grass", "gravel", "rocket"]
detectors = pytest.mark.parametrize("detector", [detect_flat_zones, detect_spot_zones])
modes = pytest.mark.parametrize("mode", ["RGB", "L"])


def fires(detector, image, count):
    options = Options(count)
    inputs = check_inputs(image, None, None, None, options)
    job = prepare_job(inputs, count, options, TimeBudget(), Workspace())
    return detector(job.image, count, job.statistics) is not None


@detectors
@modes
def test_no_detector_fires_on_the_sample_photographs(detector, mode):
    fired = []
    for name in PHOTOGRAPHS:
        photo = np.asarray(Image.fromarray(getattr(data, name)()).convert(mode))
        for part, image in ("whole", photo), ("corner", photo[-256:, -256:]):
            fired += [(name, part, n) for n in (100, 400) if fires(detector, image, n)]
    assert fired == []


@detectors
@modes
def test_a_detector_fires_on_at_most_one_photograph_of_bsds500_val(shared, detector, mode):
    """A few photographs, such as one of birds in a clear sky, really do show spots."""
    paths = sorted(shared.glob("bsds500/**/images/val/*.jpg"))
    assert len(paths) == 100
    fired = [path.name for path in paths if fires(detector, Image.open(path).convert(mode), 400)]
    assert len(fired) <= 1, fired


def test_the_detectors_fire_on_the_images_that_they_are_for():
    assert fires(detect_flat_zones, data.shepp_logan_phantom(), 400)
    assert fires(detect_spot_zones, data.hubble_deep_field(), 400)
