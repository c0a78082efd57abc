"""Rasters on a map, through GDAL."""
