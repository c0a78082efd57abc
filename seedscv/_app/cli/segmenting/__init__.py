"""The work of ``seedscv segment``: from its inputs, through a plan, to each kind of job."""
