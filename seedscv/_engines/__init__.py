"""The optimisers behind ``segment()``."""
