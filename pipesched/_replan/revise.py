"""The next plan: from the tables, the plan in force, measurements and incidents.

Orders past the horizon guide it: the search sees a longer case, and the plan is cut.
"""

import logging
from dataclasses import dataclass, field, replace
from math import inf
from time import monotonic

from pipesched._domain.case import SECOND, Case, share_inside
from pipesched._domain.errors import InputError
from pipesched._domain.parts import Demand, Pair, Supply, Tank
from pipesched._domain.plan import Plan
from pipesched._replan import holds
from pipesched._replan.batch_ids import highest_number, with_lasting_ids, with_named_linefill
from pipesched._replan.carry import Outset, carry
from pipesched._replan.changes import diff
from pipesched._replan.holds import Holds, same_inputs
from pipesched._replan.incidents import check_incident, is_cancelled, orphaned
from pipesched._replan.measurements import far_from_plan
from pipesched._replan.outcome import outcome_of
from pipesched._replan.records import Comparison, Edition, PlanLedger, Request, Revision
from pipesched._replan.resume import inside_horizon, resume, runnable
from pipesched._replay import name_batches, replay
from pipesched._settings.sections import ReplanSettings, SearchSettings
from pipesched._solver import Promise, is_annealed, lower_bound, repaired, solve
from pipesched._solver.solution import OnProgress, Progress, Solution, solution_of

log = logging.getLogger(__name__)


_LEAST_SECONDS = 1.0

# Of the limit, for a plan that is no longer valid once it is cut at the horizon.
_SHARE_IN_RESERVE = 0.2

_INSPECTION = 1 / 60


@dataclass
class Searches:
    settings: SearchSettings
    on_progress: OnProgress | None = None
    began: float = field(default_factory=monotonic)
    rounds_used: int = 0
    interrupted: bool = False

    def run(
        self, case: Case, start: Plan | None, hold: float, share: float, promise: Promise | None = None
    ) -> Solution:
        """With a share of what is left of the limit."""
        limit, spent = self.settings.time_limit, monotonic() - self.began
        update: dict[str, float] = {"time_limit": max(min(limit, _LEAST_SECONDS), share * (limit - spent))}
        if self.settings.work_limit is not None:
            rounds = max(1, round(share * (self.settings.work_limit - self.rounds_used)))
            update = {"work_limit": rounds}
            self.rounds_used += rounds

        def tell(progress: Progress) -> None:
            assert self.on_progress
            seconds = spent + progress.seconds
            left = None if progress.seconds_left is None else max(0.0, limit - seconds)
            self.on_progress(replace(progress, seconds=seconds, seconds_left=left))

        solution = solve(
            case,
            self.settings.model_copy(update=update),
            start=start,
            frozen_until=hold,
            promise=promise,
            on_progress=tell if self.on_progress else None,
        )
        own = solution.summary
        no_shortage = None if own.seconds_to_no_shortage is None else spent + own.seconds_to_no_shortage
        summary = replace(
            own,
            seconds=spent + own.seconds,
            seconds_to_best=spent + own.seconds_to_best,
            seconds_to_no_shortage=no_shortage,
        )
        self.interrupted |= summary.stopped == "interrupted"
        return replace(solution, summary=summary)


