"""One process of the search. Its job comes on standard input, and its finds go to standard output.

With the argument `annealing`, it loads that while the job is still being read and validated.
"""

import gc
import os
import pickle
import sys
from contextlib import suppress
from threading import Thread
from typing import BinaryIO

from pipesched._solver.job import Message
from pipesched._solver.search import Search


class _NotCompiledError(Exception):
    """Compiling must wait for the job, whose clock it stops."""


def main() -> None:
    output = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints must not reach the parent
    gc.set_threshold(200_000, 20, 100)  # the search makes many small objects, and hardly any cycles
    if "annealing" in sys.argv[1:]:
        _load_ahead()

    def send(message: Message) -> None:
        pickle.dump(message, output)
        output.flush()

    source = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    search = Search(pickle.load(source), send)
    Thread(target=_listen, args=(source, search), daemon=True).start()
    search.run()
    os._exit(0)


def _load_ahead() -> None:
    from pipesched._solver.annealing import load_loop

    def refuse() -> None:
        raise _NotCompiledError

    with suppress(_NotCompiledError):
        load_loop(compiling=refuse)
    gc.freeze()


def _listen(source: BinaryIO, search: Search) -> None:
    """The pipe closes when the parent dies, and then so does this process."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            search.hear(pickle.load(source))
    with search.compiling:  # so that the next run need not begin that again
        os._exit(1)


if __name__ == "__main__":
    main()
