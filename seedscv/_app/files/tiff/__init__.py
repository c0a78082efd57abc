"""The TIFF reader. It uses tifffile, with libtiff and GDAL for codecs that tifffile lacks."""
