"""Which hours of the old plan are kept exactly, and what is promised of the rest."""

from dataclasses import dataclass

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import Finding, PipeschedError
from pipesched._domain.plan import Plan
from pipesched._replan.align import aligned
from pipesched._replan.carry import Before
from pipesched._replan.changes import first_difference
from pipesched._replan.clock import hour_text
from pipesched._replan.incidents import check_inside
from pipesched._replan.records import Request
from pipesched._replan.resume import resume
from pipesched._replan.runnable import inside_horizon, runnable
from pipesched._replay import replay
from pipesched._settings.replan import ReplanSettings
from pipesched._solver import Promise

_ROOM_TO_MEND = 1.0  # hours


@dataclass(frozen=True)
class Holds:
    start: Plan | None = None  # the old plan, resumed around new outages and aligned with the linefill
    hour: float = 0.0  # up to which it is valid, and is kept whatever it costs
    promise: Promise | None = None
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


def after_given(case: Case, given: Plan, at: float, rules: ReplanSettings) -> Holds:
    """Exactly what was done before `at` is kept. Resuming is given up only for a real saving."""
    check_inside(case, at)
    if faults := replay(case, given.until(at), brief=True).faults:
        listed = "".join(f"\n  {hour_text(case, fault.hour)}: {fault.message}" for fault in faults[:10])
        raise PipeschedError(
            f"The plan cannot have been run up to {hour_text(case, at)} on this case, with the incidents "
            f"in its store, if any:{listed}"
        )
    resumed, at = inside_horizon(case, resume(case, given, at).plan), max(0.0, at)
    return Holds(resumed, at, Promise(at, at, case.horizon, rules.min_saving))


def after_plan_in_force(
    case: Case, before: Before, request: Request, rules: ReplanSettings, *, unchanged: bool, steady: bool
) -> Holds:
    """`unchanged` says that the inputs are, and `steady` that the aim is."""
    now = hour_now(request) or 0.0
    old_end = max(now, min(before.end, case.horizon))  # nothing was promised past it
    wanted = min(old_end, _wanted(case, request, rules, unchanged=unchanged))
    resumed = inside_horizon(case, resume(case, before.remaining).plan)
    # What is past stays as it went, even where an outage held it up.
    held_up = max(now, first_difference(before.remaining, resumed, case.horizon))
    frozen = min(wanted, held_up)
    steady_until = min(held_up, max(frozen, now + rules.steady_hours * (request.at is None)))
    reserve = rules.reserve_hours if steady or unchanged else rules.reserve(fixed_start=request.fixed_start)
    start, valid = resumed, runnable(case, resumed, [now, frozen])
    needed = min(frozen + _ROOM_TO_MEND, case.horizon)
    if valid.until < needed:
        turned = inside_horizon(case, aligned(before.expected, case, resumed, needed))
        if (again := runnable(case, turned, [now, frozen])).until >= needed:
            start, valid = turned, again
    # Hours that lead up to a fault are left open, at a high price, so that it can be avoided in time.
    hour = frozen if valid.until >= needed else min(now, valid.until)
    promise = Promise(frozen, steady_until, old_end, rules.min_saving, reserve)
    return Holds(start, hour, promise, Promised(resumed, wanted, held_up))


def hour_now(request: Request) -> float | None:
    """None for a case that lies wholly in the future or the past, which no one is running."""
    hour = request.case.hour_of(request.now)
    return max(0.0, hour) if -SECOND <= hour < request.case.horizon else None


def _wanted(case: Case, request: Request, rules: ReplanSettings, *, unchanged: bool) -> float:
    """The hour up to which the plan in force is to be kept exactly."""
    if request.at is not None:
        at, running = max(0.0, case.hour_of(request.at)), hour_now(request)
        if running is None:
            return at if at < request.case.horizon else 0.0
        return max(running, min(at, running + rules.frozen_hours))
    now = case.hour_of(request.now)  # a plan made shortly before its start is partly frozen too
    if now >= request.case.horizon:
        return 0.0
    return max(0.0, now + max(rules.frozen_hours, rules.steady_hours * unchanged))
