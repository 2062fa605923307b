"""Least and greatest sizes (equations 8 and 22), held over all runs and over neighbours of one product."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from math import inf
from typing import Any

from pyomo.environ import Binary, NonNegativeReals, Var

from pipesched._model.highs import Model
from pipesched._reference.instance import Instance
from pipesched._reference.rows import add
from pipesched._reference.segments import changes, may_enter


def add_least_batches(m: Model, d: Instance) -> None:
    least = {p: d.case.products[p].min_batch / d.unit for p in d.products}
    most = max(least.values())
    if not most:
        return
    m.lacking = Var(d.batches, d.segments, domain=NonNegativeReals)  # before the product may change
    for g in d.segments:
        inlet = d.old_in(g)[-1]
        if (slug := d.lineup[inlet].slug) and slug.entered is not None:
            to_go = least[slug.product] - slug.entered / d.unit - m.entered[inlet, g, slug.product]
            add(m, "least_batch", [m.lacking[inlet, g] >= to_go])
        for i in may_enter(d, g):
            slug = d.lineup[i].slug
            lacking = m.lacking[i - 1, g] + sum(
                least[p] * changes(m, d, i, g, to=p) - m.entered[i, g, p] for p in d.products
            )
            excused = most * m.enters[i, g] if slug and slug.entered is None else 0
            add(m, "least_batch", [m.lacking[i, g] >= lacking - excused])
            add(m, "least_batch", [m.lacking[i - 1, g] <= most * (1 - changes(m, d, i, g))])


def add_greatest_batches(m: Model, d: Instance) -> None:
    if all(row.max_batch == inf for row in d.case.products.values()):
        return
    m.injected = Var(d.batches, d.sources, domain=NonNegativeReals)  # since the product last changed
    for s in d.sources:
        inlet = d.old_in(s)[-1]
        slug = d.lineup[inlet].slug
        before: Any = min(slug.injected, d.case.products[slug.product].max_batch) / d.unit if slug else 0.0
        bound = before + d.most_through[s]
        most = {p: min(bound, d.case.products[p].max_batch / d.unit) for p in d.products}
        for i in d.batches[inlet:]:
            own, total = sum(m.Q[i, s, k] for k in d.runs), m.injected[i, s]
            anew = changes(m, d, i, s) if i > inlet else 0
            limit = sum(most[p] * (m.latest[i, s, p] if i > inlet else m.y[i, p]) for p in d.products)
            add(m, "greatest_batch", [total >= own, total >= own + before - bound * anew, total <= limit])
            before = total


def add_least_deliveries(m: Model, d: Instance) -> None:
    m.x = Var(d.batches, d.depots, d.runs, domain=Binary)
    for j, period, least, _ in _periods(d):
        outlet = d.old_in(j - 1)[0]
        slug = d.lineup[outlet].slug
        begun = slug.delivered / d.unit if slug and period[0] == 0 else 0.0
        for k in d.runs if least else ():
            outside = 1 - sum(m.b[k, e] for e in period)
            for i in d.batches[outlet:]:
                taken, takes = m.D[i, j, k], m.x[i, j, k]
                add(m, "least_delivery", [least * (takes - outside) <= taken])
                add(m, "least_delivery", [taken <= d.most_through[j - 1] * takes])
            if 0 < begun < least:
                so_far = sum(m.D[outlet, j, run] for run in d.runs[:k])
                add(m, "least_delivery", [(least - begun) * (m.past_depot[outlet, j, k] - outside) <= so_far])


def add_greatest_deliveries(m: Model, d: Instance) -> None:
    m.DE = Var(d.batches, d.depots, d.runs, d.events, domain=NonNegativeReals)
    m.taken = Var(d.batches, d.depots, d.events, domain=NonNegativeReals)  # since the product last changed
    for j, period, _, most in _periods(d):
        if most < inf:
            _add_greatest_deliveries(m, d, j, period, most)


def _periods(d: Instance) -> Iterator[tuple[int, list[int], float, float]]:
    """Each depot's stretches of intervals with the same least and greatest delivery."""
    for j in d.depots:
        for (least, most), period in groupby(d.events, partial(d.delivery_sizes, j)):
            yield j, list(period), least, most


def _add_greatest_deliveries(m: Model, d: Instance, j: int, period: list[int], most: float) -> None:
    outlet, e, bound = d.old_in(j - 1)[0], period[0], d.most_through[j - 1]
    slug = d.lineup[outlet].slug
    before: Any = min(most, slug.delivered / d.unit) if slug and e == 0 else 0.0
    for i in d.batches[outlet:]:
        for k in d.runs:
            outside = 1 - sum(m.b[k, f] for f in period)
            add(m, "greatest_delivery", [m.DE[i, j, k, e] >= m.D[i, j, k] - bound * outside])
        own, total = sum(m.DE[i, j, k, e] for k in d.runs), m.taken[i, j, e]
        anew = changes(m, d, i, j - 1) if (i, j - 1) in m.enters else int(i > outlet)
        add(m, "greatest_delivery", [total >= own, total >= own + before - most * anew, total <= most])
        before = total
