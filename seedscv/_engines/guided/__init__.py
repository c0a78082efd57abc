"""The steps in which a boundary map guides the built-in engine.

Before the merge, `basins` cuts the fine superpixels along the map's ridges. After it, `voting`
moves pixels so that the outlines are smooth and lie on those ridges. `compiled` has numba versions
of their inner loops, which give the same labels.
"""
