"""TEMPORARY ALIAS."""

from seedscv._engines.backends import builtin_backend

own_backend = builtin_backend  # TEMPORARY ALIAS
