"""The options of a segmentation: their types for callers, and their checks."""
