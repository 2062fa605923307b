"""Writes a problem into the arrays of the simulation."""

from itertools import pairwise
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from pipesched._domain.case import SECOND
from pipesched._domain.hydraulics import BAR, GRAVITY, after_valve, pressure_loss, pump_head
from pipesched._domain.mixing import STRICTNESS, mixed_volume, takes_mix
from pipesched._solver import steering
from pipesched._solver.problem import TOLERANCE, Floats, Problem
from pipesched._solver.simulation import layout
from pipesched._solver.simulation.layout import (
    DEPOT,
    NEVER,
    NONE,
    SOURCE,
    Ledger,
    Line,
    Pumping,
    Records,
)
from pipesched._solver.simulation.rules.firm_batches import build_dues, build_firm
from pipesched._solver.simulation.wiring import Tracks, Wiring
from pipesched._solver.steering import Steering
from pipesched._solver.timeline import Timeline

MARGIN = 3 * TOLERANCE  # kept from every hard limit of a tank
HOPE = 6.0  # the most that a unit of difference in the line's contents is expected to save later
LOSS_POINTS = 65


def filled(dtype: np.dtype, shape: int | tuple[int, ...], **fields: ArrayLike) -> Records:
    records = np.zeros(shape, dtype)
    for name, values in fields.items():
        records[name] = np.clip(values, -NEVER, NEVER) if dtype[name].base.kind == "f" else values
    return records


