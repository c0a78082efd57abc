"""Data sets, experiments and reports: what ``seedscv evaluate`` is built from."""
