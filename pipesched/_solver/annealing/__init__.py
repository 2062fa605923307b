"""Simulated annealing over the controls of the simulation, for any network. Importing this loads Numba."""

from pipesched._solver.annealing.annealer import Annealer, load_loop

__all__ = ["Annealer", "load_loop"]
