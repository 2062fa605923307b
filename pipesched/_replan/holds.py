"""How long the old plan is kept: the spans to try, from the most that could be kept to the least."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import Finding, PipeschedError
from pipesched._domain.plan import Plan
from pipesched._replan.carry import Before
from pipesched._replan.changes import first_difference
from pipesched._replan.clock import hour_text
from pipesched._replan.incidents import check_inside
from pipesched._replan.mend import mended
from pipesched._replan.mend.prices import Prices
from pipesched._replan.outcome import is_real_saving
from pipesched._replan.records import Request
from pipesched._replan.resume import resume
from pipesched._replan.runnable import inside_horizon, runnable
from pipesched._replay import replay
from pipesched._settings.replan import ReplanSettings
from pipesched._solver import Promise

# Mending takes a few seconds for this many deliveries, and far longer for twice as many.
_MOST_DELIVERIES_MENDED = 1500
_ROOM_TO_MEND = 1.0  # hours


@dataclass(frozen=True)
class Holds:
    start: Plan | None = None  # the old plan, resumed and mended; valid up to each of `hours`
    hours: tuple[float, ...] = (0.0,)  # falling; the last is kept whatever it costs
    promise: Promise | None = None  # for the annealing, whose start need not be mended
    promised: "Promised | None" = None


@dataclass(frozen=True)
class Promised:
    """What people were told would stand."""

    plan: Plan  # resumed around new outages
    until: float
    held_up: float  # by an outage, from this hour

    def broken_by(self, case: Case, new: Plan, keeps_batches: bool) -> tuple[Finding, ...]:
        changes = min(self.held_up, first_difference(self.plan, new, case.horizon))
        if changes >= self.until - SECOND:
            return ()
        cause = "an outage holds it up"
        if changes < self.held_up:
            fault = runnable(case, self.plan).fault
            cause = f"as it stood, {fault.message}" if fault else "as it stood, it would leave orders short"
        how = "keeps its batches, with other volumes or times," if keeps_batches else "changes"
        message = (
            f"The plan in force was to be kept until {hour_text(case, self.until)}, but {how} from "
            f"{hour_text(case, changes)}: {cause}."
        )
        return (Finding("warning", message),)


def after_given(case: Case, given: Plan, at: float, rules: ReplanSettings, *, annealed: bool) -> Holds:
    """Exactly what was done before `at` is kept. Resuming is given up only for a real saving."""
    check_inside(case, at)
    if faults := replay(case, given.until(at), brief=True).faults:
        listed = "".join(f"\n  {hour_text(case, fault.hour)}: {fault.message}" for fault in faults[:10])
        raise PipeschedError(
            f"The plan cannot have been run up to {hour_text(case, at)} on this case, with the incidents "
            f"in its store, if any:{listed}"
        )
    resumed, at = inside_horizon(case, resume(case, given, at).plan), max(0.0, at)
    if annealed:
        return Holds(resumed, (at,), Promise(at, at, case.horizon, rules.min_saving))
    until = runnable(case, resumed, [at]).until
    return Holds(resumed, (until, at) if until > at and 2 * until >= at + case.horizon else (at,))


def after_plan_in_force(
    case: Case, before: Before, request: Request, rules: ReplanSettings, *, unchanged: bool, annealed: bool
) -> Holds:
    now = hour_now(request) or 0.0
    old_end = max(now, min(before.end, case.horizon))  # nothing was promised past it
    wanted = [min(hour, old_end) for hour in _wanted(case, request, rules, unchanged=unchanged)]
    start = resumed = inside_horizon(case, resume(case, before.remaining).plan)
    # What is past stays as it went, even where an outage held it up.
    held_up = max(now, first_difference(before.remaining, resumed, case.horizon))
    frozen = min(wanted[-1], held_up)
    promised = Promised(resumed, wanted[-1], held_up)
    if annealed:
        steady = min(held_up, max(frozen, now + rules.steady_hours * (request.at is None)))
        promise = Promise(frozen, steady, old_end, rules.min_saving, rules.reserve_hours)
        valid = runnable(case, resumed, [now, frozen])
        # Hours that lead up to a fault are left open, at a high price, so that it can be avoided in time.
        hour = frozen if valid.until >= min(frozen + _ROOM_TO_MEND, case.horizon) else min(now, valid.until)
        return Holds(resumed, (hour,), promise, promised)
    if not unchanged:
        reserve = rules.reserve(fixed_start=request.fixed_start)
        prices = Prices(frozen, max(frozen, now + rules.steady_hours), reserve)
        start = _fitted(case, before, resumed, prices, rules)
    valid = runnable(case, start, [now, *wanted])
    hours = {min(hour, valid.until, held_up) for hour in wanted}
    if 2 * valid.until >= old_end:  # then a quick search of the tail gives the others a plan to beat
        hours.add(min(valid.until, old_end))
    return Holds(start, tuple(sorted(hours, reverse=True)), None, promised)


def hour_now(request: Request) -> float | None:
    """None for a case that lies wholly in the future or the past, which no one is running."""
    hour = request.case.hour_of(request.now)
    return max(0.0, hour) if -SECOND <= hour < request.case.horizon else None


def _wanted(case: Case, request: Request, rules: ReplanSettings, *, unchanged: bool) -> list[float]:
    if request.at is not None:
        at, running = max(0.0, case.hour_of(request.at)), hour_now(request)
        if running is None:
            return [at if at < request.case.horizon else 0.0]
        return [max(running, min(at, running + rules.frozen_hours))]
    now = case.hour_of(request.now)  # a plan made shortly before its start is partly frozen too
    if now >= request.case.horizon:
        return [0.0]
    frozen, steady = (max(0.0, now + hours) for hours in (rules.frozen_hours, rules.steady_hours))
    return [max(steady, frozen)] if unchanged else [max(steady, frozen), frozen]


def _fitted(case: Case, before: Before, plan: Plan, prices: Prices, rules: ReplanSettings) -> Plan:
    """Mended as far as can be, where it breaks a rule or that is a real saving. The rest is as it was."""
    if not plan.steps:
        return plan
    counts = accumulate(len(step.deliveries) for step in plan.steps)
    too_far = plan.steps[bisect_right(list(counts), _MOST_DELIVERIES_MENDED) :]
    reach = too_far[0].start if too_far else min(case.horizon, max(before.end, plan.steps[-1].end))
    played = replay(case, plan, brief=True)
    if played.valid and all(row.hour > reach for row in played.shortages):
        return plan
    first_fault = min((fault.hour for fault in played.faults), default=reach)
    ends = 0.8 * reach, 0.55 * reach, prices.steady, prices.frozen
    shorter = (hour for hour in ends if first_fault <= hour < reach and hour)
    for end in sorted({reach, *shorter}, reverse=True):
        if head := mended(case, before.past, plan, end, prices):
            rest = plan.since(end)
            whole = Plan(plan.start, (*head.steps, *rest.steps), (*head.shipments, *rest.shipments))
            if not played.valid:
                return whole
            new = replay(case, whole, brief=True)
            return (
                whole if new.valid and is_real_saving(played, new, rules.min_saving, case.horizon) else plan
            )
    return plan