def revise(
    request: Request, rules: ReplanSettings, search: SearchSettings, *, on_progress: OnProgress | None = None
) -> Revision:
    """With no plan in force and none given, this is a plain search."""
    carried = situation(request)
    case = carried.position.whole(request.incidents)
    given = request.given and inside_horizon(case, request.given.on_clock(case.start))
    replans_given = given is not None and request.at is not None
    hours_ahead = 0.0 if replans_given else rules.lookahead(fixed_start=request.fixed_start)
    annealed = is_annealed(case, search)
    seen = _extended(case, hours_ahead, annealed=annealed)
    if (ahead := seen.horizon - case.horizon) > 0:
        log.info("The search looks %.0f h past the horizon, and its costs and bounds cover those too.", ahead)
    searches = Searches(search, on_progress)
    hold = _holds(request, rules, carried, seen, steady=search.aim == "steady")
    solution, outlook = _search(case, seen, hold, searches)

    parent, old = carried.parent, carried.before.remaining if carried.before else None
    if given and replans_given:
        parent = Edition(case, old := name_batches(case, given))
    comparison = None
    if request.at is not None and old is not None:
        since = hold.hour if given else -inf
        solution, outlook, comparison = _beside_resuming(case, old, since, solution, outlook)

    last_number = max(carried.parent.ledger.batches_named if carried.parent else 0, highest_number(case, old))
    solution, outlook = _named(case, solution, outlook, hold.start if old and not given else old, last_number)
    without_incidents = carried.position.whole()
    ledger = PlanLedger(
        readings=carried.readings,
        in_stock=carried.position.in_stock,
        under_way=carried.position.under_way,
        incidents=request.incidents,
        batches_named=max(last_number, highest_number(case, solution.plan, outlook)),
        outlook=outlook,
        without_incidents=None if without_incidents == case else without_incidents,
    )
    changes = diff(parent, Edition(case, solution.plan)) if parent else None
    if changes and changes.end <= changes.start:
        changes = None
    drift = carried.drift if carried.drift and (carried.drift.tanks or carried.drift.segments) else None
    keeps_batches = bool(hold.promised and hold.hour >= hold.promised.until)
    broken = hold.promised.broken_by(seen, solution.plan, keeps_batches) if hold.promised else ()
    findings = (*(far_from_plan(case, drift) if drift else ()), *carried.findings, *broken)
    return Revision(case, solution, ledger, changes, comparison, drift, findings)


def situation(request: Request) -> Outset:
    """The line at the case's start, with every batch in it named."""
    for incident in request.incidents:
        if request.given and incident.start == request.at and not is_cancelled(incident):
            check_incident(request.case, incident)
    if findings := orphaned(request.case, request.incidents):
        raise InputError(findings)
    carried = carry(request)
    moved_on = carried.parent and carried.parent.case.start != request.case.start
    last_number = carried.parent.ledger.batches_named if carried.parent and moved_on else None
    named = with_named_linefill(carried.position.case, last_number)
    return replace(carried, position=replace(carried.position, case=named))


def _holds(request: Request, rules: ReplanSettings, carried: Outset, seen: Case, *, steady: bool) -> Holds:
    if request.given is not None:
        given = request.given.on_clock(seen.start)
        if request.at is None:
            return Holds(inside_horizon(seen, given))
        return holds.after_given(seen, given, seen.hour_of(request.at), rules)
    if carried.before is None:
        return Holds()
    unchanged = same_inputs(carried.before.expected, carried.position.whole(request.incidents))
    return holds.after_plan_in_force(seen, carried.before, request, rules, unchanged=unchanged, steady=steady)


def _search(case: Case, seen: Case, hold: Holds, searches: Searches) -> tuple[Solution, Plan | None]:
    """The plan for the case, and the steps foreseen past its horizon."""
    share = 1 - _SHARE_IN_RESERVE if seen is not case and _may_break_when_cut(case) else 1.0
    longer = searches.run(seen, hold.start, hold.hour, share, hold.promise)
    if seen is case:
        return longer, None

    def solution(plan: Plan) -> Solution:
        return solution_of(plan, replay(case, plan), lower_bound(case), longer.summary)

    plan, outlook = _split(case, longer.plan)
    valid = runnable(case, plan, [hold.hour])
    if valid.fault is None:
        return solution(plan), outlook
    if trimmed := _trimmed(case, plan, min(hold.hour, case.horizon)):
        return solution(trimmed), outlook
    if searches.interrupted:
        return solution(valid.plan), None
    return searches.run(case, plan, min(hold.hour, valid.until), 1.0, hold.promise), None


def _trimmed(case: Case, plan: Plan, frozen: float) -> Plan | None:
    """Keeps what the later orders asked for, which a search of the horizon alone would undo."""
    trimmed = repaired(case, plan, frozen)
    if trimmed is None:
        return None
    before, after = (replay(case, each, brief=True).cost.shortage for each in (plan, trimmed))
    return trimmed if after <= before + 0.01 else None


