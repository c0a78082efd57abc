"""Additions to the paper: masks, starting labels, time budgets, and terms for speed and quality.

These modules build on the implementation of the paper in the parent package, whose modules never
import them. They also specify the compiled engine of `seedscv`, which must give the same labels as
the numpy optimiser here.

"The paper" is the SEEDS paper by Van den Bergh et al., https://arxiv.org/abs/1309.3848.
"""
