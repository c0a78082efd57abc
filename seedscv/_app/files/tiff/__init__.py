"""TIFF, through tifffile, with libtiff and GDAL for the codecs that it lacks."""
