"""The simulation's working arrays, holding the line as it is at hour 0."""

from math import ceil
from typing import get_args

import numpy as np

from pipesched._domain.case import SECOND
from pipesched._domain.mixing import starting_mix, starting_reach
from pipesched._domain.parts import Reach
from pipesched._solver.problem import TOLERANCE, Problem
from pipesched._solver.simulation import layout
from pipesched._solver.simulation.firm import build_firm, tags_of
from pipesched._solver.simulation.layout import (
    CARRIED,
    NEVER,
    NONE,
    History,
    Records,
    Running,
    Trace,
)
from pipesched._solver.simulation.wiring import Wiring
from pipesched._solver.timeline import Timeline


def build_state(timeline: Timeline, wiring: Wiring) -> tuple[Running, History, Trace]:
    problem, periods = timeline.problem, timeline.periods
    room = max(map(len, problem.linefill)) + 14
    pieces = 12 * wiring.links + 200
    now = Running(
        np.zeros(wiring.links, layout.FLOW),
        np.zeros((wiring.links, room), layout.SLUG),
        np.zeros(len(problem.stations), layout.USE),
        np.zeros(len(problem.accounts)),
        np.zeros(wiring.links, np.int64),
        np.zeros(4 * pieces, layout.KINK),
    )
    past = History(
        np.zeros(periods, np.int64),
        np.zeros((2, periods + 1, wiring.links), layout.FLOW),
        np.zeros((2, periods + 1, wiring.links, room), layout.SLUG),
        np.zeros((2, periods), layout.TALLY),
        np.zeros((2, periods, pieces), layout.PIECE),
        np.zeros((2, len(problem.accounts), periods), layout.SWING),
        np.zeros((2, periods, len(build_firm(problem)))),
    )
    _fill_line(problem, past.flows[0, 0], past.slugs[0, 0])
    _set_valves(wiring, past.flows[0, 0])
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


def _set_valves(wiring: Wiring, flows: Records) -> None:
    """As the last plan left them. A rate below 0 says that whatever runs at hour 0 is free."""
    problem, carried = wiring.problem, wiring.problem.case.carried
    flows["set_product"] = flows["piece_account"] = flows["batch_product"] = NONE
    flows["set_at"] = flows["switched_at"] = -NEVER
    for link, flow in enumerate(flows):
        injects = link >= wiring.segments
        arc = 2 * link + flow["side"]
        station = wiring.streams[link - wiring.segments] if injects else problem.outlet[arc]
        running = [pump.name in carried.pumps for pump in ([] if injects else wiring.pumps(arc))]
        flow["pumps"] = NONE if carried.flowing is None else sum(on << bit for bit, on in enumerate(running))
        name, rates = problem.stations[station], carried.injecting if injects else carried.delivering
        if rates is None:
            flow["set_rate"] = -1.0
            continue
        own = sorted(rates.get(name, {}).items())
        if injects:
            own = own[wiring.streams_at(station).index(link) :]
        elif len(problem.arriving[station]) > 1:
            own = [row for row in own if row[0] == problem.slugs(arc)[0].product and flow["flowing"]]
        flow["switched_at"] = -(carried.source_hours if injects else carried.depot_hours).get(name, NEVER)
        if own:
            flow["set_product"], flow["set_rate"] = (
                problem.product_number[own[0][0]],
                own[0][1] / problem.unit,
            )
            flow["opened"] = (
                0.0 if injects else min(NEVER, carried.opened.get((name, own[0][0]), np.inf) / problem.unit)
            )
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
