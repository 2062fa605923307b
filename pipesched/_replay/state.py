"""The state of the line at an hour, and the case that goes on from it."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Carried, Demand, Pair, Slug, Spread, Supply
from pipesched._domain.plan import Plan, Shipment
from pipesched._replay.ledger import delayed, open_ledgers, split
from pipesched._replay.line import MovingLine, linefill_of, volumes_taken
from pipesched._replay.rules import firm_batches
from pipesched._replay.rules.operations import ControlRoom
from pipesched._replay.rules.shipments import Haul, run_shipments, shipped_by_day
from pipesched._replay.rules.stations import resolve_steps
from pipesched._replay.rules.stock import Stock, injected_volumes, run_stock


@dataclass(frozen=True)
class LineState:
    """Just before `hour`: whatever happens at that very instant is still to come."""

    hour: float
    linefill: Mapping[str, tuple[Slug, ...]]  # from each segment's `from` end, with all that a slug carries
    stock: Mapping[Pair, float]  # with or without a tank
    backlog: Mapping[Pair, float]  # only where something is owed
    under_way: tuple[Shipment, ...]  # this plan's, left and not yet arrived, on the case's clock
    injected: Mapping[Pair, float]  # so far, which quotas count
    received: Mapping[Pair, float]  # with no tank: received so far, less what customers have lifted
    carried: Carried  # on a clock that starts at `hour`


def state_at(case: Case, plan: Plan, hour: float) -> LineState:
    """The state that a plan leads to, at any hour of the horizon.

    Stock is held back, and supply turned away, for the sake of the whole plan. Pass
    `plan.until(hour)` where the rest of it is given up.
    """
    plan, hour = plan.on_clock(case.start), instant(min(max(0.0, hour), case.horizon))
    whole, past = resolve_steps(case, plan, []), resolve_steps(case, plan.until(hour), [])
    # A batch that is under way takes the name of the firm batch that it will go on to hold.
    firm_batches.hold(case, planned := firm_batches.source_batches(case, whole))
    firm_batches.hold(case, batches := firm_batches.source_batches(case, past))
    line, room = MovingLine(case, past, [], planned), ControlRoom(case, past, hour, [])
    trips = run_shipments(case, plan.shipments, [])
    gone = [trip for trip in trips if trip.departs < hour]
    mixing = MovingLine(case, whole, []).mixing if case.mixes else None
    stocks = {
        pair: run_stock(case, pair, ledger, [hour])
        for pair, ledger in open_ledgers(case, whole, trips, mixing).items()
    }
    stock, backlog, received = {}, {}, {}
    for pair, run in stocks.items():
        curve = run.curve
        point = bisect_left(curve.hours, hour)
        stock[pair], owed = curve.level[point], curve.backlog[point]
        if owed > case.tolerance * 1e-4:
            backlog[pair] = owed
        if pair not in case.tanks:
            ahead = sum(period.received - period.ordered for period in run.periods if period.start < hour)
            received[pair] = case.received.get(pair, 0.0) + ahead + owed - case.backlog.get(pair, 0.0)
    for pipe in line.pipes.values():
        if offtake := line.offtakes.get((pipe.outlet, pipe.name)):
            pipe.parcels[0].delivered = offtake.taken_from(pipe.parcels[0], hour)
    today, into_day = divmod(instant(case.carried.hours_into_day + hour), 24)
    wanted = {parcel.batch for pipe in line.pipes.values() for parcel in pipe.parcels}
    wanted |= {row.batch for row in case.firm_deliveries}
    carried = Carried(
        injecting=room.sources.rates,
        delivering=room.depots.rates,
        flowing=None if room.flowing is None else tuple(sorted(room.flowing)),
        turned=tuple(sorted(name for name, pipe in line.pipes.items() if pipe.turned)),
        rested={name: max(0.0, hour - until) for name, until in line.reversals.flowed_until.items()},
        settling=tuple(row for run in stocks.values() for row in _settling(run, hour)),
        arrivals=tuple(_arrivals(case, gone, hour)),
        hours_into_day=into_day,
        shipped_today={
            name: volume for (name, day), volume in shipped_by_day(case, gone).items() if day == today
        },
        pumps=line.pumps.running_at(hour) or (),
        source_hours={station: hour - since for station, since in room.sources.since.items()},
        depot_hours={station: hour - since for station, since in room.depots.since.items()},
        opened=room.opened,
        mixes=line.mixing.carried() if line.mixing else {},
        entering=line.mixing.entering if line.mixing else {},
        batches=tuple(batch.carried_to(hour) for batch in batches if not batch.finished),
        held=(*case.carried.held, *(batch.firm for batch in batches if batch.firm and batch.finished)),
        taken={key: volume for key, volume in volumes_taken(case, line.runs).items() if key[0] in wanted},
        quotas={**case.quotas, **case.carried.quotas},
    )
    return LineState(
        hour=hour,
        linefill={name: linefill_of(pipe) for name, pipe in line.pipes.items()},
        stock=stock,
        backlog=backlog,
        under_way=tuple(
            Shipment(t.route.name, t.product, t.volume, t.departs) for t in gone if t.arrives >= hour
        ),
        injected=injected_volumes(case, past, []),
        received=received,
        carried=carried,
    )


def _settling(run: Stock, hour: float) -> Iterator[Supply]:
    ledger, wait = run.ledger, run.tank.settling_hours
    before = split(ledger.received + ledger.under_way, hour)[0] if wait else []
    for row in split(ledger.settling + delayed(before, wait), hour)[1]:
        yield _supply((run.tank.station, run.tank.product), row, hour)


def _arrivals(case: Case, gone: list[Haul], hour: float) -> Iterator[Supply]:
    rows = [((row.station, row.product), (row.start, row.end, row.volume)) for row in case.carried.arrivals]
    rows += [((t.route.destination, t.product), (t.arrives, t.arrives, t.volume)) for t in gone]
    for pair, spread in rows:
        yield from (_supply(pair, row, hour) for row in split(delayed([spread], 0.0), hour)[1])


def _supply(pair: Pair, row: Spread, hour: float) -> Supply:
    return Supply(*pair, row[2], row[0] - hour, row[1] - hour)


def case_from(case: Case, state: LineState) -> Case:
    """The rest of a case, on a clock that starts at the state's hour. Stock with no tank becomes supply."""
    rest = case.starting_at(state.hour)
    waiting = [
        Supply(*pair, held) for pair, held in state.stock.items() if pair not in case.tanks and held > 0
    ]
    # An order that has just been lifted in full is history, but its due time is still to be charged.
    just_due = [
        Demand(row.station, row.product, 0.0, 0.0, 0.0, row.penalty)
        for row in rest.demand
        if state.hour and row.start < row.due and instant(row.due) == 0
    ]
    return replace(
        rest,
        linefill=state.linefill,
        tanks={pair: replace(tank, level=state.stock[pair]) for pair, tank in case.tanks.items()},
        supply=(*rest.supply, *waiting),
        demand=(*rest.demand, *just_due),
        backlog=state.backlog,
        received=state.received,
        quotas={
            pair: replace(
                quota,
                min_volume=max(0.0, quota.min_volume - state.injected.get(pair, 0.0)),
                max_volume=max(0.0, quota.max_volume - state.injected.get(pair, 0.0)),
            )
            for pair, quota in case.quotas.items()
        },
        firm_batches=tuple(firm for firm in rest.firm_batches if firm.name not in state.carried.held),
        carried=state.carried,
    )
