"""Simulated annealing over the controls of the simulation, for any network. Importing this loads Numba."""

from pipesched._solver.annealing.search import AnnealingSearch

__all__ = ["AnnealingSearch"]
