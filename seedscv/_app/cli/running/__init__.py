"""Carry out a plan: read each input, call the library, and write the outputs.

`batch` runs ``segment`` over its inputs, and `in_memory` handles each of them. `tiled` runs
``segment --region-size``, and `labelling` runs ``label``. The other modules are shared by these.
"""
