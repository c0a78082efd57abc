"""The slow steps of merging, compiled with numba. They make exactly the same merges as numpy does.

`pixel_graph`, `score` and `agglomeration` are compiled versions of the modules with those names in
`seedscv._merging`. `merge_loop` runs all the rounds of a merge in one compiled call.
"""
