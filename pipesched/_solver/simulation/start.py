"""The simulation's working arrays, holding the line as it is at hour 0."""

from math import ceil
from typing import get_args

import numpy as np

from pipesched._domain.case import SECOND
from pipesched._domain.mixing import starting_mix, starting_reach
from pipesched._domain.parts import Reach
from pipesched._solver.problem import TOLERANCE, Problem
from pipesched._solver.simulation import layout
from pipesched._solver.simulation.layout import (
    CARRIED,
    NEVER,
    NONE,
    History,
    Records,
    Running,
    Trace,
)
from pipesched._solver.simulation.rules.firm_batches import build_firm, tags_of
from pipesched._solver.simulation.wiring import Wiring
from pipesched._solver.timeline import Timeline


def build_state(timeline: Timeline, wiring: Wiring) -> tuple[Running, History, Trace]:
    problem, periods = timeline.problem, timeline.periods
    room = max(map(len, problem.linefill)) + 14
    pieces, desks = 2 * wiring.links**2 + 12 * wiring.links + 200, 2 * len(problem.stations)
    now = Running(
        np.zeros(wiring.links, layout.FLOW),
        np.zeros((wiring.links, room), layout.SLUG),
        np.zeros(len(problem.stations), layout.USE),
        np.zeros(desks, layout.DESK),
        np.zeros(desks * len(problem.products), layout.VALVE),
        np.zeros(len(problem.accounts)),
        np.zeros(wiring.links, np.int64),
        np.zeros(4 * pieces, layout.KINK),
    )
    past = History(
        np.zeros(periods, np.int64),
        np.zeros((2, periods + 1, wiring.links), layout.FLOW),
        np.zeros((2, periods + 1, wiring.links, room), layout.SLUG),
        np.zeros((2, periods + 1, desks), layout.DESK),
        np.zeros((2, periods + 1, len(now.valves)), layout.VALVE),
        np.zeros((2, periods), layout.TALLY),
        np.zeros((2, periods, pieces), layout.PIECE),
        np.zeros((2, len(problem.accounts), periods), layout.SWING),
        np.zeros((2, periods, len(build_firm(problem)))),
    )
    _fill_line(problem, past.flows[0, 0], past.slugs[0, 0])
    _set_desks(problem, past.desks[0, 0], past.valves[0, 0])
    _carry_on(wiring, past.flows[0, 0])
    if problem.case.mixes:
        _place_mixes(problem, past.flows[0, 0])
    steps = 500 + 4 * periods + 8 * wiring.links * ceil(problem.horizon / 24)
    return (
        now,
        past,
        Trace(np.zeros(1, np.int64), np.zeros(steps + 1), np.zeros((steps, wiring.links), layout.CELL)),
    )


def _fill_line(problem: Problem, flows: Records, slugs: Records) -> None:
    carried, tags = problem.case.carried, tags_of(problem.case)
    for link, segment in enumerate(problem.segments):
        flow, own = flows[link], problem.slugs(2 * link + problem.turned[link])
        products = [CARRIED, *(problem.product_number[slug.product] for slug in own), CARRIED]
        flow["side"] = flow["flowed_side"] = problem.turned[link]
        flow["count"], flow["flowed_until"] = len(own), -carried.rested.get(segment.name, NEVER)
        flow["flowing"] = NONE if carried.flowing is None else segment.name in carried.flowing
        for place, slug in enumerate(own):
            neighbours = products[place + 1], products[place], products[place + 2]
            sizes = slug.volume, slug.entered or 0.0, slug.injected, slug.delivered
            slugs[link, place] = (*neighbours, 0, slug.entered is None, tags.get(slug.batch, 0), *sizes, 0.0)


def _place_mixes(problem: Problem, flows: Records) -> None:
    for link, segment in enumerate(problem.segments):
        arc, flow = 2 * link + problem.turned[link], flows[link]
        inlet, outlet = (problem.stations[end[arc]] for end in (problem.inlet, problem.outlet))
        mix = starting_mix(problem.case, segment, outlet)
        flow["mix_ahead"], flow["mix_left"] = problem.product_number[mix.ahead], mix.left / problem.unit
        flow["reach"] = get_args(Reach).index(starting_reach(problem.case, segment, inlet)[1])


def _set_desks(problem: Problem, desks: Records, valves: Records) -> None:
    """As the last plan left them. Where that is not known, whatever runs at hour 0 is free."""
    carried, valves = problem.case.carried, valves.reshape(len(desks), -1)
    desks["stirred"], desks["set_at"] = 1, -NEVER
    for number, desk in enumerate(desks):
        name, role = problem.stations[number // 2], number % 2
        rates = (carried.injecting, carried.delivering)[role]
        desk["known"] = rates is not None
        desk["switched_at"] = -(carried.source_hours, carried.depot_hours)[role].get(name, NEVER)
        for product, rate in (rates or {}).get(name, {}).items():
            valve = valves[number, problem.product_number[product]]
            valve["set_rate"] = valve["last_rate"] = rate / problem.unit
            valve["opened"] = min(NEVER, carried.opened.get((name, product), np.inf) / problem.unit)


def _carry_on(wiring: Wiring, flows: Records) -> None:
    """The pumps that run, and the batches that are being injected."""
    problem, carried = wiring.problem, wiring.problem.case.carried
    flows["valve"] = flows["piece_account"] = flows["batch_product"] = NONE
    for link, flow in enumerate(flows[: wiring.segments]):
        running = [pump.name in carried.pumps for pump in wiring.pumps(2 * link + flow["side"])]
        flow["pumps"] = NONE if carried.flowing is None else sum(on << bit for bit, on in enumerate(running))
    for batch in carried.batches:
        streams = wiring.streams_at(problem.station_number[batch.station])
        for flow in [flows[link] for link in streams if flows[link]["batch_product"] == NONE][:1]:
            flow["batch_product"], flow["batch_start"] = problem.product_number[batch.product], batch.start
            flow["batch_volume"] = batch.volume / problem.unit
            flow["batch_lot"] = 0.0 if batch.tops_up else problem.lot_size[flow["batch_product"]]
            for number, firm in enumerate(build_firm(problem)):
                pair = problem.station_number[batch.station], flow["batch_product"]
                if (firm["station"], firm["product"]) != pair or flow["held"]:
                    continue
                in_time = firm["earliest"] - SECOND <= batch.start <= firm["latest"] + SECOND
                if in_time and flow["batch_volume"] <= firm["volume"] + 10 * TOLERANCE:
                    flow["batch_due"], flow["held"], flow["tag"] = (
                        firm["volume"],
                        1 << number % 63,
                        firm["tag"],
                    )
