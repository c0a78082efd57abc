"""The ``seedscv`` command: one module for each subcommand."""
