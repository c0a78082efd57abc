"""Carry out ``seedscv label``.

`run` leads through the steps. `painted` reads the strokes, and `training` fits a classifier to
them, from `training_windows` if an image is large. `classifying` makes each input's class map, and
`results` writes what is derived from it.
"""
