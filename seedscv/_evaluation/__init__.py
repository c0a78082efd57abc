"""What `seedscv.metrics` and ``seedscv evaluate`` are built from."""
