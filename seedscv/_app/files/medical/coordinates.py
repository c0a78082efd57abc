"""The two coordinate systems in which medical formats give positions in a patient.

In LPS, x, y and z point to the patient's left, back (posterior) and head (superior). DICOM and ITK
use it. In RAS they point right, forwards (anterior) and to the head. NIfTI and `PixelGrid` use it.
"""

import numpy as np

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
RAS_TO_LPS = LPS_TO_RAS
"""The conversion reverses two axes, so it is its own inverse."""
