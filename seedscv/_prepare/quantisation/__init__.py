"""Quantisation: deciding from a sample how the values of an image become bytes.

`calibration` is the entry point. It groups the channels, and fits a `Quantiser` to each group. A
quantiser may project many bands onto a few (`projection`), remove a trend, and apply a tone curve
(`tone_curves`).
"""