def build_line(timeline: Timeline, wiring: Wiring, steer: Steering) -> Line:
    problem = timeline.problem
    valves = np.where([problem.gives, problem.accepts], problem.account_of, NONE)
    credits = np.full((len(problem.inlet), wiring.segments), NONE)
    for arc in problem.arcs:
        for feeder in problem.feeders(arc):
            credits[feeder, arc // 2] = problem.credit(feeder, 0, arc)
    ends_day = np.append(np.diff(timeline.day) > 0, True)
    marks = timeline.marks
    return Line(
        wiring.segments,
        _links(timeline, wiring, steer),
        _stations(timeline, steer),
        filled(
            layout.PRODUCT,
            len(problem.products),
            min_batch=problem.min_batch,
            max_batch=problem.max_batch,
            lot_size=problem.lot_size,
            weight=[
                (problem.case.products[name].density_kg_m3 or 0.0) * GRAVITY / BAR
                for name in problem.products
            ],
        ),
        filled(
            layout.PERIOD,
            timeline.periods,
            start=marks[:-1],
            end=marks[1:],
            days=timeline.lengths / 24,
            ends_day=ends_day,
            closes=np.abs(marks[1:] - (problem.case.closing_hour or -1.0)) < SECOND,
        ),
        build_limits(timeline, steering.TRICKLE * steer.steady),
        valves,
        np.where(problem.forbidden, NEVER, problem.interface_cost),
        _cuts(problem),
        credits,
        build_dues(problem),
        filled(
            layout.PRICES,
            1,
            margin=MARGIN,
            hope=HOPE,
            drift=steering.DRIFT * steer.steer,
            brief_step=steering.BRIEF_STEP * steer.steer / 1.5,
            brief_hours=steering.BRIEF_HOURS,
            short_run=steering.SHORT_RUN * steer.steer,
            short_hours=steering.SHORT_HOURS,
        ),
    )


def _links(timeline: Timeline, wiring: Wiring, steer: Steering) -> Records:
    problem, links = timeline.problem, np.zeros(wiring.links, layout.LINK)
    for number, link in enumerate(links):
        link["feed_track"], link["kept_track"] = wiring.feed(number), wiring.kept(number)
        if number >= wiring.segments:
            station = wiring.streams[number - wiring.segments]
            link["inlet"], link["cap_track"] = station, wiring.cap(number)
            link["top_rate"] = max([*timeline.top_rate[problem.leaving[station]], 1e-6])
            continue
        arcs, segment = [2 * number, 2 * number + 1], problem.segments[number]
        link["inlet"], link["volume"] = [problem.inlet[arc] for arc in arcs], problem.volume[number]
        link["take_track"], link["admit_track"] = list(map(wiring.take, arcs)), list(map(wiring.admit, arcs))
        link["top_rate"], link["restart_price"] = max(*timeline.top_rate[arcs], 1e-6), steer.restart[number]
        link["reversal_hours"], link["reversal_price"] = (
            segment.reversal_hours,
            segment.reversal_cost / problem.coin,
        )
        link["takes_mix"] = [takes_mix(problem.case, segment, end) for end in (segment.outlet, segment.inlet)]
        link["max_pressure"] = after_valve(segment, NEVER)
        link["tariff_track"] = [wiring.tariff(problem.inlet[arc]) for arc in arcs]
        link["pumps"] = [len(wiring.pumps(arc)) for arc in arcs]
    counts = links["pumps"].ravel()
    links["first_pump"] = (np.cumsum(counts) - counts).reshape(-1, 2)
    return links


def _cuts(problem: Problem) -> Records:
    case, number = problem.case, problem.product_number
    cuts = np.zeros((len(problem.inlet) * case.mixes, len(number), len(number)), layout.CUT)
    for rule in (rule for rule in case.interfaces.values() if rule.cut):
        price = rule.downgrade_cost * problem.unit / problem.coin
        for arc in problem.arcs:
            volume = mixed_volume(
                case, rule, problem.segments[arc // 2], problem.stations[problem.outlet[arc]]
            )
            how = number.get(rule.cut_to or "", NONE), STRICTNESS[rule.cut or "mid"]
            cuts[arc, number[rule.ahead], number[rule.behind]] = *how, volume / 2 / problem.unit, price
    return cuts


def _stations(timeline: Timeline, steer: Steering) -> Records:
    problem = timeline.problem
    case, stations = problem.case, np.zeros(len(problem.stations), layout.STATION)
    stations["change_price"] = steer.change.T
    for number, (name, station) in enumerate(zip(problem.stations, stations, strict=True)):
        for role, end in ((SOURCE, case.sources.get(name)), (DEPOT, case.depots.get(name))):
            if end:
                station["streams"][role] = end.streams
                station["min_run"][role], station["min_rest"][role] = end.min_run_hours, end.min_rest_hours
        station["min_pressure"], station["suction"] = (
            case.station(name).min_pressure_bar,
            case.station(name).suction_bar,
        )
        station["receives"], station["shared"][DEPOT] = (len(problem.arriving[number]) > n for n in (0, 1))
        station["top_rate"] = max(
            [*timeline.top_rate[problem.arriving[number] + problem.leaving[number]], 1e-6]
        )
        station["min_opening"] = case.depots[name].min_opening / problem.unit if name in case.depots else 0.0
    return stations


def build_limits(timeline: Timeline, trickle: float) -> Records:
    problem, top = timeline.problem, timeline.top_rate
    usual: list[ArrayLike] = [
        top,
        *([max(top[own], default=0.0) for own in arcs] for arcs in (problem.leaving, problem.arriving)),
    ]
    least, most = [], []
    for limits, rates in zip((timeline.arc, timeline.source, timeline.depot), usual, strict=True):
        least.append(np.maximum(limits.least, trickle * np.minimum(limits.most, rates)))
        most.append(limits.most)
    sizes = timeline.delivery_sizes
    least_of_all = np.hstack([*least, sizes[..., 0]])
    return filled(
        layout.LIMIT, least_of_all.shape, least=least_of_all, most=np.hstack([*most, sizes[..., 1]])
    )


def build_pumping(timeline: Timeline, wiring: Wiring) -> Pumping:
    problem, case = timeline.problem, timeline.problem.case
    pumps = [pump for arc in range(len(problem.inlet)) for pump in wiring.pumps(arc)]
    records, top_rates = np.zeros(len(pumps), layout.PUMP), np.zeros((timeline.periods, len(pumps)))
    for number, pump in enumerate(pumps):
        droop = pump.shutoff_head_m - pump_head(pump, problem.unit)
        power = BAR * problem.unit * case.unit_m3 / 3600 / 1000 / pump.efficiency
        records[number] = pump.shutoff_head_m, droop, power, pump.start_cost / problem.coin
        for period, span in enumerate(pairwise(timeline.marks)):
            events = case.events_during(pump.name, *span)
            limits = [event.max_rate / problem.unit for event in events if event.max_rate is not None]
            top_rates[period, number] = min([sqrt(pump.shutoff_head_m / max(droop, 1e-12)), *limits])
    losses = np.zeros((len(problem.inlet), len(problem.products), LOSS_POINTS))
    for arc in problem.arcs if pumps else ():
        rates = np.linspace(0.0, max(*timeline.top_rate[[arc, arc ^ 1]], 1e-6), LOSS_POINTS) * problem.unit
        losses[arc] = [
            [pressure_loss(case, problem.segments[arc // 2], product, rate, arc % 2 == 1) for rate in rates]
            for product in problem.products
        ]
    return Pumping(records, top_rates, losses)


def tariff_tracks(wiring: Wiring) -> Tracks:
    problem, case = wiring.problem, wiring.problem.case
    ends = {hour for row in case.tariffs for hour in (row.start, row.end) if 0 < hour < problem.horizon}
    return {
        wiring.tariff(problem.station_number[station]): [
            (start, round(case.energy_price(station, start, end) / (end - start), 9) / problem.coin)
            for start, end in pairwise(sorted({0.0, *ends, problem.horizon}))
        ]
        for station in {pump.station for pump in case.pumps.values()}
    }


def build_ledger(timeline: Timeline, wiring: Wiring, steer: Steering) -> Ledger:
    problem = timeline.problem
    rows = problem.accounts
    copied = "station product level floor capacity target settling_hours most_received least_injected "
    copied += "most_injected safety_stock"
    accounts = filled(
        layout.ACCOUNT,
        len(rows),
        **{name: [getattr(row, name) for row in rows] for name in copied.split()},
        **{
            f"{name}_price": [getattr(row, f"{name}_penalty") for row in rows]
            for name in ("target", "quota", "refusal", "safety")
        },
        reserve=steer.reserve,
        reserve_price=steer.reserve_price,
        ceiling=steer.ceiling,
        run_out_price=steer.run_out,
    )
    loads = np.zeros(len(timeline.loads), layout.LOAD)
    for record, load in zip(loads, timeline.loads, strict=True):
        usable = timeline.mark_after(load.arrives + rows[load.destination].settling_hours)
        marks = timeline.mark_before(load.departs), timeline.mark_after(load.arrives), usable
        record["track"], record["leaves"], record["arrives"], record["usable"] = (
            wiring.load(load.route, load.product),
            *marks,
        )
        for name in ("trip", "origin", "destination", "departs", "most", "price"):
            record[name] = min(getattr(load, name), NEVER)
    return Ledger(accounts, _entries(timeline), loads, build_firm(problem))


def _entries(timeline: Timeline) -> Records:
    """One more than there are marks, for what becomes usable after the horizon."""
    demand, supply, arrivals = timeline.demand, timeline.supply, timeline.arrivals
    accounts = timeline.problem.accounts

    def padded(values: Floats, later: int = 0) -> Floats:
        return np.pad(values, ((0, 0), (later, timeline.periods + 2 - later - values.shape[1])))

    offered = padded(supply.jump) + padded(supply.uneven, 1)
    arriving = arrivals.uneven + arrivals.rate * timeline.lengths
    held = np.array([row.unsettled for row in accounts]).reshape(-1, 1) - timeline.settling.total
    for number, row in enumerate(accounts):
        for hour, _, volume in row.arrivals.rows:
            held[number, timeline.mark_after(hour) : timeline.mark_after(hour + row.settling_hours)] += volume
    return filled(
        layout.ENTRY,
        offered.shape,
        price=padded(timeline.price.T),
        due_price=padded(timeline.penalty),
        demand=padded(demand.rate),
        supply=padded(supply.rate),
        offered=offered,
        high_jump=offered + padded(arrivals.jump - demand.jump) + padded(arriving, 1) - padded(demand.uneven),
        low_jump=padded(arrivals.jump - demand.jump) + padded(arriving) - padded(demand.uneven, 1),
        uneven=padded(demand.uneven),
        held=padded(np.maximum(held, 0.0)),
    )
