"""Supervoxels. Importing this folder does not import numba.

1. The blur and the weights of shape follow the noise, and its grain.
2. The climb starts from a grid of at least six times the count. Blocks, from large to small, move
   to the neighbour that is best by mean value, distance from its centre and area of border.
3. Neighbours are merged down to the count, the most alike first. A mask may cut a block in two, so
   under a mask the pieces are found first, and the merge is made on voxels. With `edges`, the
   supervoxels are first cut along its ridges, which are then flooded from below, and the merge is
   the last step.
4. The remaining blocks move, and then single voxels.
5. A blurred border draws labels to itself, as skins one voxel thick. If over 12% of the supervoxels
   are such, as in most clean CT, the borders are sharpened and the climb is made again, which about
   doubles the time. If over 8% still are, their labels go to parts of the largest ones. A thin
   thing that is darker or brighter than both its sides is no skin.

A cell moves only if its neighbours of the same label stay connected within the 3×3×3 cells around
it. The means are fixed during a sweep, and even and odd planes take turns, so threads cannot change
the result.
"""

from seedscv._volume.single import segment_volume
from seedscv._volume.tree import volume_tree

__all__ = ["segment_volume", "volume_tree"]
