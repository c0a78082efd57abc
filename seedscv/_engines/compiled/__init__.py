"""The reference's board and sweep schedule, compiled with numba. The labels are the same."""

from seedscv._engines.compiled.climber import CompiledClimber

__all__ = ["CompiledClimber"]
