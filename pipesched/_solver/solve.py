"""The solver's ways in: a search in several processes, a quick bound, and the repair of a plan."""

import logging
from collections import Counter
from dataclasses import replace
from math import inf
from time import monotonic, time

import numpy as np

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import PipeschedError
from pipesched._domain.plan import Plan
from pipesched._replay import name_batches, replay
from pipesched._settings.sections import SearchSettings
from pipesched._solver.budget import GRACE, SAME_COST, Budget
from pipesched._solver.job import Bound, Compiling, Found, Hint, Job, Message, Planned, Remainder, Tally
from pipesched._solver.judge import Judge
from pipesched._solver.pool import WorkerPool, worker_count
from pipesched._solver.problem import Problem
from pipesched._solver.solution import OnProgress, Progress, SearchSummary, Solution, StopReason, solution_of
from pipesched._solver.steering import Promise, Steering

log = logging.getLogger(__name__)

FIRST_PLAN_GRACE = 12.0  # seconds past the limit, while there is no plan for the whole horizon

# Rounds are counted and not timed, so that the same inputs always give the same state of the line.
_LEAST_ROUNDS, _MOST_ROUNDS, _STEPS_TO_A_ROUND = 4, 40, 4
_DEARER = 5.0  # than after an edit, so that no running cost pays for a change


def solve(
    case: Case,
    settings: SearchSettings,
    *,
    start: Plan | None = None,
    frozen_until: float = 0.0,
    promise: Promise | None = None,
    on_progress: OnProgress | None = None,
) -> Solution:
    """The best plan found, by the aim of the settings. It keeps `start` exactly up to `frozen_until`.

    With a `promise`, it differs from `start` as little as it can. Without, it costs no more than a valid one.
    """
    if case.mixes and settings.formulation != "auto":
        raise PipeschedError(
            f"The formulation {settings.formulation} cannot plan interfaces with volume; auto can."
        )
    if settings.formulation == "paper":
        from pipesched._solver.paper import check_expressible

        check_expressible(case)
    seconds = inf if settings.work_limit else settings.time_limit
    workers = worker_count(settings)
    job = Job(
        case,
        settings,
        start and start.on_clock(case.start),
        frozen_until,
        0,
        workers,
        time() + seconds,
        promise,
    )
    standings = _Standings(job)
    stopped: StopReason
    try:
        with WorkerPool([replace(job, worker=number) for number in range(workers)]) as pool:
            stopped = _follow(
                pool, standings, seconds, settings.formulation == "auto", on_progress or (lambda _: None)
            )
    except KeyboardInterrupt:
        stopped = "interrupted"
    return standings.solution(stopped)


def lower_bound(case: Case) -> float:
    """A cost that no valid plan can beat, found quickly."""
    from pipesched._model.bound import lower_bound

    return lower_bound(case, seconds=5.0)


