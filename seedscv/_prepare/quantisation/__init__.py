"""Deciding, from a sample, how the values of an image become bytes."""
