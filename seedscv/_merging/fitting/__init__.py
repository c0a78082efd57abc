"""Train the merge model, the small network that guides the merge, on labelled images.

- `examples` holds labelled images, divides them into folds, and augments them.
- `pairs` merges an oversegmentation, and records each pair's inputs and its true loss.
- `training` fits the network to those pairs, and quantises it.

Nothing here runs an engine. `seedscv.fit_score` and ``python -m benchmarks.fitting`` supply the
oversegmentations.
"""
