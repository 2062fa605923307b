"""Counts the interfaces that no plan can avoid, for the relaxed model.

The products that enter a segment form a walk. It must reach each product that enters, and each of its
changes is either paid for or matched by the same change in the segment before.
"""

from collections import Counter
from itertools import combinations, pairwise, permutations
from itertools import product as every
from typing import Any

import numpy as np
from pyomo.environ import Binary, ConstraintList, NonNegativeReals, UnitInterval, Var, quicksum

from pipesched._model.arrays import Floats
from pipesched._model.highs import Model
from pipesched._model.problem import Problem
from pipesched._model.timeline import Timeline


def add_sequences(m: Model, timeline: Timeline) -> Any:
    """Gives the cost of the interfaces."""
    problem, periods = timeline.problem, range(timeline.periods)
    products, segments = range(len(problem.products)), problem.segments
    pairs, groups = list(permutations(products, 2)), _groups(problem)
    m.changes = Var(segments, pairs, domain=NonNegativeReals)
    m.paid = Var(segments, pairs, bounds=lambda _, j, p, q: (0, 0 if problem.forbidden[p, q] else None))
    m.carries = Var(segments, products, domain=Binary)
    m.ends_with = Var(segments, products, domain=UnitInterval)
    m.walks = rows = ConstraintList()
    most, needs = timeline.most_flow.sum(axis=0), _most_use(problem)
    for j in segments:
        first, parent = problem.product_number[problem.linefill[j][-1].product], problem.parent[j]
        found = _contacts(problem, parent, j)
        for p, q in pairs:
            free = m.changes[parent, p, q] + found[p, q] if problem.parent[parent] >= 0 else 0
            rows.add(m.paid[j, p, q] >= m.changes[j, p, q] - free)
        for p in products:
            arriving = quicksum(m.changes[j, q, p] for q in products if q != p)
            leaving = quicksum(m.changes[j, p, q] for q in products if q != p)
            entered = quicksum(m.enters[j, p, k] for k in periods)
            rows.add(arriving + int(p == first) == leaving + m.ends_with[j, p])
            rows.add(entered <= float(min(most[j], needs[j, p])) * m.carries[j, p])
            if problem.parent[parent] < 0 and problem.max_batch[p] < np.inf:
                rows.add(entered <= problem.max_batch[p] * (arriving + int(p == first)))
        for group in (group for group in groups if first not in group):
            entries = quicksum(m.changes[j, q, p] for p in group for q in products if q not in group)
            for p in group:
                rows.add(m.carries[j, p] <= entries)
    return quicksum(float(problem.interface_cost[p, q]) * m.paid[j, p, q] for j in segments for p, q in pairs)


def watch_depots(m: Model, timeline: Timeline, charged: bool) -> Any:
    """Follow the walk at a few depots through time. Small tanks make each product come again and again.

    Gives the cost of their backlogs before the end, unless the model has `charged` them already.
    """
    problem, periods, depots = timeline.problem, range(timeline.periods), _most_telling_depots(timeline)
    products = range(len(problem.products))
    pairs, groups = list(permutations(products, 2)), _groups(problem)
    m.arrivals = Var(depots, pairs, periods, domain=NonNegativeReals)
    m.at_depot = Var(depots, products, range(timeline.periods + 1), domain=UnitInterval)
    m.missed = Var(depots, products, periods, domain=UnitInterval)
    m.dry = Var(depots, products, periods, domain=NonNegativeReals)
    m.watch = rows = ConstraintList()
    for j, (p, q) in every(depots, pairs):
        found = _contacts(problem, j, None)[p, q]
        rows.add(quicksum(m.arrivals[j, p, q, k] for k in periods) <= m.changes[j, p, q] + found)
    costs = []
    for j, p in every(depots, products):
        account = int(problem.account_of[j, p])
        m.at_depot[j, p, 0].fix(int(problem.products[p] == problem.linefill[j][0].product))
        for k in periods:
            net = quicksum(m.arrivals[j, q, p, k] - m.arrivals[j, p, q, k] for q in products if q != p)
            rows.add(m.at_depot[j, p, k + 1] == m.at_depot[j, p, k] + net)
        for first, last, short in _dry_spells(timeline, j, p):
            missed, spell = m.missed[j, p, first], range(first, last + 1)
            rows.add((m.charged[account, last + 1] if charged else m.dry[j, p, last]) >= short * missed)
            for group in (group for group in groups if p in group):
                entries = [
                    m.arrivals[j, q, r, k] for r, q, k in every(group, products, spell) if q not in group
                ]
                rows.add(quicksum(entries) + quicksum(m.at_depot[j, r, first] for r in group) + missed >= 1)
        if account >= 0 and not charged:
            costs += [float(timeline.penalty[account, k + 1]) * m.dry[j, p, k] for k in periods[:-1]]
    return quicksum(costs)


