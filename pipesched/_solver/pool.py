"""The search's processes. A solver that hangs or crashes takes only its own process with it.

They are plain subprocesses, since a task of Airflow may not start `multiprocessing` children.
"""

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import TemporaryFile
from threading import Thread
from types import TracebackType

from pipesched._settings.sections import SearchSettings
from pipesched._solver.job import Bound, Done, Hint, Job, Message, Trouble

log = logging.getLogger(__name__)

_spares: "ContextVar[list[_WorkerProcess]]" = ContextVar("spares")


def worker_count(settings: SearchSettings) -> int:
    """Under a work limit it does not depend on the machine, so that a run repeats anywhere."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return settings.workers or (2 if settings.work_limit else min(4, cores))


@contextmanager
def standing_by(settings: SearchSettings) -> Iterator[None]:
    """The processes of the first search inside start now, since they take seconds to load."""
    anneals = settings.formulation == "auto" and settings.aim == "steady"
    spares: list[_WorkerProcess] = []
    token = _spares.set(spares)
    try:
        spares.extend(_WorkerProcess(anneals) for _ in range(worker_count(settings)))
        yield
    finally:
        _spares.reset(token)
        for spare in spares:
            spare.end()


class WorkerPool:
    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        self._workers: list[_WorkerProcess] = []
        self._inbox: SimpleQueue[tuple[int, Message | None]] = SimpleQueue()
        self.working = set(range(len(jobs)))
        self.endings: list[Done] = []

    def __enter__(self) -> "WorkerPool":
        spares = _spares.get([])
        for job in self._jobs:
            self._workers.append(spares.pop() if spares else _WorkerProcess(anneals=False))
            self._workers[-1].begin(job, self._inbox)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        for worker in self._workers:
            worker.end()

    def listen(self, seconds: float) -> tuple[int, Message] | None:
        """The next message and its sender, if one comes in time."""
        try:
            sender, message = self._inbox.get(timeout=seconds)
        except Empty:
            return None
        if isinstance(message, Done):
            self.endings.append(message)
        elif isinstance(message, Trouble):
            log.warning("A round of the search failed: %s", message.traceback)
        elif message is None and sender in self.working:
            log.warning("A search process failed: %s", self._workers[sender].last_words())
        if message is None or isinstance(message, Done):
            self.working.discard(sender)
        return None if message is None else (sender, message)

    def tell_others(self, sender: int, message: Hint | Bound) -> None:
        for number in self.working - {sender}:
            self._workers[number].outbox.put(message)


class _WorkerProcess:
    def __init__(self, anneals: bool) -> None:
        root = str(Path(__file__).parents[2])
        path = os.pathsep.join([*sys.path, root])  # the parent's, wherever it found its packages
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._errors = TemporaryFile()  # noqa: SIM115 (closed by `end`)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "pipesched._solver.worker", *["annealing"] * anneals],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env=os.environ | one_thread | {"PYTHONPATH": path, "PYTHONHASHSEED": "0"},
            process_group=0,  # Ctrl-C is for the parent
        )
        self.outbox: SimpleQueue[Job | Hint | Bound | None] = SimpleQueue()
        self._begun = False

    def begin(self, job: Job, inbox: "SimpleQueue[tuple[int, Message | None]]") -> None:
        self._begun = True
        self.outbox.put(job)
        Thread(target=self._write, daemon=True).start()
        Thread(target=self._read, args=(job.worker, inbox), daemon=True).start()

    def end(self) -> None:
        self._process.kill()
        if self._begun:  # its threads close the pipes
            self._process.wait()
        else:
            self._process.communicate()
        self.outbox.put(None)
        self._errors.close()

    def last_words(self) -> str:
        self._errors.seek(0)
        return self._errors.read().decode(errors="replace").strip()[-2000:] or "it was killed"

    def _write(self) -> None:
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:
            while message := self.outbox.get():
                pickle.dump(message, pipe)
                pipe.flush()

    def _read(self, number: int, inbox: "SimpleQueue[tuple[int, Message | None]]") -> None:
        assert self._process.stdout
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._process.stdout as pipe:
            while True:
                inbox.put((number, pickle.load(pipe)))
        inbox.put((number, None))
