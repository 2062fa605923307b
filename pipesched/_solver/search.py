"""The search that each worker runs. Three kinds of move take turns, and hand their plans to one judge.

| Kind | Edits | Prices an edit by | Is good at |
|---|---|---|---|
| annealing | the line's controls | the simulation | every rule, and calm plans |
| batch sequences | the order of batches | the timing program | plans that run at their limits |
| MILP windows | some days of the best plan | the Pyomo model | small puzzles, and the last of a shortage |

`Search._turns` gives their order. docs/search.md says when each gets how much of the time.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from math import inf
from threading import Lock
from time import monotonic, time
from traceback import format_exc
from typing import TYPE_CHECKING

import numpy as np

from pipesched._domain.case import SECOND
from pipesched._domain.plan import Plan
from pipesched._replay import replay
from pipesched._solver.budget import SAME_COST, Budget, OutOfTimeError
from pipesched._solver.job import (
    Bound,
    Compiling,
    Done,
    Hint,
    Job,
    Message,
    Planned,
    Remainder,
    Trouble,
    is_annealed,
    is_linear,
)
from pipesched._solver.judge import Incumbent
from pipesched._solver.problem import LINE_VOLUME, Problem
from pipesched._solver.sequence import Resequencer
from pipesched._solver.steering import Steering

if TYPE_CHECKING:
    from pipesched._solver.annealing import Annealer

# Shares of the whole budget.
WINDOW_AT, SHARING_FROM = 0.35, 0.5  # from the latter, a worker that lags takes up another's best
SHORT_UNTIL = 0.6  # up to which a trial of batch sequences goes on while every plan runs short
PROMISED_AT = 0.85  # when the annealing begins to draw the sequences' plan towards a promise
EARLY, END = 0.97, 0.99  # a search that ends before the first had nothing more to try
# Shares of what is left of it.
QUICK, TRIAL, PUZZLE, MILP = 0.08, 0.15, 0.8, 0.08

QUICK_EFFORT, FULL_EFFORT = 500, 20_000  # moves for each step of the plan, beyond which little is gained
WINDOW_HOURS = 48.0
FIRST_ROUNDS = 4  # that may run past the limit, for want of any plan
ROUNDS_AFTER_PROOF = 25  # to look for a plan of the same cost that ends sooner
MOST_TROUBLES = 10


class Search:
    """It plans what is left after the frozen hours. The last worker alone loads Pyomo, which is slow."""

    def __init__(self, job: Job, send: Callable[[Message], None]) -> None:
        self._job, self._send = job, send
        self._budget = Budget(max(job.deadline - time(), 1e-3), job.settings.work_limit or inf)
        self._rest = Remainder(job.case, job.start, job.frozen_until)
        self._random = np.random.default_rng([job.settings.seed, job.worker])
        self._incumbent = Incumbent(job, self._rest, send)
        self._is_last = job.worker == job.workers - 1
        self._bound, self._has_bound = 0.0, False
        self._troubles: list[Exception] = []
        self._hint: Hint | None = None  # the best of another worker
        self._weighed: Hint | None = None  # the last hint that was looked at
        self._lead: Plan | None = None  # the best whole plan of the other moves, for the annealing to calm
        self._lead_rank = inf, inf
        self._has_annealed = False  # a whole and valid plan
        self.compiling = Lock()

    def hear(self, message: Hint | Bound) -> None:
        if isinstance(message, Bound):
            self._bound = max(self._bound, message.cost)
        elif not self._hint or message.cost < self._hint.cost:
            self._hint = message

    def run(self) -> None:
        job = self._job
        if job.promise and job.promise.edited:
            self._annealer.mend()
            self._send(Done(exhausted=False))
            return
        if job.workers > 1:
            self._prove()
        is_over = self._rest.case.horizon <= SECOND
        for turn in () if is_over else self._turns():
            with self._surviving():
                turn()
            gc.collect()  # a Pyomo model is a cycle, and holds its solver
        exhausted = is_over or (job.settings.formulation == "auto" and self._budget.used < EARLY)
        self._prove()
        if self._troubles and (exhausted or self._incumbent.is_short):
            raise self._troubles[-1]  # or its plan would pass for the best that can be done
        self._send(Done(exhausted))

    def _turns(self) -> Iterator[Callable[[], object]]:
        """Batch sequences cannot weigh a promise, so they lead only while no steady hours are open."""
        job, promise = self._job, self._job.promise
        if job.settings.formulation != "auto":
            yield partial(self._plan_by_windows, 1.0) if job.settings.formulation == "milp" else self._paper
        elif is_annealed(self._rest.case, job.settings) or (
            promise and promise.steady > job.frozen_until + SECOND
        ):
            yield self._anneal_quickly
            consults = self._is_last and not self._rest.case.mixes  # only the annealing knows cuts
            if consults:
                yield from self._second_opinion()
            yield partial(self._anneal, fresh=True)
            if consults:
                yield self._mend_shortage
        else:
            if self._is_last:
                yield partial(self._resequence, WINDOW_AT, finish=False)
                yield self._consult_milp
            yield partial(self._resequence, PROMISED_AT if promise else 1.0)
            if promise:
                yield partial(self._anneal, fresh=False)

    def _second_opinion(self) -> Iterator[Callable[[], object]]:
        """After a quick annealing. A case that it left short is likely a puzzle, if it is small.

        The exact moves then get most of the time. So they do on a tree where it found no valid plan at all.
        """
        self._prove()
        is_puzzle = self._is_small and self._incumbent.is_short
        if self._rest.case.is_tree:
            share = PUZZLE if is_puzzle or not self._has_annealed else TRIAL
            yield partial(self._resequence, self._after(share), if_short=SHORT_UNTIL)
        elif is_puzzle:
            yield partial(self._plan_by_windows, PUZZLE)

    def _after(self, share: float) -> float:
        """How much of the budget will be used once a share of what is left has gone."""
        return self._budget.used + share * (1 - self._budget.used)

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """Nobody watches the nightly run, so one odd plan must not cost it the rest of its search."""
        try:
            with suppress(OutOfTimeError):
                yield
        except Exception as error:
            self._troubles.append(error)
            if len(self._troubles) > MOST_TROUBLES:
                raise
            self._send(Trouble(format_exc()))

    @cached_property
    def _steering(self) -> Steering:
        promise = self._job.promise and self._job.promise.shifted(-self._rest.hour)
        return Steering(Problem(self._rest.case), self._job.settings.aim == "steady", promise)

    @property
    def _is_small(self) -> bool:
        """Whether the line is emptied only a few times, so that its plan is a puzzle more than a rhythm."""
        return sum(row.demand.total for row in self._steering.problem.accounts) < 4 * LINE_VOLUME

    def _prove(self) -> None:
        if self._is_last and not self._has_bound:
            self._has_bound, seconds = True, float(np.clip(MILP * self._budget.seconds_left(), 1.5, 30.0))
            with self._surviving():
                from pipesched._model.bound import lower_bound

                self.hear(bound := Bound(lower_bound(self._job.case, seconds)))
                self._send(bound)

    def _offer(self, plan: Plan, move: str, sure: bool = True, whole: bool = True) -> float:
        """Gives its cost. Even a plan that breaks a rule may lead, since the annealing can mend that."""
        found = self._incumbent.offer(plan, move, sure)
        rank = (found.score, found.cost) if found else (inf, inf)
        if whole and rank <= self._lead_rank:
            self._lead, self._lead_rank = plan, rank
        return rank[1]

    def _is_proved(self, cost: float) -> bool:
        return cost <= self._bound * (1 + 10 * SAME_COST)

    # Annealing

    def _anneal_quickly(self) -> None:
        """For a first plan."""
        self._annealer.race(self._after(QUICK), QUICK_EFFORT, fresh=False)

    def _anneal(self, fresh: bool) -> None:
        """From the plans so far, and from new starts too if `fresh`."""
        if self._budget.used < END:
            if self._lead:
                self._annealer.consider(self._lead)
            self._annealer.race(END, FULL_EFFORT, fresh)

    @cached_property
    def _annealer(self) -> "Annealer":
        """The clock stops while it is compiled."""
        from pipesched._solver.annealing import Annealer, load_loop  # Numba is slow to load

        def offer(plan: Plan, sure: bool) -> None:
            if self._incumbent.offer(plan, "annealing", sure):
                self._has_annealed = True
                self._send(Planned())
            else:
                self._incumbent.offer_valid_part(plan, "annealing")

        def compiling() -> None:
            began.append(monotonic())
            self._send(Compiling(done=False))

        began: list[float] = []
        try:
            with self.compiling:
                load_loop(compiling)
        finally:
            if began:
                self._budget.pause(monotonic() - began[0])
                self._send(Compiling(done=True))
        return Annealer(self._steering, self._rest.start, self._budget, self._random, offer)

    # Batch sequences

    def _resequence(self, until: float, if_short: float = 0.0, finish: bool = True) -> None:
        """Until a share of the budget is used, or a later one while the best plan runs short."""
        budget, sequences = self._budget, self._resequencer
        with budget.overtime(), self._surviving():
            if self._rest.start and self._rest.start.steps and not budget.rounds:
                sequences.consider(self._rest.start)
            while not budget.rounds or (not self._incumbent.best and budget.rounds < FIRST_ROUNDS):
                sequences.round()
        while budget.used < max(until, if_short * self._incumbent.is_short) and not self._is_exhausted(until):
            with self._surviving():
                sequences.round()
                self._catch_up()
            if sequences.must_finish and budget.used < 1:
                sequences.finish()
        if finish:
            sequences.finish()

    @cached_property
    def _resequencer(self) -> Resequencer:
        job, rest, steady = self._job, self._rest, self._steering.steady
        problem = Problem(self._steering.with_reserves())

        def offer(plan: Plan, whole: bool) -> float:
            cost = self._offer(plan, "batch sequences", is_linear(rest.case), whole)
            if whole and cost < inf:
                self._send(Hint(cost, plan))
            return (cost - rest.spent) / problem.coin

        awaited = job.worker == 0 or is_annealed(rest.case, job.settings) or bool(job.promise)
        tie_break = "steady" if steady else job.settings.tie_break
        return Resequencer(problem, self._budget, self._random, tie_break, offer, awaited)

    def _catch_up(self) -> None:
        if (hint := self._hint) is not self._weighed and hint and self._budget.used > SHARING_FROM:
            self._weighed = hint
            lags = hint.cost < self._incumbent.cost and self._resequencer.lags(hint.cost - self._rest.spent)
            if lags or not self._incumbent.best:
                self._resequencer.consider(hint.plan)

    def _is_exhausted(self, until: float) -> bool:
        """From the rounds since the last gain, and those up to it. A trial gives up sooner."""
        fruitful, own = self._resequencer.last_gain, self._incumbent.cost
        barren, cost = self._budget.rounds - fruitful, min(own, self._hint.cost if self._hint else inf)
        if self._is_proved(cost):
            return barren >= ROUNDS_AFTER_PROOF or own > cost * (1 + SAME_COST)
        return barren > (3000 if until >= 1 else 150) + 3 * fruitful

    # MILP windows

    def _consult_milp(self) -> None:
        """A small case is planned whole. The batch sequences go on from what the MILP finds."""
        if self._may_consult_milp and (
            plan := self._plan_by_windows(MILP) if self._is_small else self._improve_window(MILP / 2)
        ):
            self._resequencer.consider(plan)

    def _mend_shortage(self) -> None:
        """In the time that the annealing has left over. It only comes near a limit, and a MILP meets it."""
        best = None
        while self._may_consult_milp and self._incumbent.is_short and best is not self._incumbent.best:
            best = self._incumbent.best
            self._improve_window(MILP)

    @property
    def _may_consult_milp(self) -> bool:
        """Its work cannot be counted, so under a work limit it is asked only for a puzzle of a network."""
        has_time = self._budget.used < EARLY and not self._job.settings.work_limit
        return has_time and not self._is_proved(self._incumbent.cost)

    def _improve_window(self, share: float) -> Plan | None:
        """The days before the best plan's first shortage, or any, are planned again, starting from it."""
        from pipesched._model.windows import improve_window

        if not self._incumbent.best:
            return None
        case = self._rest.case
        plan = replace(self._rest.part_of(self._incumbent.best.plan), start=case.start)
        due = [row.hour for row in replay(case, plan, brief=True).shortages]
        end = min(due, default=self._random.uniform(min(WINDOW_HOURS, case.horizon), case.horizon))
        if better := improve_window(case, plan, end - WINDOW_HOURS, end, share * self._budget.seconds_left()):
            self._offer(better, "MILP windows")
        return better

    def _plan_by_windows(self, share: float) -> Plan | None:
        """The whole horizon, in a share of the time that is left. Under a work limit, a round is a second."""
        from pipesched._model.windows import plan_by_windows

        seconds, plan = share * min(self._budget.seconds_left(), self._job.settings.work_limit or inf), None
        for plan in plan_by_windows(self._rest.case, seconds, int(self._random.integers(2**31))):
            self._offer(plan, "MILP windows")
        return plan

    def _paper(self) -> None:
        from pipesched._solver.paper import paper_plans

        settings, left = self._job.settings, self._budget.seconds_left
        seed = settings.seed * self._job.workers + self._job.worker
        for plan in paper_plans(self._rest.case, seconds_left=left, rounds=settings.work_limit, seed=seed):
            self._offer(plan, "paper")