def _most_telling_depots(timeline: Timeline) -> list[int]:
    """Those whose tanks call for the dearest changes most often, as many as keep the model small."""
    problem = timeline.problem
    count = len(problem.products)
    entry = np.where(problem.forbidden | np.eye(count, dtype=bool), np.inf, problem.interface_cost)
    prices = np.nan_to_num(entry.min(axis=0), posinf=0.0)
    scores = dict.fromkeys(problem.segments, 0.0)
    for j, p in every(problem.segments, range(count)):
        if spells := _dry_spells(timeline, j, p):
            scores[j] += prices[p] * len(spells) / np.mean([last + 1 - first for first, last, _ in spells])
    ranking = sorted((j for j in scores if scores[j] > 0), key=lambda j: -scores[j])
    return ranking[: max(1, 2000 // (timeline.periods * count**2))]


def _dry_spells(timeline: Timeline, depot: int, product: int) -> list[tuple[int, int, float]]:
    """Spells that leave a backlog dearer than an interface, if the product does not arrive in them."""
    problem, number = timeline.problem, timeline.problem.account_of[depot, product]
    shipped_to = {route.destination for route in problem.case.routes.values()}
    if number < 0 or problem.stations[depot] in shipped_to:
        return []
    account, spells = problem.accounts[number], []
    supplied = timeline.supply.total[number, ::2]
    before, due = timeline.demand.total[number, ::2] - supplied, timeline.due[number] - supplied
    for first in range(timeline.periods):
        stock = max(account.capacity, account.level) - min(account.floor, account.level)
        if not first:
            stock = max(0.0, account.level - account.floor) + timeline.supply.total[number, 0]
        short = due[first + 1 :] - before[first] - stock
        cost = np.maximum(short, 0.0) * timeline.penalty[number, first + 1 :]
        if len(dear := np.flatnonzero(cost > problem.interface_cost.max())):
            spells.append((first, first + int(dear[0]), float(short[dear[0]])))
    return spells


def _contacts(problem: Problem, segment: int, onward: int | None) -> Counter[tuple[int, int]]:
    """The changes of product in a segment at the start, and the one between it and a next segment."""
    slugs = [*(problem.linefill[onward][-1:] if onward is not None else ()), *problem.linefill[segment]]
    return Counter(pairwise(problem.product_number[slug.product] for slug in slugs))


def _most_use(problem: Problem) -> Floats:
    """The most of each product that can enter each segment: all that can be held or used below it."""
    outlets = {*problem.case.sources, *(route.origin for route in problem.case.routes.values())}
    room = [
        np.inf
        if row.station in outlets
        else min(row.most_received, max(0.0, row.capacity - row.level) + row.demand.total)
        for row in problem.accounts
    ]
    by_station = np.where(problem.accepts, np.array([*room, 0.0])[problem.account_of[: problem.size]], 0.0)
    return np.asarray(problem.below @ (np.minimum(by_station, 1e9) + problem.volume[:, None]))


def _groups(problem: Problem) -> list[tuple[int, ...]]:
    """Sets of products that a walk must enter. Of many products, only families and what lies outside them."""
    count = len(problem.products)
    if count <= 4:
        return [group for size in range(1, count) for group in combinations(range(count), size)]
    costs = np.where(problem.forbidden, np.inf, problem.interface_cost)
    family = {p: frozenset([p]) for p in range(count)}
    groups = set(family.values())
    for p, q in sorted(combinations(range(count), 2), key=lambda pair: min(costs[pair], costs[pair[::-1]])):
        groups.add(joined := family[p] | family[q])
        family |= dict.fromkeys(joined, joined)
    groups |= {frozenset(range(count)) - group for group in groups}
    return sorted(tuple(sorted(group)) for group in groups if 0 < len(group) < count)
