"""Decide which files a command line reads and writes, before any file is changed.

`plan.make_plan` is the planner of ``segment`` (in memory and in tiles) and of ``label``. It uses
`search` to find the inputs, `outputs` to interpret the output flags, and `guards` to refuse a plan
that would lose data. The other subcommands name their files directly, and use only `guards`.
"""
