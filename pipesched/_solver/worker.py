"""One process of the search. Its job comes on standard input, and its finds go to standard output."""

import gc
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from math import inf
from threading import Lock, Thread
from time import monotonic, time
from traceback import format_exc
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from pipesched._domain.case import SECOND
from pipesched._domain.plan import Plan
from pipesched._replay import replay
from pipesched._solver.budget import SAME_COST, Budget, OutOfTimeError
from pipesched._solver.job import (
    Bound,
    Compiling,
    Done,
    Found,
    Hint,
    Job,
    Judge,
    Message,
    Planned,
    Remainder,
    Tally,
    Trouble,
    is_annealed,
    is_linear,
)
from pipesched._solver.problem import LINE_VOLUME, Problem
from pipesched._solver.sequence import SequenceSearch
from pipesched._solver.sequence.evaluator import MISLEADS
from pipesched._solver.steering import Steering

if TYPE_CHECKING:
    from pipesched._solver.annealing import AnnealingSearch

MOST_TROUBLES = 10
FIRST_ROUNDS = 4  # that may run past the limit, for want of any plan
ROUNDS_AFTER_PROOF = 25  # to look for a plan of the same cost that ends sooner
SHARING = (0.5, 0.7, 0.85)  # shares of the time at which a worker that lags takes up another's best
QUICK_SHARE, SEQUENCE_SHARE, TIGHT_SHARE = 0.08, 0.15, 0.8  # of the time that is left
PROMISED_SHARE = 0.85  # for the sequences, before the annealing draws their plan towards a promise
SHORT_UNTIL = 0.6  # the share of the time up to which batch sequences go on while every plan runs short
MILP_SHARE, WINDOW_HOURS = 0.08, 48.0
QUICK_EFFORT, FULL_EFFORT = 500, 20_000  # moves for each step of the plan, beyond which little is gained


