"""The supervoxel engine behind `segment_volume` and `volume_tree`.

The engine keeps the coarse-to-fine scheme of SEEDS (Van den Bergh et al., IJCV 2015). It starts
from a regular grid, and moves first large blocks, then smaller blocks and finally single voxels
across the boundaries between supervoxels. It differs from the paper in two ways:

- It has no colour histograms. A block or voxel joins the adjacent supervoxel with the lowest
  energy, which is the sum of the squared difference from that supervoxel's mean value, the squared
  distance from its centroid (as in SLIC), and a penalty on boundary area (a Potts term).
- It oversegments, and then merges down to the exact count by greedy agglomeration on a region
  adjacency graph.

A call takes these steps. `pipeline` leads through them.

1. The values are quantised to 8 bits. The noise is estimated, and sets both the width of a Gaussian
   blur (`smoothing`) and the weights of the energy (`energy`).
2. The volume is divided into a grid of boxes (`grid`), by default at least six for each requested
   supervoxel. The largest blocks are moved first (`optimisation`, `partition`).
3. Adjacent supervoxels are merged down to the count, the most similar first (`merging`). A mask may
   cut a block in two, so with a mask the merge is made on connected components of voxels. With
   `edges`, a watershed first splits the supervoxels along the ridges of that map, and the merge is
   the last step.
4. The remaining, smaller blocks are moved, and then single voxels.
5. Thin supervoxels that only cover a blurred boundary are replaced (`shells`). If they are over 12%
   of all supervoxels, as in most clean CT, the boundaries are first sharpened and steps 2 to 4 are
   repeated, which about doubles the time.

`volume_tree` then continues to merge until no two regions touch (`hierarchy`).

Importing this package does not import numba. The modules that need it are imported on first use.
"""

from seedscv._volume.single import segment_volume
from seedscv._volume.tree import volume_tree

__all__ = ["segment_volume", "volume_tree"]
