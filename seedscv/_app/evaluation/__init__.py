"""Compare superpixels with the ground truth of a data set. ``seedscv evaluate`` is built on this.

`layout` finds a data set's files and `samples` reads them. `scoring` computes the metrics of one
label map. `contours` is the Berkeley contour benchmark, which uses `thinning` and `matching`.
`experiment` runs these over a data set, and `report` formats the results.
"""
