"""Runs the search's processes, and keeps the best plan and bound that any of them finds."""

import os
from collections.abc import Callable
from dataclasses import replace
from math import inf
from time import monotonic, time

from pipesched._domain.case import Case
from pipesched._domain.errors import PipeschedError
from pipesched._domain.plan import Plan
from pipesched._replay import name_batches, replay
from pipesched._search.crew import Crew
from pipesched._search.job import Bound, Found, Hint, Job
from pipesched._search.solution import Progress, SearchSummary, Solution, StopReason
from pipesched._settings.search import SearchSettings
from pipesched._solver.budget import GRACE, SAME_COST

FIRST_PLAN_GRACE = 12.0  # seconds past the limit, while there is no plan for the whole horizon


def solve(
    case: Case,
    settings: SearchSettings,
    *,
    start: Plan | None = None,
    frozen_until: float = 0.0,
    on_progress: Callable[[Progress], None] | None = None,
) -> Solution:
    """The best plan found. It keeps `start` up to `frozen_until`, and costs no more than a valid `start`."""
    if settings.formulation == "paper":
        from pipesched._search.paper import check_expressible

        check_expressible(case)
    start = start and start.on_clock(case.start)
    standings = _Standings(case, settings, start, frozen_until)
    seconds = inf if settings.work_limit else settings.time_limit
    workers = settings.workers or (2 if settings.work_limit else min(4, _cores()))
    jobs = [
        Job(case, settings, start, frozen_until, number, workers, time() + seconds)
        for number in range(workers)
    ]
    stopped: StopReason
    try:
        with Crew(jobs) as crew:
            stopped = _follow(
                crew,
                standings,
                seconds,
                settings.formulation == "auto",
                on_progress or (lambda progress: None),
            )
    except KeyboardInterrupt:
        stopped = "interrupted"
    return standings.solution(stopped)


def lower_bound(case: Case) -> float:
    """A cost that no valid plan can beat, found quickly."""
    from pipesched._search.bounds import Bounds

    return Bounds(case).quick(seconds=5.0)


class _Standings:
    def __init__(self, case: Case, settings: SearchSettings, start: Plan | None, frozen_until: float) -> None:
        self._case, self._tie_break, self._began = case, settings.tie_break, monotonic()
        frozen = start.until(frozen_until) if start else Plan(case.start)
        valid = [found for plan in (start, frozen) if plan and (found := Found.of(case, plan))]
        if not valid:
            raise PipeschedError(f"The plan's first hours cannot be run: {replay(case, frozen).faults[0]}")
        self._best = {-1: valid[-1] if valid[-1].cost < valid[0].cost * (1 - SAME_COST) else valid[0]}
        self.bound, self._seconds_to_best = 0.0, 0.0
        self._seconds_to_no_shortage = None if self.best.short else 0.0

    @property
    def seconds(self) -> float:
        return monotonic() - self._began

    @property
    def best(self) -> Found:
        """Workers are compared in their own order, so that it does not matter who was first."""
        best, *others = (self._best[worker] for worker in sorted(self._best))
        for found in others:
            best = found if found.beats(best, self._tie_break) else best
        return best

    @property
    def searched(self) -> bool:
        return len(self._best) > 1

    def enter(self, worker: int, found: Found) -> None:
        if found.cost < self.best.cost * (1 - SAME_COST):
            self._seconds_to_best = self.seconds
        if not found.short and self._seconds_to_no_shortage is None:
            self._seconds_to_no_shortage = self.seconds
        self._best[worker] = found

    def solution(self, stopped: StopReason) -> Solution:
        plan = name_batches(self._case, self.best.plan)
        result = replay(self._case, plan)
        bound = min(self.bound, result.cost.total)
        if bound >= result.cost.total * (1 - 10 * SAME_COST) and stopped != "interrupted":
            stopped = "optimal"
        summary = SearchSummary(stopped, self.seconds, self._seconds_to_best, self._seconds_to_no_shortage)
        return Solution(replace(plan, cost=result.cost, lower_bound=bound), result, summary)


def _follow(
    crew: Crew,
    standings: _Standings,
    seconds: float,
    must_plan: bool,
    on_progress: Callable[[Progress], None],
) -> StopReason:
    timed = seconds < inf
    planned = not (standings.best.short and must_plan)
    while crew.working:
        if standings.seconds > seconds + (GRACE if planned else FIRST_PLAN_GRACE):
            return "time limit"
        sender, message = crew.listen(0.25) or (-1, None)
        if isinstance(message, Found):
            standings.enter(sender, message)
        elif isinstance(message, Bound):
            standings.bound = max(standings.bound, message.cost)
        planned |= isinstance(message, Hint)
        if timed and isinstance(message, Hint | Bound):  # when these arrive would make runs differ
            crew.tell_others(sender, message)
        cost, left = standings.best.cost, max(0.0, seconds - standings.seconds) if timed else None
        on_progress(Progress(cost, min(standings.bound, cost), standings.seconds, left))
    if not crew.endings:
        if not standings.searched and standings.best.short:
            raise PipeschedError("The solver failed before it found any plan. The log has the cause.")
        return "solver failed"
    if all(ending.exhausted for ending in crew.endings):
        return "exhausted"
    return "time limit" if timed else "work limit"


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
