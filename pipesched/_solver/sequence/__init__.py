"""The search over batch sequences, for lines and trees."""

from pipesched._solver.sequence.search import SequenceSearch

__all__ = ["SequenceSearch"]
