"""Which batches enter each segment, in what order of products, and in what sizes.

This replaces equations 29 and 38, and holds 8 and 22 over all runs and over neighbours of one product.
Batches that are neighbours by index need not touch in the pipe: one between them may be empty, or a
depot may take all of it.
"""

from collections.abc import Iterator
from functools import partial
from itertools import groupby, permutations, product
from math import inf
from typing import Any

from pyomo.environ import Binary, NonNegativeReals, UnitInterval, Var

from pipesched._model.highs import Model
from pipesched._reference.equations import add
from pipesched._reference.instance import PV, TRACE, Instance


def may_enter(d: Instance, g: int) -> range:
    """The batches behind the one at a segment's inlet."""
    return d.batches[d.old_in(g)[-1] + 1 :]


def changes(m: Model, d: Instance, i: int, g: int, to: str | None = None) -> Any:
    """1 where a batch changes the product that enters a segment."""
    return sum(m.follows[i, g, p, q] for p, q in permutations(d.products, 2) if to in (None, q))


def add_passages(m: Model, d: Instance) -> None:
    """Each batch's way through the line over the whole horizon."""
    m.entered = Var(d.batches, d.segments, d.products, domain=NonNegativeReals)
    m.left_in = Var(d.batches, d.segments, d.products, domain=NonNegativeReals)  # at the end
    m.flows_on = Var(d.batches, d.segments, d.products, domain=NonNegativeReals)  # enters, but not injected
    for (i, batch), p in product(enumerate(d.lineup), d.products):
        arriving: Any = 0
        for n in range(len(d.stations)):
            passing = arriving - (m.DP[i, n, p] if n in d.depots else 0)
            add(m, "passage", [passing == (m.flows_on[i, n, p] if n in d.segments else 0)])
            if n in d.segments:
                injected = sum(m.QP[i, n, k, p] for k in d.runs if n in d.sources)
                add(m, "passage", [m.entered[i, n, p] == m.flows_on[i, n, p] + injected])
                held = batch.volume if batch.slug and (batch.segment, batch.slug.product) == (n, p) else 0.0
                arriving = held + m.entered[i, n, p] - m.left_in[i, n, p]
    _add_closing_linefill(m, d)


def _add_closing_linefill(m: Model, d: Instance) -> None:
    m.gone = Var(d.batches, d.segments[:-1], domain=Binary)  # wholly past the segment's outlet at the end
    left = {(i, g): sum(m.left_in[i, g, p] for p in d.products) for i, g in product(d.batches, d.segments)}
    for g in d.segments:
        outlet = d.coordinates[g + 1]
        add(m, "closing_linefill", [sum(left[i, g] for i in d.batches) == outlet - d.coordinates[g]])
        for i in d.batches if g + 1 in d.segments else ():
            ahead = sum(left[key] for key in product(d.batches[: i + 1], d.segments[: g + 1]))
            behind = sum(left[key] for key in product(d.batches[i + 1 :], d.segments[g + 1 :]))
            gone = m.gone[i, g]
            add(m, "closing_linefill", [ahead <= outlet * (1 - gone), behind <= (PV - outlet) * gone])


def add_product_order(m: Model, d: Instance) -> None:
    """At each inlet, a path from product to product with one hop for each batch that enters."""
    entries = [(i, g) for g in d.segments for i in may_enter(d, g)]
    m.enters = Var(entries, domain=Binary)
    m.follows = Var(entries, d.products, d.products, domain=UnitInterval)  # enters as q, behind p
    m.latest = Var(entries, d.products, domain=UnitInterval)  # the product at the inlet after a batch
    for g in d.segments:
        inlet = d.old_in(g)[-1]
        add(m, "entry", (m.entered[i, g, p] == 0 for i in d.batches[:inlet] for p in d.products))
        latest = {p: m.y[inlet, p] for p in d.products}
        for i in may_enter(d, g):
            _add_entry(m, d, i, g, latest)
            latest = {p: m.latest[i, g, p] for p in d.products}
    for i, batch in enumerate(d.lineup):
        if batch.product is None:
            entries_made = sum(m.enters[i, g] for g in d.segments if (i, g) in m.enters)
            add(m, "real_if_injected", [sum(m.y[i, p] for p in d.products) <= entries_made])


def _add_entry(m: Model, d: Instance, i: int, g: int, latest: dict[str, Any]) -> None:
    enters, most = m.enters[i, g], d.most_through[g]
    enters_as = {q: sum(m.follows[i, g, p, q] for p in d.products) for q in d.products}
    add(m, "product_order", [sum(enters_as.values()) == enters])
    for p in d.products:
        replaced = sum(m.follows[i, g, p, q] for q in d.products)
        add(m, "product_order", [replaced <= latest[p], enters_as[p] <= m.y[i, p]])
        add(m, "product_order", [m.latest[i, g, p] == latest[p] - replaced + enters_as[p]])
        add(m, "entry", [m.entered[i, g, p] <= most * enters_as[p]])
    # Only product that really comes from the linefill is excused from the least batch size.
    batch = d.lineup[i]
    volume, least = (m.flows_on, min(TRACE, batch.volume)) if batch.slug else (m.entered, TRACE)
    add(m, "entry", [sum(volume[i, g, p] for p in d.products) >= least * enters])
    if g:
        add(m, "entry", [enters <= m.gone[i - 1, g - 1]])


def add_interfaces(m: Model, d: Instance) -> None:
    """A change of product makes an interface, unless the same one has come down the segment before."""
    pairs = list(permutations(d.products, 2))
    m.made = Var(
        [(i, g, p, q) for i, g in m.enters for p, q in pairs],
        bounds=lambda _, i, g, p, q: (0, 0 if d.case.interface(p, q).forbidden else 1),
    )
    # The slug that a batch belongs to upstream may still follow p for free.
    m.credit = Var(d.batches, d.segments[1:], pairs, domain=UnitInterval)
    add(
        m,
        "interfaces",
        (m.made[i, 0, p, q] == m.follows[i, 0, p, q] for i in may_enter(d, 0) for p, q in pairs),
    )
    for g in d.segments[1:]:
        credit: dict[tuple[str, str], Any] = dict.fromkeys(pairs, 0)
        for i in may_enter(d, g):
            _add_credit(m, d, i, g, credit)
            credit = {pair: m.credit[i, g, pair] for pair in pairs}


def _add_credit(m: Model, d: Instance, i: int, g: int, before: dict[tuple[str, str], Any]) -> None:
    batch, from_upstream = d.lineup[i], (i, g - 1) in m.enters
    for p, q in before:
        free = m.follows[i, g, p, q] - m.made[i, g, p, q]
        if from_upstream:
            gained = m.follows[i, g - 1, p, q]
            add(m, "interfaces", [free <= m.enters[i, g - 1], m.credit[i, g, p, q] <= m.latest[i, g - 1, q]])
        else:
            gained = int(batch.slug is not None and (p, q) == (_followed(d, i, g), batch.slug.product))
        carried = before[p, q] if from_upstream else 0
        add(m, "interfaces", [free >= 0, free + m.credit[i, g, p, q] <= carried + gained])
    if before:
        add(m, "interfaces", [sum(m.credit[i, g, pair] for pair in before) <= 1 - m.enters[i, g]])


def _followed(d: Instance, i: int, g: int) -> str | None:
    """The product that an old batch may follow into the next segment for free."""
    *_, ahead, slug = (batch.slug for batch in d.lineup[: i + 1] if batch.slug)
    return ahead.product if slug.follows is None else slug.follows.get(d.pipes[g].name)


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
