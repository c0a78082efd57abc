"""The experiments behind docs/measurements/accuracy.md and docs/paper.md, one to a module."""
