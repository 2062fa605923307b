"""Lets orders past the horizon guide a plan: the search sees a longer case, and the plan is cut."""

from dataclasses import replace

from pipesched._domain.case import SECOND, Case, share_inside
from pipesched._domain.parts import Demand, Pair, Supply, Tank
from pipesched._domain.plan import Plan
from pipesched._replan.resume import inside_horizon

_INSPECTION = 1 / 60


def extended(case: Case, hours: float, *, annealed: bool) -> Case:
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


def split(case: Case, plan: Plan) -> tuple[Plan, Plan]:
    """A longer plan's part inside the horizon, and the rest."""
    inside = inside_horizon(case, plan)
    later = tuple(load for load in plan.shipments if load not in inside.shipments)
    return inside, Plan(plan.start, plan.since(case.horizon).steps, later)


def may_break_when_cut(case: Case) -> bool:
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
