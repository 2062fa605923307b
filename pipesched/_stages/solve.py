"""Stage 3: make the plan. `prepare` reads the store; `solve` needs nothing but what that gives."""

import logging
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import reduce
from math import inf, isfinite

from pipesched import _replan
from pipesched._domain.allocation import Allocation
from pipesched._domain.errors import Finding
from pipesched._forecast import estimated
from pipesched._replan.edit.wishes import BatchSheet
from pipesched._replan.measurements import misses_of
from pipesched._replan.records import Request
from pipesched._replan.resume import inside_horizon
from pipesched._replan.revise import situation
from pipesched._replay import replay
from pipesched._solver.solution import OnProgress, Progress
from pipesched._stages.inputs import Inputs
from pipesched._store import Basis, Result, Run, Standing, Store, with_incident

log = logging.getLogger(__name__)


# A measurement is rolled forward through the plans that ran since it was taken.
_PLANS_REMEMBERED = timedelta(days=8)
_MISSES_REMEMBERED = timedelta(days=28)
_SHORTEST_SEARCH = 10.0  # seconds; on a machine so slow that it is late, less might find no plan

_SECONDS_BETWEEN_LINES = 5.0
_LONGEST_SILENCE = 30.0


@dataclass(frozen=True)
class Planning:
    run: Run
    request: Request
    basis: Basis
    allocation: Allocation | None = None
    sheet: BatchSheet | None = None  # as a planner has edited it


def prepare(inputs: Inputs, store: Store | None) -> Planning:
    run = inputs.run
    standing = store.standing(run.line, since=run.now - _PLANS_REMEMBERED) if store else Standing()
    misses = store.misses(run.line, since=run.now - _MISSES_REMEMBERED) if store else ()
    request = Request(
        case=replace(inputs.case, forecast=estimated(inputs.case.forecast, misses)),
        now=run.now,
        fixed_start=run.settings.start is not None,
        readings=_replan.readings_of(inputs.snapshot),
        editions=standing.editions,
        incidents=reduce(with_incident, run.incidents, standing.incidents),
        at=run.at,
        given=run.given,
    )
    job = Planning(run, request, standing.basis, inputs.allocation)
    if run.kind != "edit":
        return job
    from pipesched._stages.edit import read_sheet  # slow to import, as is all that reads a workbook

    return replace(job, sheet=read_sheet(run, inputs.case, standing.basis))


def time_left(limit: float, late: float) -> float:
    return min(limit, max(limit - late, limit / 2, _SHORTEST_SEARCH))


def solve(job: Planning, on_progress: OnProgress | None = None, *, late: float = 0.0) -> Result:
    """The search makes up for being `late` by so many seconds, as far as it can spare them."""
    settings = job.run.settings
    search = settings.search.model_copy(update={"time_limit": time_left(settings.search.time_limit, late)})
    known = _start_plan_findings(job)
    if job.allocation:
        known += job.allocation.notices(job.request.case.volume_unit)
    for finding in known:  # while the user can still stop the search
        log.warning("warning: %s", finding)
    if job.sheet:
        from pipesched._stages.edit import keep_edit

        revision = keep_edit(job.request, job.sheet, settings, on_progress)
    else:
        revision = _replan.revise(job.request, settings.replan, search, on_progress=on_progress)
    for finding in revision.findings:
        log.warning("warning: %s", finding)
    return Result(
        case=revision.case,
        plan=revision.solution.plan,
        summary=revision.solution.summary,
        ledger=revision.ledger,
        changes=revision.changes,
        comparison=revision.comparison,
        drift=revision.drift,
        misses=misses_of(revision.drift, job.request.editions),
        findings=(*known, *revision.findings),
        allocation=job.allocation,
        edit=revision.edit,
    )


def _start_plan_findings(job: Planning) -> tuple[Finding, ...]:
    """Why the plan that the search was to start from cannot be taken as it stands, if so."""
    request = job.request
    if request.given is None or request.at is not None:
        return ()
    case = situation(request).position.whole(request.incidents)
    plan = inside_horizon(case, request.given.on_clock(case.start))
    if faults := replay(case, plan, brief=True).faults:
        more = f" `pipesched verify` lists all {len(faults)} faults." if len(faults) > 1 else ""
        why = f"{faults[0]}.{more}"
    elif request.given.steps and not plan.steps:
        why = "none of its steps lies in this plan's horizon."
    else:
        return ()
    message = f"The start plan {job.run.given_file} cannot be run, so this plan may cost more than it: {why}"
    return (Finding("warning", message),)


def progress_text(progress: Progress) -> str:
    best = f"best cost {progress.best_cost:,.2f}" if isfinite(progress.best_cost) else "no plan yet"
    left = progress.seconds_left
    clock = f"{progress.seconds:.0f} s spent" if left is None else f"{max(left, 0):.0f} s left"
    return f"{best}, bound {progress.lower_bound:,.2f}, {clock}"


class ProgressLog:
    """Writes a line when the plan has improved, and now and then to show that the search lives."""

    def __init__(self) -> None:
        self._logged_at = -inf
        self._logged_cost = inf

    def __call__(self, progress: Progress) -> None:
        pause = _SECONDS_BETWEEN_LINES if progress.best_cost < self._logged_cost else _LONGEST_SILENCE
        if not 0 <= progress.seconds - self._logged_at < pause:  # below zero: a new search began
            self._logged_at, self._logged_cost = progress.seconds, progress.best_cost
            log.info("Searching: %s.", progress_text(progress))
