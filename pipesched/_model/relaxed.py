"""A MILP on a coarse grid that every valid plan satisfies, so its least cost is a true lower bound.

It follows products, not batches. Rates hold on average in each period, and a segment's contents may mix
once its starting linefill is out. `sequences` adds the interfaces that cannot be avoided.
"""

from collections.abc import Iterator
from itertools import product as every
from math import floor, inf
from typing import Any

import numpy as np
from pyomo.environ import Binary, ConcreteModel, ConstraintList, NonNegativeReals, Objective, Var, quicksum

from pipesched._domain.case import SECOND
from pipesched._model.highs import Model
from pipesched._model.sequences import add_sequences, watch_depots
from pipesched._model.stock import Movements, Slot, add_stock
from pipesched._model.timeline import Timeline


def relaxed_model(timeline: Timeline, watch: Timeline) -> Model:
    """Flows follow one lenient timeline, and the products at some depots the same or a finer one."""
    m, moves = ConcreteModel(), Movements()
    slots = [Slot(0, 0), *(Slot(2 * k + 1, 2 * k + 2) for k in range(timeline.periods))]
    costs = [
        _add_flows(m, timeline, moves),
        _add_shipments(m, timeline, moves),
        add_stock(m, timeline, slots, moves),
    ]
    _flush_linefill_first(m, timeline)
    costs.append(add_sequences(m, timeline))
    costs.append(watch_depots(m, watch, charged=watch is timeline))
    m.cost = Objective(expr=quicksum(costs))
    return m


def _add_flows(m: Model, timeline: Timeline, moves: Movements) -> Any:
    problem, periods = timeline.problem, range(timeline.periods)
    products, segments = range(len(problem.products)), problem.segments
    for name in ("enters", "leaves", "inside"):
        m.add_component(name, Var(segments, products, periods, domain=NonNegativeReals))
    m.delivered = Var(range(problem.size), products, periods, domain=NonNegativeReals)
    m.injected = Var(range(problem.size), products, periods, domain=NonNegativeReals)
    m.flow_balance, m.rate_limits = ConstraintList(), ConstraintList()
    pumping = []
    for j, k in every(range(problem.size), periods):
        taken, given, fed = [], [], problem.parent[j] >= 0
        for p in products:
            account = int(problem.account_of[j, p])
            take = m.delivered[j, p, k] if problem.accepts[j, p] else 0.0
            # Even a depot with no tank may inject again what it has received.
            gives = account >= 0 and problem.children[j] and problem.stations[j] in problem.case.sources
            give = m.injected[j, p, k] if gives else 0.0
            if problem.accepts[j, p]:
                taken.append(take)
                moves.got[account, k + 1].append(take)
            if gives:
                given.append(give)
                moves.gave[account, k + 1].append(give)
                moves.injected[account].append(give)
                pumping.append(float(timeline.price[k, j, p]) * give)
            arrives = m.leaves[j, p, k] if fed else 0.0
            m.flow_balance.add(
                arrives - take + give == quicksum(m.enters[c, p, k] for c in problem.children[j])
            )
            if fed:
                before = m.inside[j, p, k - 1] if k else problem.held[j, p]
                m.flow_balance.add(m.inside[j, p, k] == before + m.enters[j, p, k] - arrives)
            if gives and problem.accepts[j, p]:
                m.flow_balance.add(take <= arrives)
        if fed:
            m.flow_balance.add(quicksum(m.inside[j, p, k] for p in products) == problem.held[j].sum())
            m.rate_limits.add(
                quicksum(m.enters[j, p, k] for p in products) <= float(timeline.most_flow[k, j])
            )
        for terms, limits in ((taken, timeline.depot), (given, timeline.source)):
            if terms:
                m.rate_limits.add(quicksum(terms) <= float(limits.most[k, j] * timeline.lengths[k]))
    return quicksum(pumping)


