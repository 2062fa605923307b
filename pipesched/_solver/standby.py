"""A process of the search that loads the annealing while its job is still being read and validated."""

import gc
from contextlib import suppress


class _NotCompiledError(Exception):
    """Compiling must wait for the job, whose clock it stops."""


def _refuse() -> None:
    raise _NotCompiledError


if __name__ == "__main__":
    gc.disable()
    from pipesched._solver import worker
    from pipesched._solver.annealing.search import load_loop

    with suppress(_NotCompiledError):
        load_loop(compiling=_refuse)
    gc.freeze()
    gc.enable()
    worker.main()