def _beside_resuming(
    case: Case, old: Plan, since: float, solution: Solution, outlook: Plan | None
) -> tuple[Solution, Plan | None, Comparison]:
    """Stopping and resuming takes the new plan's place where it is valid and cheaper."""
    resumed = resume(case, old.until(case.horizon), since)
    valid = runnable(case, resumed.plan)
    played = replay(case, valid.plan)
    if valid.fault is None and played.cost.total < solution.replay.cost.total - 0.01:
        solution = solution_of(valid.plan, played, solution.plan.lower_bound, solution.summary)
        outlook = outlook and _split(case, resume(case, old, since).plan)[1]
    stopping = replace(outcome_of(played), finish=resumed.finish)
    fault = valid.fault.message if valid.fault else None
    return solution, outlook, Comparison(stopping, outcome_of(solution.replay), fault)


def _named(
    case: Case, solution: Solution, outlook: Plan | None, old: Plan | None, last_number: int
) -> tuple[Solution, Plan | None]:
    """The outlook is named with the plan, so that its batches keep their ids as they enter the horizon."""
    plan, later = solution.plan, outlook.steps if outlook else ()
    longer = replace(case, horizon=max([case.horizon, *(step.end for step in later)]))
    steps = with_lasting_ids(longer, replace(plan, steps=(*plan.steps, *later)), old, last_number).steps
    plan = replace(plan, steps=steps[: len(plan.steps)])
    outlook = outlook and replace(outlook, steps=steps[len(plan.steps) :])
    return replace(solution, plan=plan, replay=replay(case, plan)), outlook


def _extended(case: Case, hours: float, *, annealed: bool) -> Case:
    """The case itself, where no order lies past its end. The annealing is told where the targets hold."""
    last_due = max((row.due for row in case.demand if row.volume > 0), default=0.0)
    horizon = min(case.horizon + hours, last_due)
    if horizon <= case.horizon + 1:
        return case
    orders, returns = ([], []) if annealed else _target_inspections(case)
    return replace(
        case,
        horizon=horizon,
        closing_hour=case.horizon if annealed else None,
        # Priced here, since the default penalty would differ in the longer case.
        demand=(*(replace(row, penalty=case.penalty(row)) for row in case.demand), *orders),
        supply=(*case.supply, *returns),
        tanks={**_stand_in_tanks(case), **case.tanks},
    )


def _split(case: Case, plan: Plan) -> tuple[Plan, Plan]:
    """A longer plan's part inside the horizon, and the rest."""
    inside = inside_horizon(case, plan)
    later = tuple(load for load in plan.shipments if load not in inside.shipments)
    return inside, Plan(plan.start, plan.since(case.horizon).steps, later)


def _may_break_when_cut(case: Case) -> bool:
    """A depot with no tank may have been sent later orders, or a tank have counted on a late shipment."""
    return bool(case.routes or _stand_in_tanks(case))


def _target_inspections(case: Case) -> tuple[list[Demand], list[Supply]]:
    """Keeps the closing targets in force at the true end: each is lifted there and handed straight back."""
    due, back = case.horizon + _INSPECTION, case.horizon + 2 * _INSPECTION
    wanted = [tank for tank in case.tanks.values() if tank.target_penalty and tank.target > tank.minimum]
    return (
        [Demand(t.station, t.product, t.target - t.minimum, due, due, t.target_penalty, 0.0) for t in wanted],
        [Supply(t.station, t.product, t.target - t.minimum, back, back) for t in wanted],
    )


def _stand_in_tanks(case: Case) -> dict[Pair, Tank]:
    """A depot with no tank takes only the horizon's demand, which a tank of that size comes close to."""
    supplied = {(row.station, row.product) for row in case.supply}
    later = {(row.station, row.product) for row in case.demand if row.due > case.horizon + SECOND}
    room = {pair: case.backlog.get(pair, 0.0) for pair in later - case.tanks.keys() - supplied}
    for row in case.demand:
        if (row.station, row.product) in room:
            room[row.station, row.product] += row.volume * share_inside(row.start, row.due, case.horizon)
    return {pair: Tank(*pair, level=0.0, capacity=volume) for pair, volume in sorted(room.items())}
