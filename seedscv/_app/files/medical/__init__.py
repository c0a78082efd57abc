"""Readers of medical images: DICOM, NIfTI, Analyze, NRRD and MetaImage."""
