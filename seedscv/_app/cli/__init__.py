"""The ``seedscv`` command.

`main` is the entry point, and each subcommand has a module of its own name that declares its flags.
`planning` decides which files a command line reads and writes, and refuses unsafe outputs.
`running` carries out such a plan.

The subcommands import the file readers only when they run, so that ``--help`` is quick.
"""
