"""The engines, which turn a prepared image into superpixels by hill climbing.

There are two. `opencv` calls OpenCV's SEEDS. `builtin` runs the numpy reference, or its numba
version in `compiled`, which gives the same labels faster. `backends` chooses among them, and
`snapping` corrects their labels on images that can be segmented exactly.

Only this package imports ``seedscv_reference``. `seedscv._segment.pipeline` shows the order in
which a call uses it.
"""
