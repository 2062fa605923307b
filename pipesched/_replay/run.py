"""The replay itself: the steps, the pipes, the shipments and every stock; and what they add up to."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from itertools import pairwise
from math import isnan
from operator import attrgetter

from pipesched._domain.case import Case
from pipesched._domain.plan import Cost, Operation, Plan
from pipesched._replay.ledger import open_ledgers
from pipesched._replay.line import MovingLine, StepRun, Valve, list_batches, list_moves, volumes_taken
from pipesched._replay.result import Contact, Fault, Replay, Shortage, Switch
from pipesched._replay.rules import batch_sizes, firm_batches, rates, safety_stock, shipments, stations, stock
from pipesched._replay.rules.operations import ControlRoom

BY_HOUR = attrgetter("hour")


def replay(case: Case, plan: Plan, *, brief: bool = False) -> Replay:
    """Run a plan by the rules. Once a rule is broken, the figures that follow are only a guide.

    `brief` is quicker: it judges and prices alike, but leaves out what only a report would show.
    """
    plan, faults = plan.on_clock(case.start), list[Fault]()
    steps = stations.resolve_steps(case, plan, faults)
    rates.check(case, steps, faults)
    batches = firm_batches.source_batches(case, steps)
    unheld = firm_batches.hold(case, batches)
    batch_sizes.check_lots(case, batches, faults)
    line = MovingLine(case, steps, faults, batches, film=not brief)
    taken = volumes_taken(case, line.runs) if case.firm_deliveries or not brief else {}
    room = ControlRoom(case, steps, case.horizon, faults)
    trips = shipments.run_shipments(case, plan.shipments, faults)
    below_quota = stock.below_quota(case, stock.injected_volumes(case, steps, faults))
    stocks = {
        pair: stock.run_stock(case, pair, ledger, bends=not brief)
        for pair, ledger in open_ledgers(case, steps, trips, line.mixing).items()
    }
    faults += [stock.blamed(run, steps, trips) for run in stocks.values() if run.fault]

    shortages = [row for run in stocks.values() for row in run.shortages]
    turned_away = [row for run in stocks.values() for row in run.turned_away]
    dips = [
        row
        for pair, tank in case.tanks.items()
        for row in safety_stock.dips(case, tank, stocks[pair].net_levels)
    ]
    to_target = {pair: max(0.0, tank.target - stocks[pair].level) for pair, tank in case.tanks.items()}
    for_quotas = sum(case.penalty(case.quotas[pair]) * volume for pair, volume in below_quota.items())
    switches = [*room.switches, *line.reversals.made]
    slack = 10 * case.tolerance
    return Replay(
        faults=_located(case, faults, line.runs),
        cost=Cost(
            pumping=_pumping_cost(case, steps),
            interface=_cost(line.interfaces.made) + (line.mixing.cost if line.mixing else 0.0),
            shortage=_cost(shortages) + _cost(turned_away) + for_quotas,
            closing_stock=sum(
                (case.tanks[pair].target_penalty * gap for pair, gap in to_target.items()), 0.0
            ),
            transport=sum((trip.route.cost * trip.volume for trip in trips), 0.0),
            operations=_cost(switches),
            safety_stock=_cost(dips),
            energy=float(line.pumps.cost),
        ),
        finish=steps[-1].end if steps else 0.0,
        frames=tuple(line.frames),
        moves=() if brief else list_moves(line.runs),
        interfaces=tuple(line.interfaces.made),
        arrivals=tuple(line.arrivals),
        stock={} if brief else {pair: run.curve for pair, run in stocks.items()},
        shortages=tuple(sorted(shortages, key=BY_HOUR)),
        below_target={pair: gap for pair, gap in to_target.items() if gap > slack},
        below_quota=below_quota,
        switches=tuple(sorted([*switches, *line.pumps.starts], key=BY_HOUR)),
        dips=tuple(sorted(dips, key=BY_HOUR)),
        turned_away=tuple(sorted(turned_away, key=BY_HOUR)),
        run_outs=sum(stocks[pair].most_owed > slack for pair in case.tanks),
        unheld=tuple(dict.fromkeys([*unheld, *(row.batch for row in firm_batches.missed(case, taken))])),
        batches=() if brief else list_batches(line.runs, batches),
        taken=taken,
        pumping=() if brief else tuple(line.pumps.spans),
        cuts=tuple(sorted(line.mixing.cuts, key=attrgetter("start"))) if line.mixing else (),
        receipts=tuple(line.mixing.receipts) if line.mixing else (),
    )


def check_claims(plan: Plan, replay: Replay) -> tuple[Fault, ...]:
    """Faults in the stated costs and lower bound. A cost that is NaN was not stated."""
    margin = 0.01 + 1e-4 * abs(replay.cost.total)
    messages = []
    for part in (*(field.name for field in fields(Cost)), "total") if plan.cost else ():
        stated, true = getattr(plan.cost, part), getattr(replay.cost, part)
        sampling = 0.005 * abs(replay.cost.energy) if part in ("energy", "total") else 0.0
        if not isnan(stated) and abs(stated - true) > margin + sampling:
            name = part.replace("_", " ")
            messages.append(f"the plan states its {name} cost as {stated:.2f}, but it is {true:.2f}")
    if replay.valid and plan.lower_bound is not None and plan.lower_bound > replay.cost.total + margin:
        messages.append(
            f"the plan states a lower bound of {plan.lower_bound:.2f}, but costs only {replay.cost.total:.2f}"
        )
    return tuple(Fault("stated costs", 0.0, message) for message in messages)


def name_batches(case: Case, plan: Plan, *, first_number: int = 1) -> Plan:
    """Name batches by the site's pattern, in the order of injection.

    A name stays where the linefill, a firm batch or the injection that begins the batch gives it. Every
    other operation takes the name of the batch that it really meets.
    """
    resolved, steps = stations.resolve_steps(case, plan.on_clock(case.start), []), list(plan.steps)
    batches = firm_batches.source_batches(case, resolved)
    firm_batches.hold(case, batches)

    def named(rows: tuple[Operation, ...], names: Mapping[Valve, str]) -> tuple[Operation, ...]:
        return tuple(
            replace(row, batch=names.get((row.station, None if case.is_tree else row.segment)))
            if row.volume > 0
            else row
            for row in rows
        )

    for run in MovingLine(case, resolved, [], batches, first_number=first_number).runs:
        step = steps[run.flows.index]
        steps[run.flows.index] = replace(
            step,
            injections=named(step.injections, run.injected),
            deliveries=named(step.deliveries, run.delivered),
        )
    return replace(plan, steps=tuple(steps))


def _cost(rows: Iterable[Contact | Shortage | Switch]) -> float:
    return sum([row.cost for row in rows], 0.0)


def _pumping_cost(case: Case, steps: Iterable[stations.Flows]) -> float:
    """A step that spans a change of price pays each for its share of the time."""
    changes = sorted({hour for e in case.events if e.pumping_cost is not None for hour in (e.start, e.end)})
    if not changes:
        prices = case.pumping_costs
        return sum(
            [prices.get((r.station, r.product), 0.0) * r.volume for s in steps for r in s.injections], 0.0
        )
    cost = 0.0
    for flows in steps:
        start, end = flows.start, flows.end
        for since, until in pairwise([start, *(hour for hour in changes if start < hour < end), end]):
            share = (until - since) / (end - start) if end > start else 1.0
            for row in flows.injections:
                cost += share * row.volume * case.pumping_cost(row.station, row.product, (since + until) / 2)
    return cost


def _located(case: Case, faults: list[Fault], runs: list[StepRun]) -> tuple[Fault, ...]:
    """In time order, each with its local time and, where its rule knew none, the batch at its place."""
    by_index: dict[int | None, StepRun] = {run.flows.index: run for run in runs} if faults else {}
    located = []
    for fault in sorted(faults, key=BY_HOUR):
        run = by_index.get(fault.step)
        batch = fault.batch or (run.batch_at(fault.place) if run else None)
        located.append(replace(fault, when=case.time_text(fault.hour), batch=batch))
    return tuple(located)
