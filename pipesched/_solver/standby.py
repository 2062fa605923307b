"""A process of the search that loads the annealing while its job is still being read and validated."""

import gc

if __name__ == "__main__":
    gc.disable()
    from numba.core.registry import cpu_target

    from pipesched._solver import annealing, worker  # noqa: F401

    cpu_target.target_context.refresh()  # most of what it takes Numba to load a compiled function
    gc.freeze()
    gc.enable()
    worker.main()
