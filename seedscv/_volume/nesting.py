"""TEMPORARY ALIAS: this whole file goes once nothing imports it."""

from seedscv._volume.hierarchy import build_hierarchy

all_merges = build_hierarchy
