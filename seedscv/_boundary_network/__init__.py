"""A small convolutional network, a U-Net, that predicts where the boundaries between objects lie.

`architecture` lists its layers, and `weights` holds their quantised weights. `prediction` turns an
image into a boundary map, by the forward pass in `inference` (numpy) or `compiled` (numba).
`training` fits the weights with PyTorch, on batches from `crops`.
"""
