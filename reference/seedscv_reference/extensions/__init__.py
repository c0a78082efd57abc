"""Additions to the paper: masks, starting labels, time budgets, and terms for speed and quality.

These modules build on the lesson, which never imports them. They also specify the compiled engine
of `seedscv`, which must give the same labels as the numpy optimiser here.
"""
