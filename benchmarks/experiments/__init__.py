"""The experiments behind docs/accuracy.md and docs/paper.md, one to a module."""
