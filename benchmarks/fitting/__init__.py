"""Fitting the score that merges superpixels."""
