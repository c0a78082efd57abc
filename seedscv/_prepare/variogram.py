"""TEMPORARY ALIAS: this whole file goes once nothing imports it."""

from seedscv._prepare.rare_objects import find_outliers

rare_pixel_indices = find_outliers  # TEMPORARY ALIAS
