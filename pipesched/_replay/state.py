"""The state of the line at an hour, and the case that goes on from it."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Demand, Pair, Slug, Supply
from pipesched._domain.plan import Plan, Shipment
from pipesched._replay.clock import on_case_clock
from pipesched._replay.ledger import open_ledgers
from pipesched._replay.line import Line
from pipesched._replay.pumping import injected_volumes
from pipesched._replay.shipments import run_shipments
from pipesched._replay.stock import Stock


@dataclass(frozen=True)
class LineState:
    """Just before `hour`: whatever happens at that very instant is still to come."""

    hour: float
    linefill: Mapping[str, tuple[Slug, ...]]  # by segment, inlet first, with all that a slug carries over
    stock: Mapping[Pair, float]  # with or without a tank
    backlog: Mapping[Pair, float]  # only where something is owed
    under_way: tuple[Shipment, ...]  # left and not yet arrived, on the case's clock
    injected: Mapping[Pair, float]  # so far, which quotas count
    received: Mapping[Pair, float]  # with no tank: received so far, less what customers have lifted
    shipped_today: Mapping[str, float]  # by route, in the 24 hours from the case's start that hold `hour`


def state_at(case: Case, plan: Plan, hour: float) -> LineState:
    """The state that a plan leads to, at any hour of the horizon.

    Stock is held back, and supply turned away, for the sake of the whole plan. Pass
    `plan.until(hour)` where the rest of it is given up.
    """
    plan, hour = on_case_clock(case, plan), instant(min(max(0.0, hour), case.horizon))
    past = Line(case, plan.until(hour))
    whole = Line(case, plan) if any(step.end > hour for step in plan.steps) else past
    trips = run_shipments(case, plan.shipments, [])
    stock, backlog, received = {}, {}, {}
    for pair, ledger in open_ledgers(case, whole.runs, trips).items():
        run = Stock(case, pair, ledger, also_at=[hour])
        curve = run.curve
        point = bisect_left(curve.hours, hour)
        stock[pair], owed = curve.level[point], curve.backlog[point]
        if owed > case.tolerance * 1e-4:
            backlog[pair] = owed
        if pair not in case.tanks:
            ahead = sum(period.received - period.ordered for period in run.periods if period.start < hour)
            received[pair] = case.received.get(pair, 0.0) + ahead + owed - case.backlog.get(pair, 0.0)
    for pipe in past.pipes.values():
        if offtake := past.offtakes.get(pipe.outlet):
            pipe.parcels[0].delivered = offtake.taken_from(pipe.parcels[0], hour)
    gone = [trip for trip in trips if trip.departs < hour]
    today = [trip for trip in gone if trip.day == hour // 24]
    return LineState(
        hour=hour,
        linefill={
            name: tuple(p.as_slug() for p in reversed(pipe.parcels)) for name, pipe in past.pipes.items()
        },
        stock=stock,
        backlog=backlog,
        under_way=tuple(
            Shipment(t.route.name, t.product, t.volume, t.departs) for t in gone if t.arrives >= hour
        ),
        injected=injected_volumes(case, past.runs, []),
        received=received,
        shipped_today={name: sum(t.volume for t in today if t.route.name == name) for name in case.routes},
    )


def case_from(case: Case, state: LineState) -> Case:
    """The rest of a case, on a clock that starts at the state's hour.

    Stock with no tank and shipments under way become supply. Routes count their days from the new start.
    """
    now = state.hour
    supply = [replace(row, start=row.start - now, end=row.end - now) for row in case.supply]
    supply += [
        Supply(*pair, held) for pair, held in state.stock.items() if pair not in case.tanks and held > 0
    ]
    for load in state.under_way:
        route = case.routes[load.route]
        arrives = min(max(now, load.departs + route.lead_hours), case.horizon) - now
        supply.append(Supply(route.destination, load.product, load.volume, arrives, arrives))
    demand = [replace(row, start=row.start - now, due=row.due - now) for row in case.demand]
    # An order that has just been lifted in full is history, but its due time is still to be charged.
    demand += [
        Demand(row.station, row.product, 0.0, 0.0, 0.0, row.penalty)
        for row in demand
        if now and row.start < row.due and instant(row.due) == 0
    ]
    return replace(
        case,
        start=case.time_at(now).astimezone(UTC),
        horizon=case.horizon - now,
        linefill=state.linefill,
        tanks={pair: replace(tank, level=state.stock[pair]) for pair, tank in case.tanks.items()},
        supply=tuple(supply),
        demand=tuple(demand),
        backlog=state.backlog,
        received=state.received,
        events=tuple(replace(event, start=event.start - now, end=event.end - now) for event in case.events),
        quotas={
            pair: replace(
                quota,
                min_volume=max(0.0, quota.min_volume - state.injected.get(pair, 0.0)),
                max_volume=max(0.0, quota.max_volume - state.injected.get(pair, 0.0)),
            )
            for pair, quota in case.quotas.items()
        },
    )
