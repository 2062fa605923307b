"""Plans a window of an existing plan again, and leaves the rest as it is.

The window's own batches are the outline. It must end with the same linefill, and the stock rows run on to
the horizon with the later flows as constants, so whatever follows can still be run.
"""

from dataclasses import replace
from math import inf
from time import monotonic

from pipesched._domain.case import SECOND, Case, instant
from pipesched._domain.plan import Plan
from pipesched._model.batch_model import BatchModel
from pipesched._model.formulation import Grid, marks_of
from pipesched._model.tracing import shipment_hours, traced
from pipesched._model.windows import rank
from pipesched._replay import case_from, state_at

SETTING_UP = 12  # takes about as long as so many replays of the whole plan
REACH = 2  # steps that a tail may move


def improve_window(case: Case, plan: Plan, start: float, end: float, seconds: float) -> Plan | None:
    """A valid plan that is better and differs only between two hours, or None if none is found in time.

    The window ends early where a segment that has flowed in it reverses.
    """
    began, plan = monotonic(), plan.on_clock(case.start)
    start, end = instant(max(0.0, start)), instant(min(end, case.horizon))
    if end - start < SECOND or (before := rank(case, plan))[1] == inf:
        return None
    replaying = monotonic() - began
    deadline = began + seconds - replaying  # the answer must be replayed too
    if SETTING_UP * replaying > seconds:
        return None
    rest = case_from(case, state_at(case, plan, start)) if start else case
    later = replace(plan.since(start).shifted(-start), start=rest.start)
    outline = traced(rest, later, end - start, pinned=True)
    if (length := outline.grid.hours[-1]) < SECOND or monotonic() > deadline:
        return None
    kept = later.since(length) if length < rest.horizon - SECOND else Plan(rest.start)
    model = BatchModel(rest, outline, reach=REACH, rest=(_going_on(rest, outline.grid, kept), kept))
    model.guess_use({(way, n): True for way, lane in outline.lanes.items() for n in range(len(lane))})
    if monotonic() > deadline or not model.solve(0.8 * (deadline - monotonic())):
        return None
    changed = plan.until(start).then(model.plan().then(kept).shifted(start))
    after = rank(case, changed)
    return changed if after < (before[0], before[1] - 1e-7 * abs(before[1]) - 1e-9) else None


def _going_on(case: Case, grid: Grid, kept: Plan) -> Grid:
    hours = [*marks_of(case, case.horizon), *(hour for step in kept.steps for hour in (step.start, step.end))]
    hours += shipment_hours(case, kept)
    later = sorted(
        {instant(hour) for hour in hours if grid.hours[-1] < instant(hour) <= instant(case.horizon)}
    )
    return Grid([*grid.hours, *later], [*grid.marks, *range(len(grid.hours), len(grid.hours) + len(later))])