class _Standings:
    def __init__(self, job: Job) -> None:
        self._job, self._began, judge = job, monotonic(), Judge(job)
        frozen = judge(job.start.until(job.frozen_until) if job.start else Plan(job.case.start))
        start = judge.start or (job.start and job.promise and judge.valid_part(job.start))
        valid = [found for found in (start, frozen) if isinstance(found, Found)]
        if not valid:
            raise PipeschedError(f"The plan's first hours cannot be run: {frozen}")
        self._best = {-1: valid[-1] if valid[-1].score < valid[0].score * (1 - SAME_COST) else valid[0]}
        self._tallies = {-1: Tally(min(found.cost for found in valid))}
        self._compiling: set[int] = set()
        self._paused_at = 0.0
        self.bound, self._seconds_to_best = 0.0, 0.0
        self._seconds_to_no_shortage = None if self.best.short else 0.0

    @property
    def seconds(self) -> float:
        return (self._paused_at if self._compiling else monotonic()) - self._began

    @property
    def best(self) -> Found:
        """Workers are compared in their own order, so that it does not matter who was first."""
        best, *others = (self._best[worker] for worker in sorted(self._best))
        for found in others:
            best = found if found.beats(best, self._job.settings.tie_break) else best
        return best

    @property
    def searched(self) -> bool:
        return len(self._best) > 1

    def hear(self, worker: int, message: Message | None, working: set[int]) -> None:
        if isinstance(message, Found):
            if message.score < self.best.score * (1 - SAME_COST):
                self._seconds_to_best = self.seconds
            if not message.short and self._seconds_to_no_shortage is None:
                self._seconds_to_no_shortage = self.seconds
            self._best[worker] = message
        elif isinstance(message, Bound):
            self.bound = max(self.bound, message.cost)
        elif isinstance(message, Tally):
            self._tallies[worker] = message
        compiling = self._compiling & working
        if isinstance(message, Compiling):
            compiling = compiling - {worker} if message.done else compiling | {worker}
        if compiling and not self._compiling:
            log.warning("The solver is being compiled. That takes about a minute, once after an install.")
            self._paused_at = monotonic()
        elif self._compiling and not compiling:
            self._began += monotonic() - self._paused_at
        self._compiling = compiling

    def solution(self, stopped: StopReason) -> Solution:
        case, tallies, gains = self._job.case, self._tallies.values(), Counter[str]()
        for tally in tallies:
            gains.update(tally.gains)
        summary = SearchSummary(
            stopped,
            self.seconds,
            self._seconds_to_best,
            self._seconds_to_no_shortage,
            min(self.best.cost, *(tally.cheapest for tally in tallies))
            if self._job.settings.aim == "steady"
            else None,
            dict(sorted(gains.items())),
            sum(tally.rejected for tally in tallies),
        )
        plan = name_batches(case, self.best.plan)
        return solution_of(plan, replay(case, plan), self.bound, summary)


def _follow(
    pool: WorkerPool,
    standings: _Standings,
    seconds: float,
    must_plan: bool,
    on_progress: OnProgress,
) -> StopReason:
    timed = seconds < inf
    planned = not (standings.best.short and must_plan)
    while pool.working:
        if standings.seconds > seconds + (GRACE if planned else FIRST_PLAN_GRACE):
            return "time limit" if planned else "overdue"
        sender, message = pool.listen(0.25) or (-1, None)
        standings.hear(sender, message, pool.working)
        planned |= isinstance(message, Hint | Planned)
        if timed and isinstance(message, Hint | Bound):  # when these arrive would make runs differ
            pool.tell_others(sender, message)
        cost, left = standings.best.cost, max(0.0, seconds - standings.seconds) if timed else None
        on_progress(Progress(cost, min(standings.bound, cost), standings.seconds, left))
    if not pool.endings:
        if not standings.searched and standings.best.short:
            raise PipeschedError("The solver failed before it found any plan. The log has the cause.")
        return "solver failed"
    if all(ending.exhausted for ending in pool.endings):
        return "exhausted"
    return "time limit" if timed else "work limit"


def repaired(case: Case, plan: Plan, frozen_until: float = 0.0) -> Plan | None:
    """The valid plan nearest to one that is not, if it is found. Only a shortage is worth a change."""
    from pipesched._solver.annealing import Annealer  # Numba is slow to load

    rest = Remainder(case, plan, frozen_until)
    end = rest.case.horizon
    if end <= SECOND:
        return None
    steer = Steering(Problem(rest.case), False, Promise(end, end, end, edited=(0.0, end)))
    steer.hour *= _DEARER
    rounds = min(_LEAST_ROUNDS + len(plan.steps) // _STEPS_TO_A_ROUND, _MOST_ROUNDS)
    budget, random = Budget(rounds=rounds), np.random.default_rng(0)
    found: list[Plan] = []
    Annealer(steer, rest.start, budget, random, lambda offered, _: found.append(offered)).mend()
    whole = rest.joined(found[-1])
    return whole if replay(case, whole, brief=True).valid else None
