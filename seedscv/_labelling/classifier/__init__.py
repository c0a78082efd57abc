"""A pixel classifier that is learnt from strokes on a few images, and applied to any number.

`fitting` lets a `Labeller` spread the strokes over each painted image, and trains a `perceptron` on
the result. Its inputs are the `pixel_features` of an image's standardised `channels`. `model` holds
all that was learnt and applies it, `storage` reads and writes it, and `interface` is the public
class.
"""
