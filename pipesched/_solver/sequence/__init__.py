"""The search over batch sequences, for lines and trees."""

from pipesched._solver.sequence.resequencer import Resequencer

__all__ = ["Resequencer"]
