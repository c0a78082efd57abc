"""Read DICOM files and folders, with pydicom and SimpleITK from the `medical` extra.

A folder of slices and a multi-frame file take the same path. `frames` describes every 2-D frame,
whichever file it is in. `stacking` sorts the frames into series and volumes. `pixels` decodes them,
and `scaling` turns each one's stored values into real ones. `reader` ties these steps together.
"""

from seedscv._app.files.medical.dicom.datasets import is_installed
from seedscv._app.files.medical.dicom.reader import open_dicom

__all__ = ["is_installed", "open_dicom"]
