"""The loops over voxels, compiled with numba. Only a call on a volume imports them.

Labels lie in a flat array with a frame of one cell around the volume. Label 0 is that frame and
the outside of a mask. Each kernel takes a range of planes, so that threads can share the work.
"""
