"""Work that a copy of the process does on another core, while somebody waits for a command."""

import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import get_context
from multiprocessing.connection import Connection
from typing import Any, Generic, Self, TypeVar

T = TypeVar("T")

_allowed = False


def allow_forks() -> None:
    """Only in a process of our own: a notebook's or Airflow's may hold anything. macOS forks unsafely."""
    global _allowed
    _allowed = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


class Forked(Generic[T]):
    """A function that changes nothing, and is called in a copy once there is one.

    Without a copy, or if that fails, the call is made here. So an error is raised as it would be anyway.
    """

    def __init__(self, function: Callable[..., T]) -> None:
        self._function = function
        self._pipe: Connection | None = None

    def fork(self, first: Callable[[], object] = lambda: None) -> Self:
        """The copy does `first` while it waits for a call. It ends when this object does."""
        if _allowed and not self._pipe:
            with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                forking = get_context("fork")
                ours, theirs = forking.Pipe()
                with theirs:
                    forking.Process(target=self._serve, args=(first, theirs, ours), daemon=True).start()
                self._pipe = ours
        return self

    def call(self, *arguments: Any) -> Callable[[], T]:
        """Gives what waits for the result."""
        pipe, self._pipe = self._pipe, None
        if pipe:
            with suppress(OSError):
                pipe.send(arguments)

        def result() -> T:
            if pipe:
                with suppress(EOFError, OSError):
                    answer: T = pipe.recv()
                    self._pipe = pipe  # only now, so that no call gets the answer to another
                    return answer
            return self._function(*arguments)

        return result

    def _serve(self, first: Callable[[], object], pipe: Connection, parents: Connection) -> None:
        try:
            parents.close()  # or the pipe would outlive a parent that is killed
            first()
            while True:
                pipe.send(self._function(*pipe.recv()))
        finally:
            os._exit(0)  # with no traceback, and no lock taken that another thread held at the fork
