"""Files of strokes, which mark examples of each class for `seedscv label`.

`reader` opens any of them, and returns the types in `classes`. It uses `pictures` for images and
volumes, `slicer` for 3D Slicer's segmentations, and `features` for points, lines and polygons.
`soft_edges` detects antialiased brushes, and `colours` finds the classes among painted colours.
`legend` gives a class the same number in all the files.
"""
