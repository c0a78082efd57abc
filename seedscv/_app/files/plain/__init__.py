"""Readers of everyday picture formats, and of plain arrays in .npy files and Zarr stores."""
