"""Carry out a plan: read each input, call the library, and write the outputs.

`in_memory` runs ``segment``, `tiled` runs ``segment --region-size``, and the package `labelling`
runs ``label``. The other modules are shared by these. `batch` has the loop over the inputs.
"""
