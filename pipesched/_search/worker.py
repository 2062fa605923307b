"""One process of the search. Its job comes on standard input, and its finds go to standard output."""

import gc
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from math import inf
from threading import Thread
from time import time
from traceback import format_exc
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from pipesched._domain.case import SECOND
from pipesched._domain.plan import Plan
from pipesched._search.job import Bound, Done, Found, Hint, Job, Message, Trouble
from pipesched._search.remainder import Remainder
from pipesched._solver.budget import SAME_COST, Budget, OutOfTimeError
from pipesched._solver.problem import Problem
from pipesched._solver.sequence import SequenceSearch

if TYPE_CHECKING:
    from pipesched._search.adviser import Adviser

MOST_TROUBLES = 10
FIRST_ROUNDS = 4  # that may run past the limit, for want of any plan
ROUNDS_AFTER_PROOF = 25  # to look for a plan of the same cost that ends sooner
SHARING = (0.5, 0.7, 0.85)  # shares of the time at which a worker that lags takes up another's best


class Worker:
    def __init__(self, job: Job, send: Callable[[Message], None]) -> None:
        self._job, self._send = job, send
        self._budget = Budget(max(job.deadline - time(), 1e-3), job.settings.work_limit or inf)
        self._rest = Remainder(job.case, job.start, job.frozen_until)
        self._random = np.random.default_rng([job.settings.seed, job.worker])
        self._consults_milp = job.worker == job.workers - 1
        self._best: Found | None = None
        self._bound, self._troubles = 0.0, 0
        self._hint: Hint | None = None

    def hear(self, message: Hint | Bound) -> None:
        if isinstance(message, Bound):
            self._bound = max(self._bound, message.cost)
        elif not self._hint or message.cost < self._hint.cost:
            self._hint = message

    def run(self) -> None:
        exhausted = False
        with suppress(OutOfTimeError):
            if self._consults_milp and self._job.workers > 1:
                with self._surviving():
                    self._adviser.bound_quickly()
            methods = {"auto": self._search, "milp": self._whole_milp, "paper": self._paper}
            exhausted = self._rest.case.horizon <= SECOND or methods[self._job.settings.formulation]()
        if self._consults_milp:
            self._adviser.bound_quickly()
        self._send(Done(exhausted))

    def _search(self) -> bool:
        budget, explorer = self._budget, self._explorer
        with budget.overtime(), self._surviving():
            if self._rest.start and self._rest.start.steps:
                explorer.consider(self._rest.start)
            explorer.round()
            while not explorer.has_plan and budget.rounds < FIRST_ROUNDS:
                explorer.round()
        agenda: list[tuple[float, Callable[[], None]]] = [(share, self._catch_up) for share in SHARING]
        if self._consults_milp:
            agenda = [
                (0.2, lambda: self._adviser.bound_by_period()),
                (0.35, lambda: self._adviser.suggest_whole(explorer)),
                *agenda,
            ]
        exhausted = False
        while not exhausted and budget.used < 1:
            with suppress(OutOfTimeError), self._surviving():
                explorer.round()
                if agenda and budget.used > agenda[0][0]:
                    agenda.pop(0)[1]()
                    gc.collect()  # a Pyomo model is a cycle, and holds its solver
            if explorer.must_finish and budget.used < 1:
                self._finish()
            exhausted = self._is_exhausted(budget.rounds - explorer.last_gain, explorer.last_gain)
        self._finish()
        return exhausted

    def _finish(self) -> None:
        with self._budget.overtime():
            self._explorer.finish()

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """Nobody watches the nightly run, so one odd sequence must not cost it the rest of its search."""
        try:
            yield
        except OutOfTimeError:
            raise
        except Exception:
            self._troubles += 1
            if self._troubles > MOST_TROUBLES:
                raise
            self._send(Trouble(format_exc()))

    @cached_property
    def _explorer(self) -> SequenceSearch:
        problem = Problem(self._rest.case)

        def offer(plan: Plan, whole: bool) -> float:
            cost = self._offer(plan)
            if whole and cost < inf:
                self._send(Hint(cost, plan))
            return (cost - self._rest.spent) / problem.coin

        return SequenceSearch(problem, self._budget, self._random, self._job.settings.tie_break, offer)

    @cached_property
    def _adviser(self) -> "Adviser":
        from pipesched._search.adviser import Adviser  # Pyomo is slow to load, and only one worker needs it

        def prove(bound: float) -> None:
            self.hear(Bound(bound))
            self._send(Bound(bound))

        return Adviser(self._job.case, self._budget, self._random, prove)

    def _catch_up(self) -> None:
        if self._hint and (not self._best or self._hint.cost < self._best.cost):
            self._explorer.consider(self._hint.plan)

    def _is_exhausted(self, barren: int, fruitful: int) -> bool:
        """From the rounds since the last gain, and those up to it."""
        cost = min(self._best.cost if self._best else inf, self._hint.cost if self._hint else inf)
        if cost <= self._bound * (1 + 10 * SAME_COST):
            return barren >= ROUNDS_AFTER_PROOF or not self._best or self._best.cost > cost * (1 + SAME_COST)
        return barren > 3000 + 3 * fruitful

    def _whole_milp(self) -> bool:
        from pipesched._model.windows import plan_by_windows

        job = self._job
        seconds = min(self._budget.seconds_left(), job.settings.work_limit or inf)  # a second for each round
        self._offer(plan_by_windows(self._rest.case, seconds, job.settings.seed * job.workers + job.worker))
        return False

    def _paper(self) -> bool:
        from pipesched._search.paper import paper_plans

        job = self._job
        seed = job.settings.seed * job.workers + job.worker
        for plan in paper_plans(
            self._rest.case, seconds_left=self._budget.seconds_left, rounds=job.settings.work_limit, seed=seed
        ):
            self._offer(plan)
        return False

    def _offer(self, plan: Plan) -> float:
        found = Found.of(self._job.case, self._rest.joined(plan))
        if found and (not self._best or found.beats(self._best, self._job.settings.tie_break)):
            self._best = found
            self._send(found)
        return found.cost if found else inf


def main() -> None:
    gc.set_threshold(200_000, 20, 100)  # the search makes many small objects, and hardly any cycles
    output = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints must not reach the parent

    def send(message: Message) -> None:
        pickle.dump(message, output)
        output.flush()

    source = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    worker = Worker(pickle.load(source), send)
    Thread(target=_listen, args=(source, worker), daemon=True).start()
    worker.run()
    os._exit(0)


def _listen(source: BinaryIO, worker: Worker) -> None:
    """The pipe closes when the parent dies, and then so does this process."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            worker.hear(pickle.load(source))
    os._exit(1)


if __name__ == "__main__":
    main()
