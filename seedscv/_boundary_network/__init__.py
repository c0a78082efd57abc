"""A small convolutional network that predicts where the boundaries between objects lie."""
