"""Georeferenced rasters, and the other formats that GDAL reads, such as netCDF and HDF5."""
