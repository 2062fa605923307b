"""Runs a line by its controls, and prices that. Numba compiles it, but for what builds its arrays."""
