"""The formats of microscopes and slide scanners: OME-Zarr, OME-TIFF, ImageJ, MRC and slides."""
