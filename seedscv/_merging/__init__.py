"""Merging fine superpixels by the evidence along their borders.

labels + `evidence` → `pixels` → a `graph` → `rounds` of the merges that `score` finds safest
"""
