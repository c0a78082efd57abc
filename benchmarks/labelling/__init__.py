"""Fitting the judge of the `Labeller`."""
