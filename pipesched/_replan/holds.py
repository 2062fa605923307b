"""Which hours of the old plan are kept exactly, and what is promised of the rest."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import accumulate
from math import isclose

from pipesched._domain.case import SECOND, Case, share_inside
from pipesched._domain.errors import Finding, PipeschedError
from pipesched._domain.parts import Event, Pair, Slug, Spread
from pipesched._domain.plan import Plan
from pipesched._replan.carry import Before
from pipesched._replan.changes import first_difference
from pipesched._replan.incidents import check_inside
from pipesched._replan.records import Request
from pipesched._replan.resume import aligned, inside_horizon, resume, runnable
from pipesched._replay import replay
from pipesched._settings.sections import ReplanSettings
from pipesched._solver import Promise

_ROOM_TO_MEND = 1.0  # hours

_LINE = ("segments", "sources", "depots", "products", "interfaces", "pumping_costs", "quotas", "routes")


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
            f"The plan in force was to be kept until {case.time_text(self.until)}, but {how} from "
            f"{case.time_text(changes)}: {cause}."
        )
        return (Finding("warning", message),)


def after_given(case: Case, given: Plan, at: float, rules: ReplanSettings) -> Holds:
    """Exactly what was done before `at` is kept. Resuming is given up only for a real saving."""
    check_inside(case, at)
    if faults := replay(case, given.until(at), brief=True).faults:
        listed = "".join(f"\n  {case.time_text(fault.hour)}: {fault.message}" for fault in faults[:10])
        raise PipeschedError(
            f"The plan cannot have been run up to {case.time_text(at)} on this case, with the incidents "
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


def same_inputs(old: Case, new: Case) -> bool:
    """`old` is what the plan in force expects, on the new case's clock. Rows past its end do not count."""
    end, slack = min(old.horizon, new.horizon), 100 * new.tolerance
    return (
        all(getattr(old, table) == getattr(new, table) for table in _LINE)
        and _same_state(old, new, slack)
        and _events(old, end) == _events(new, end)
        and _same_volumes(_supply(old), _supply(new), end, slack)
        and _same_volumes(_demand(old, end), _demand(new, end), end, slack)
    )


def _same_state(old: Case, new: Case, slack: float) -> bool:
    return (
        old.tanks.keys() == new.tanks.keys()
        and all(
            replace(tank, level=new.tanks[pair].level) == new.tanks[pair]
            and isclose(tank.level, new.tanks[pair].level, abs_tol=slack)
            for pair, tank in old.tanks.items()
        )
        and all(_same_fill(old.linefill[name], slugs, slack) for name, slugs in new.linefill.items())
    )


def _same_fill(these: Iterable[Slug], those: Iterable[Slug], slack: float) -> bool:
    one, other = ([slug for slug in slugs if slug.volume > slack] for slugs in (these, those))
    return [slug.product for slug in one] == [slug.product for slug in other] and all(
        isclose(this, that, abs_tol=slack)
        for this, that in zip(
            *(accumulate(slug.volume for slug in fill) for fill in (one, other)), strict=True
        )
    )


def _events(case: Case, end: float) -> set[Event]:
    return {
        replace(
            row, start=round(max(row.start, 0.0), 3), end=round(min(row.end, end), 3), id="", description=""
        )
        for row in case.events
        if row.end > SECOND and row.start < end - SECOND
    }


def _supply(case: Case) -> dict[tuple[Pair, float | None], list[Spread]]:
    ramps: dict[tuple[Pair, float | None], list[Spread]] = defaultdict(list)
    for row in case.supply:
        ramps[(row.station, row.product), None].append((row.start, row.end, row.volume))
    return ramps


def _demand(case: Case, end: float) -> dict[tuple[Pair, float | None], list[Spread]]:
    ramps: dict[tuple[Pair, float | None], list[Spread]] = defaultdict(list)
    for row in case.demand:
        # An order with no due time moves with the horizon, and is still the same order.
        undated = row.start == row.due and abs(row.due - case.horizon) <= SECOND
        start, due = (end, end) if undated else (row.start, row.due)
        ramps[(row.station, row.product), row.penalty].append((start, due, row.volume))
    return ramps


def _same_volumes(
    old: dict[tuple[Pair, float | None], list[Spread]],
    new: dict[tuple[Pair, float | None], list[Spread]],
    end: float,
    slack: float,
) -> bool:
    """By what has moved up to each time, so that it does not matter how the rows are cut."""
    for key in old.keys() | new.keys():
        ramps = [*old[key], *((start, stop, -volume) for start, stop, volume in new[key])]
        net: dict[tuple[float, float], float] = defaultdict(float)
        for start, stop, volume in ramps:
            net[round(start, 6), round(stop, 6)] += volume
        unmatched = [(*span, volume) for span, volume in net.items() if volume]
        hours = {0.0, end, *(hour for ramp in unmatched for hour in ramp[:2] if 0 < hour < end)}
        totals = (sum(row[2] * share_inside(*row[:2], hour + 1e-6) for row in unmatched) for hour in hours)
        if any(abs(moved) > slack for moved in totals):
            return False
    return True
