"""Equations 27 to 40: the product of each batch, supply and demand, and the cost."""

from itertools import product

from pyomo.environ import Binary, Expression, NonNegativeReals, Var

from pipesched._model.highs import Model
from pipesched._reference.instance import Instance
from pipesched._reference.rows import add


def add_products(m: Model, d: Instance) -> None:
    def allowed(_: Model, i: int, p: str) -> tuple[int, int]:
        given = d.lineup[i].product
        return (0, 1) if given is None else (int(given == p),) * 2

    m.y = Var(d.batches, d.products, domain=Binary, bounds=allowed)
    m.QP = Var(d.batches, d.sources, d.runs, d.products, domain=NonNegativeReals)
    m.DP = Var(d.batches, d.depots, d.products, domain=NonNegativeReals)  # over all runs
    real = [sum(m.y[i, p] for p in d.products) for i in d.batches]

    for i, batch in enumerate(d.lineup):
        if batch.product is None:
            add(m, "one_product", [real[i] <= 1])
            add(m, "fictitious_batches_last", [real[i] <= real[i - 1]])
            add(m, "neighbours_differ", (m.y[i, p] + m.y[i - 1, p] <= 1 for p in d.products))
    for i, s in product(d.batches, d.sources):
        for p in d.products:
            injected = sum(m.QP[i, s, k, p] for k in d.runs)
            add(m, "injected_product", [injected <= d.most_injected(s, p) * m.y[i, p]])
        add(m, "injected_total", (sum(m.QP[i, s, k, p] for p in d.products) == m.Q[i, s, k] for k in d.runs))
    for i, j in product(d.batches, d.depots):
        add(m, "delivered_product", (m.DP[i, j, p] <= d.most_delivered(j, p) * m.y[i, p] for p in d.products))
        taken = sum(m.D[i, j, k] for k in d.runs)
        add(m, "delivered_total", [sum(m.DP[i, j, p] for p in d.products) == taken])


def add_supply_and_demand(m: Model, d: Instance) -> None:
    pairs = list(d.totals)
    m.B = Var(pairs, domain=NonNegativeReals)
    m.unshipped = Var(pairs, domain=NonNegativeReals)
    for (n, p), totals in d.totals.items():
        shipped = sum(m.QE[k, n, e, p] for k, e in product(d.runs, d.events) if n in d.sources)
        delivered = sum(m.DP[i, n, p] for i in d.batches if n in d.depots)
        if n in d.sources:
            add(m, "supply", [shipped <= d.most_injected(n, p)])
        if n in d.depots:
            add(m, "storage", [delivered <= d.most_delivered(n, p)])
        add(m, "least_to_ship", [shipped + m.unshipped[n, p] >= totals.least_shipped / d.unit])
        add(m, "demand", [delivered - shipped + m.B[n, p] >= totals.least_delivered / d.unit])


def add_costs(m: Model, d: Instance) -> None:
    """In the case's currency."""
    m.PC = Expression(
        expr=sum(
            d.unit * d.intervals[e].prices[d.stations[s], p] * m.QE[k, s, e, p]
            for k, s, e, p in product(d.runs, d.sources, d.events, d.products)
        )
    )
    m.RC = Expression(expr=sum(d.case.interface(p, q).cost * made for (_, _, p, q), made in m.made.items()))
    m.BC = Expression(
        expr=sum(
            d.unit * (totals.penalty * m.B[pair] + totals.quota_penalty * m.unshipped[pair])
            for pair, totals in d.totals.items()
        )
    )
    m.z = Expression(expr=m.PC + m.RC + m.BC)
