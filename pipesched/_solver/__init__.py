"""Finds a plan for a case. docs/architecture.md says how its parts work together."""

from pipesched._solver.job import is_annealed
from pipesched._solver.solve import lower_bound, repaired, solve
from pipesched._solver.steering import Promise

__all__ = ["Promise", "is_annealed", "lower_bound", "repaired", "solve"]