class Worker:
    def __init__(self, job: Job, send: Callable[[Message], None]) -> None:
        self._job, self._send = job, send
        self._budget = Budget(max(job.deadline - time(), 1e-3), job.settings.work_limit or inf)
        self._rest = Remainder(job.case, job.start, job.frozen_until)
        self._random = np.random.default_rng([job.settings.seed, job.worker])
        self._consults_milp = job.worker == job.workers - 1
        self._judge, self._tally = Judge(job), Tally()
        self._best: Found | None = None
        self._bound, self._proved, self._troubles = 0.0, False, 0
        self._hint: Hint | None = None
        self._sequenced: Hint | None = None  # the best that its own search over sequences has found
        self.compiling = Lock()

    def hear(self, message: Hint | Bound) -> None:
        if isinstance(message, Bound):
            self._bound = max(self._bound, message.cost)
        elif not self._hint or message.cost < self._hint.cost:
            self._hint = message

    def run(self) -> None:
        if self._job.promise and self._job.promise.edited:
            self._annealing().mend()
            self._send(Done(exhausted=False))
            return
        exhausted = False
        with suppress(OutOfTimeError):
            if self._job.workers > 1:
                with self._surviving():
                    self._prove()
            methods = {"auto": self._search, "milp": self._milp_alone, "paper": self._paper}
            exhausted = self._rest.case.horizon <= SECOND or methods[self._job.settings.formulation]()
        self._prove()
        self._send(Done(exhausted))

    def _search(self) -> bool:
        """The batch sequences cannot weigh a promise, so they lead only while no steady hours are open."""
        job, budget, promise = self._job, self._budget, self._job.promise
        if is_annealed(self._rest.case, job.settings) or (
            promise and promise.steady > job.frozen_until + SECOND
        ):
            return self._anneal()
        agenda: list[tuple[float, Callable[[], None]]] = [(share, self._catch_up) for share in SHARING]
        if self._consults_milp:
            agenda.insert(0, (0.35, self._consult_milp))
        exhausted = self._search_sequences(PROMISED_SHARE if promise else 1.0, agenda)
        if not promise or budget.used >= 0.99:
            return exhausted
        annealing = self._annealing()
        if self._sequenced:
            annealing.consider(self._sequenced.plan)
        return annealing.race(0.99, FULL_EFFORT, fresh=False)

    def _annealing(self) -> "AnnealingSearch":
        from pipesched._solver.annealing import AnnealingSearch  # Numba is slow to load

        job, rest, budget = self._job, self._rest, self._budget
        promise = job.promise and job.promise.shifted(-rest.hour)
        steer = Steering(Problem(rest.case), job.settings.aim == "steady", promise)

        def offer(plan: Plan, sure: bool) -> None:
            if self._offer(plan, "annealing", sure) < inf:
                self._send(Planned())
            elif isinstance(part := self._judge.valid_part(rest.joined(plan)), Found):
                self._offer(part.plan.since(rest.hour).shifted(-rest.hour), "annealing", sure=False)

        self._load_loop()
        return AnnealingSearch(steer, rest.start, budget, self._random, offer)

    def _anneal(self) -> bool:
        """A quick race gives a first plan. One worker then tries the exact methods, and all race again."""
        annealing, budget = self._annealing(), self._budget
        with self._surviving():
            annealing.race(budget.used + QUICK_SHARE * (1 - budget.used), QUICK_EFFORT, fresh=False)
        if self._consults_milp:
            with suppress(OutOfTimeError), self._surviving():
                self._prove()
                self._solve_exactly(annealing, is_small(annealing.chain.steer.problem) and self._is_short)
        return budget.used < 0.99 and annealing.race(0.99, FULL_EFFORT)

    @property
    def _is_short(self) -> bool:
        return not self._best or self._best.short > 0

    def _solve_exactly(self, annealing: "AnnealingSearch", is_tight: bool) -> None:
        """A small case that the annealing left short is likely a puzzle, and gets most of the time."""
        if self._rest.case.mixes:  # only the annealing knows cuts
            return
        if self._rest.case.is_tree:
            share = TIGHT_SHARE if is_tight else SEQUENCE_SHARE
            self._search_sequences(self._budget.used + share * (1 - self._budget.used), [], SHORT_UNTIL)
            plan = self._sequenced.plan if self._sequenced else None
        else:
            plan = self._plan_by_windows(TIGHT_SHARE) if is_tight else None
        if plan:
            annealing.consider(plan)

    def _load_loop(self) -> None:
        """The clock stops while it is compiled."""
        from pipesched._solver.annealing.search import load_loop

        began: list[float] = []

        def compiling() -> None:
            began.append(monotonic())
            self._send(Compiling(done=False))

        with self.compiling:
            load_loop(compiling)
        if began:
            self._budget.pause(monotonic() - began[0])
            self._send(Compiling(done=True))

    def _search_sequences(
        self, until: float, agenda: list[tuple[float, Callable[[], None]]], if_short: float = 0.0
    ) -> bool:
        """Until a share of the budget is used, or a later one while the best plan runs short.

        Each task of the agenda is done once its share has been.
        """
        budget, sequences = self._budget, self._sequences
        with budget.overtime(), self._surviving():
            if self._rest.start and self._rest.start.steps:
                sequences.consider(self._rest.start)
            sequences.round()
            while not self._best and budget.rounds < FIRST_ROUNDS:
                sequences.round()
        exhausted = False
        while not exhausted and budget.used < max(until, if_short * self._is_short):
            with suppress(OutOfTimeError), self._surviving():
                sequences.round()
                if agenda and budget.used > agenda[0][0]:
                    agenda.pop(0)[1]()
                    gc.collect()  # a Pyomo model is a cycle, and holds its solver
            if sequences.must_finish and budget.used < 1:
                self._finish()
            exhausted = self._is_exhausted(budget.rounds - sequences.last_gain, sequences.last_gain, until)
        self._finish()
        return exhausted

    def _finish(self) -> None:
        with self._budget.overtime():
            self._sequences.finish()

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
    def _sequences(self) -> SequenceSearch:
        problem = Problem(self._rest.case)

        def offer(plan: Plan, whole: bool) -> float:
            cost = self._offer(plan, "batch sequences", is_linear(self._rest.case))
            if whole and cost < inf:
                self._send(Hint(cost, plan))
            if whole and (not self._sequenced or cost <= self._sequenced.cost):
                self._sequenced = Hint(cost, plan)
            return (cost - self._rest.spent) / problem.coin

        job = self._job
        awaited = job.worker == 0 or is_annealed(self._rest.case, job.settings) or bool(job.promise)
        return SequenceSearch(problem, self._budget, self._random, job.settings.tie_break, offer, awaited)

    def _prove(self) -> None:
        from pipesched._model.bound import lower_bound  # Pyomo is slow to load, and only one worker needs it

        if self._consults_milp and not self._proved:
            self._proved = True
            bound = Bound(
                lower_bound(self._job.case, min(30.0, max(1.5, MILP_SHARE * self._budget.seconds_left())))
            )
            self.hear(bound)
            self._send(bound)

    def _plan_by_windows(self, share: float) -> Plan:
        """With a share of the time that is left. Under a work limit, a round is a second."""
        from pipesched._model.windows import plan_by_windows

        seconds = share * min(self._budget.seconds_left(), self._job.settings.work_limit or inf)
        plan = plan_by_windows(self._rest.case, seconds, int(self._random.integers(2**31)))
        self._offer(plan, "MILP windows", sure=True)
        return plan

    def _improve_window(self) -> Plan | None:
        """The days before the best plan's first shortage, or any, are planned again by the MILP."""
        from pipesched._model.windows import improve_window

        if not self._best or self._job.settings.work_limit:  # a MILP's work cannot be counted
            return None
        case, plan = self._rest.case, self._best.plan.since(self._rest.hour).shifted(-self._rest.hour)
        plan = replace(plan, start=case.start)
        due = [row.hour for row in replay(case, plan, brief=True).shortages]
        end = min(due, default=self._random.uniform(min(WINDOW_HOURS, case.horizon), case.horizon))
        better = improve_window(
            case, plan, end - WINDOW_HOURS, end, MILP_SHARE / 2 * self._budget.seconds_left()
        )
        if better:
            self._offer(better, "MILP windows", sure=True)
        return better

    def _consult_milp(self) -> None:
        is_whole = is_small(self._sequences.problem) and not self._job.settings.work_limit
        if plan := self._plan_by_windows(MILP_SHARE) if is_whole else self._improve_window():
            self._sequences.consider(plan)

    def _catch_up(self) -> None:
        hint, own = self._hint, self._sequences.lowest_cost + self._rest.spent
        if hint and (not self._best or hint.cost < min(self._best.cost, own * MISLEADS)):
            self._sequences.consider(hint.plan)

    def _is_exhausted(self, barren: int, fruitful: int, until: float) -> bool:
        """From the rounds since the last gain, and those up to it."""
        cost = min(self._best.cost if self._best else inf, self._hint.cost if self._hint else inf)
        if cost <= self._bound * (1 + 10 * SAME_COST):
            return barren >= ROUNDS_AFTER_PROOF or not self._best or self._best.cost > cost * (1 + SAME_COST)
        return barren > (3000 if until >= 1 else 150) + 3 * fruitful

    def _milp_alone(self) -> bool:
        self._plan_by_windows(1.0)
        return False

    def _paper(self) -> bool:
        from pipesched._solver.paper import paper_plans

        job = self._job
        seed = job.settings.seed * job.workers + job.worker
        for plan in paper_plans(
            self._rest.case, seconds_left=self._budget.seconds_left, rounds=job.settings.work_limit, seed=seed
        ):
            self._offer(plan, "paper", sure=True)
        return False

    def _offer(self, plan: Plan, move: str, sure: bool) -> float:
        """Gives the whole plan's cost. `sure` says that whoever made it knows every rule of the case."""
        found, best, tally = self._judge(self._rest.joined(plan)), self._best, self._tally
        if not isinstance(found, Found):
            if sure:
                self._tally = replace(tally, rejected=tally.rejected + 1)
                self._send(self._tally)
                self._send(Trouble(f"the replay rejects a plan of the {move}: {found}"))
            return inf
        gains = dict(tally.gains)
        if not best or found.beats(best, self._job.settings.tie_break):
            if best and best.score < inf:
                gains[move] = gains.get(move, 0.0) + max(0.0, best.score - found.score)
            self._best = found
            self._send(found)
        self._tally = Tally(min(tally.cheapest, found.cost), tally.rejected, gains)
        self._send(self._tally)
        return found.cost


def is_small(problem: Problem) -> bool:
    """Whether the line is emptied only a few times, so that its plan is a puzzle more than a rhythm."""
    return sum(row.demand.total for row in problem.accounts) < 4 * LINE_VOLUME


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
    with worker.compiling:  # so that the next run need not begin that again
        os._exit(1)


if __name__ == "__main__":
    main()
