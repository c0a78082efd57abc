"""Merging compiled with numba. It makes exactly the merges that the numpy modules above make."""
