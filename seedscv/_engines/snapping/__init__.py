"""Snapping superpixels to regions that can be segmented exactly.

Hill climbing leaves a few pixels on the wrong side of an edge, and it cannot move a whole label to
where one is needed. Two kinds of image show their regions plainly enough to do better: images of
flat colours, such as diagrams (`flat_regions`), and small spots on a plain background, as in
fluorescence microscopy (`spots`).

A detector for each kind returns a map of *zones*, the regions that no superpixel may cross. `zones`
then cuts the superpixels along them and restores the count. `snap` decides when to try.
"""
