"""Compiles the annealing ahead of its first use: `python -m pipesched._solver.annealing`."""

from pipesched._solver.annealing import load_loop

if __name__ == "__main__":
    load_loop(lambda: print("Compiling the solver, which takes about a minute."))