def _flush_linefill_first(m: Model, timeline: Timeline) -> None:
    """A slug leaves only when those ahead of it are gone, and new product only after them all."""
    problem, periods = timeline.problem, range(timeline.periods)
    products, reach = range(len(problem.products)), np.cumsum(timeline.most_flow, axis=0)
    slugs = [(j, n) for j in problem.segments for n in range(len(problem.linefill[j]))]
    m.gone = Var(slugs, domain=Binary)
    m.slug_out = Var(slugs, domain=NonNegativeReals)
    m.new_out = Var(problem.segments, products, domain=NonNegativeReals)
    m.first_in_first_out = rows = ConstraintList()
    for j in problem.segments:
        fill, kinds = (
            problem.linefill[j],
            [problem.product_number[slug.product] for slug in problem.linefill[j]],
        )
        for n, slug in enumerate(fill):
            rows.add(m.slug_out[j, n] >= slug.volume * m.gone[j, n])
            rows.add(m.slug_out[j, n] <= slug.volume * (m.gone[j, n - 1] if n else 1))
        rows.add(
            quicksum(m.new_out[j, p] for p in products) <= float(reach[-1, j]) * m.gone[j, len(fill) - 1]
        )
        volumes = np.array([slug.volume for slug in fill])
        for p in products:
            old = quicksum(m.slug_out[j, n] for n, kind in enumerate(kinds) if kind == p)
            rows.add(quicksum(m.leaves[j, p, k] for k in periods) == old + m.new_out[j, p])
            rows.add(m.new_out[j, p] <= quicksum(m.enters[j, p, k] for k in periods))
            for k in periods[: int(np.searchsorted(reach[:, j], 2 * volumes.sum()))]:
                out = np.clip(reach[k, j] - np.cumsum(volumes) + volumes, 0.0, volumes)
                most = out[np.equal(kinds, p)].sum() + max(0.0, reach[k, j] - volumes.sum())
                rows.add(quicksum(m.leaves[j, p, before] for before in range(k + 1)) <= float(most))


def _add_shipments(m: Model, timeline: Timeline, moves: Movements) -> Any:
    """A load may leave and arrive anywhere in its slots. Slot 0 is the first instant."""
    problem, marks, routes = timeline.problem, timeline.marks, timeline.problem.case.routes
    loads, slots = list(_loads(timeline)), range(timeline.periods + 1)
    m.departs = Var(range(len(loads)), slots, domain=NonNegativeReals)
    m.arrives = Var(range(len(loads)), slots, domain=NonNegativeReals)
    m.shipping = rows = ConstraintList()
    for n, (name, origin, destination) in enumerate(loads):
        rows.add(quicksum(m.arrives[n, s] - m.departs[n, s] for s in slots) == 0)
        for s in slots:
            moves.gave[origin, s].append(m.departs[n, s])
            moves.got[destination, s].append(m.arrives[n, s])
            latest = marks[s] - routes[name].lead_hours + SECOND
            in_time = [m.departs[n, t] for t in slots if marks[max(t - 1, 0)] <= latest]
            rows.add(quicksum(m.arrives[n, t] for t in range(s + 1)) <= quicksum(in_time))
    for name, route in routes.items():
        own = [n for n, load in enumerate(loads) if load[0] == name]
        for s in slots if own and route.max_per_day < inf else ():
            days = max(0, floor((marks[s] - route.lead_hours + 2 * SECOND) / 24) + 1)
            rows.add(
                quicksum(m.arrives[n, t] for n in own for t in range(s + 1))
                <= days * route.max_per_day / problem.unit
            )
    prices = [routes[name].cost * problem.unit / problem.coin for name, _, _ in loads]
    return quicksum(price * m.departs[n, s] for n, price in enumerate(prices) for s in slots)


def _loads(timeline: Timeline) -> Iterator[tuple[str, int, int]]:
    problem = timeline.problem
    for name, route in problem.case.routes.items():
        ends = problem.account_of[[problem.station_number[at] for at in (route.origin, route.destination)]]
        yield from (
            (name, origin, destination)
            for origin, destination in ends.T.tolist()
            if min(origin, destination) >= 0
        )
