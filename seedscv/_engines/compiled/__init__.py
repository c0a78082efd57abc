"""The SEEDS optimiser of `seedscv_reference`, compiled with numba. It gives the same labels.

The optimiser moves cells across the boundaries of superpixels. A cell is a block of pixels at the
coarse levels, and a single pixel at the last level. All that work is done by one kernel, which
interprets a list of steps such as "find the moves in these rows".

- `optimiser` drives the kernel sweep by sweep, with threads and deadlines. `one_call` gives it a
  whole run at once, which is quicker where neither is needed.
- `layout` plans where each level lies in memory, and makes the lists of steps.
- `program` is the kernel. `state`, `fields` and `steps` define the data that it takes.
- `cells`, `moves` and `superpixel_sums` carry out the steps. `score_vectors`, `priors` and
  `histograms` hold the terms of a move's score, which says how well a cell fits a superpixel.
- `regrouping` is a second kernel, which groups blocks into the starting superpixels.

docs/architecture.md explains the design, and how to change a kernel safely.
"""

from seedscv._engines.compiled.optimiser import CompiledOptimiser

__all__ = ["CompiledOptimiser"]
