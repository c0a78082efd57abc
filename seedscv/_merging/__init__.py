"""Merge small superpixels into larger ones, by greedy agglomeration on a region adjacency graph.

The input has more superpixels than the user wants: it is an oversegmentation. Each becomes a node
of a graph, and each pair that touches becomes an edge. The cheapest pairs are then merged, round by
round, until the wanted number is left. For images, the cost of a merge comes from the *merge
model*, which the public interface calls the "score". It is a small, quantised multilayer perceptron
that predicts how much of a region the merge would mislabel.

The modules, in the order in which data passes through them:

- `ridges` cuts the oversegmentation along a user's edge map, if there is one.
- `features` computes contrast and texture at each pixel.
- `pixel_graph` sums those features over regions and borders, which gives a `graph.RegionGraph`.
- `score` turns the sums into the inputs of the perceptron, and runs it. `network` holds and checks
  its weights, and reads and writes them. The shipped weights are in ``score.json``.
- `costs` combines the merge model with terms that keep sizes even.
- `agglomeration` makes the merges, under any cost function.
- `oversegmentation` does all of that for one count, and `dendrogram` does it for every count.
- `min_size` merges away regions that are too small, and `cutting` splits a region for it.

`compiled` has numba versions of the slow steps, which make exactly the same merges. `fitting`
trains the merge model. The graph, the agglomeration and the dendrogram work in any number of
dimensions. Volumes use them with cost functions of their own, which are in `seedscv._volume`
because they are derived from the energy that the supervoxel algorithm optimises.
"""
