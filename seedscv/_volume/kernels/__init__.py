"""The loops over voxels, compiled with numba. They are imported only when a volume is segmented.

A cell is a voxel, or a block of voxels on a coarser level of the pyramid. Most kernels take the
label map as a flat int32 array, with one cell of padding on every side of the volume. Label 0 marks
that padding and the cells outside the mask. `shape` is the shape without the padding.

A kernel with the arguments `start` and `stop` works only on that range of planes, so that threads
can share a volume. Kernels allocate nothing, so the caller also passes any scratch arrays.
"""
