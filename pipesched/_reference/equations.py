"""Equations 1 to 40: pumping runs, where each batch is, its product, supply and demand, and the cost."""

from collections.abc import Iterable
from itertools import product
from typing import Any

from pyomo.environ import Binary, ConstraintList, Expression, NonNegativeReals, Var

from pipesched._model.highs import Model
from pipesched._reference.instance import PV, TRACE, Instance


def add(model: Model, name: str, rows: Iterable[Any]) -> None:
    """Add rows under a name, which docs/paper.md lists. A row with no variable in it is left out."""
    if model.component(name) is None:
        model.add_component(name, ConstraintList())
    for row in rows:
        if row is not True:
            model.component(name).add(row)


def add_runs(m: Model, d: Instance) -> None:
    runs, events, spans = d.runs, d.events, d.intervals
    m.C = Var(runs, bounds=(0, d.case.horizon))
    m.b = Var(runs, events, domain=Binary)
    m.L = Var(runs, events, domain=NonNegativeReals)  # a run's length, booked to the interval that holds it
    begins = {k: m.C[k] - sum(m.L[k, :]) for k in runs}

    add(m, "runs_in_order", (begins[k] >= m.C[k - 1] for k in runs[1:]))
    add(m, "one_interval", (sum(m.b[k, :]) == 1 for k in runs))
    add(m, "starts_in_interval", (begins[k] >= sum(spans[e].start * m.b[k, e] for e in events) for k in runs))
    add(m, "ends_in_interval", (m.C[k] <= sum(spans[e].end * m.b[k, e] for e in events) for k in runs))
    add(m, "event_guard", (m.L[k, e] <= spans[e].hours * m.b[k, e] for k, e in product(runs, events)))
    add(m, "interval_length", (sum(m.L[:, e]) <= spans[e].hours for e in events))
    add(
        m,
        "intervals_in_order",
        (
            sum(m.b[k, f] - m.b[k - 1, f] for f in events[: e + 1]) <= 0
            for k, e in product(runs[1:], events[:-1])
        ),
    )


def add_injections(m: Model, d: Instance) -> None:
    batches, sources, runs = d.batches, d.sources, d.runs
    m.v = Var(
        batches, sources, runs, domain=Binary, bounds=lambda _, i, s, k: (0, int(d.most_into(i, s) > 0))
    )
    active = {(s, k): sum(m.v[i, s, k] for i in batches) for s, k in product(sources, runs)}

    add(m, "one_batch_per_source", (row <= 1 for row in active.values()))
    add(
        m,
        "dummy_runs_last",
        (active[s, k] <= sum(active[t, k - 1] for t in sources) for s, k in product(sources, runs[1:])),
    )
    for s in sources:
        for i, k in product(batches, runs):
            volume, injects = m.Q[i, s, k], m.v[i, s, k]
            add(m, "injection_size", [TRACE / 10 * injects <= volume, volume <= d.most_into(i, s) * injects])
        for k in runs if s else ():
            passing = sum(m.Q[i, t, k] for i, t in product(batches, sources) if t < s)
            passing -= sum(m.D[i, j, k] for i, j in product(batches, d.depots) if j <= s)
            add(m, "no_merging", [passing <= d.most_through[s - 1] * (1 - active[s, k])])


def add_rates(m: Model, d: Instance) -> None:
    m.LS = Var(d.runs, d.sources, d.events, domain=NonNegativeReals)
    m.QE = Var(d.runs, d.sources, d.events, d.products, domain=NonNegativeReals)
    for k, s, e in product(d.runs, d.sources, d.events):
        (least, most), hours = d.rates(s, e), m.LS[k, s, e]
        volume = sum(m.QE[k, s, e, p] for p in d.products)
        add(m, "source_within_run", [hours <= m.L[k, e]])
        add(m, "pumping_rate", [least * hours <= volume, volume <= most * hours])
    add(
        m,
        "volume_by_interval",
        (
            sum(m.QE[k, s, e, p] for e in d.events) == sum(m.QP[i, s, k, p] for i in d.batches)
            for k, s, p in product(d.runs, d.sources, d.products)
        ),
    )


def add_positions(m: Model, d: Instance) -> None:
    batches, runs, moments = d.batches, d.runs, range(len(d.runs) + 1)
    m.F = Var(batches, moments, bounds=lambda _, i, k: (d.lineup[i].front, PV if k else d.lineup[i].front))
    m.W = Var(batches, moments, bounds=lambda _, i, k: (0, PV) if k else (d.lineup[i].volume,) * 2)

    for i, k in product(batches, runs):
        change = sum(m.Q[i, s, k] for s in d.sources) - sum(m.D[i, j, k] for j in d.depots)
        add(m, "batch_size", [m.W[i, k] == m.W[i, k - 1] + change])
        add(m, "batches_touch", [_tail(m, i, k) == (m.F[i + 1, k] if i + 1 in batches else 0)])
        add(m, "no_backward_flow", [m.F[i, k - 1] <= m.F[i, k]])


def add_flows(m: Model, d: Instance) -> None:
    """What passes each station in a run."""
    m.Q = Var(d.batches, d.sources, d.runs, domain=NonNegativeReals)
    m.D = Var(d.batches, d.depots, d.runs, domain=NonNegativeReals)
    for k in d.runs:
        flow: Any = 0
        for n, station in enumerate(d.stations):
            if n in d.depots:
                taken, depot = sum(m.D[i, n, k] for i in d.batches), d.case.depots[station]
                flow = flow - taken
                add(m, "pushed_from_upstream", [flow >= 0])
                open_in = [e for e in d.events if depot not in d.intervals[e].shut]
                add(m, "outages", [taken <= sum(d.top_rate(n - 1, e) * m.L[k, e] for e in open_in)])
            if n in d.sources:
                flow = flow + sum(m.Q[i, n, k] for i in d.batches)
            if n in d.segments:
                add(m, "outages", [flow <= sum(d.top_rate(n, e) * m.L[k, e] for e in d.events)])
        add(m, "line_stays_full", [flow == 0])


def add_reach_of_sources(m: Model, d: Instance) -> None:
    m.past_source = Var(d.batches, d.sources, d.runs, domain=Binary)  # as the run begins
    for s in d.sources:
        past = {(i, k): m.past_source[i, s, k] for i, k in product(d.batches, d.runs)}
        _add_flags(m, d, past, d.coordinates[s], lag=1)
        for i, k in past:
            reached, most = past.get((i - 1, k), 1), d.most_into(i, s)
            add(m, "at_source", [m.v[i, s, k] <= reached - past[i, k]])
            add(m, "at_source", [sum(m.Q[i, s, run] for run in d.runs[:k]) <= most * reached])
            add(m, "at_source", [sum(m.Q[i, s, run] for run in d.runs[k - 1 :]) <= most * (1 - past[i, k])])


def add_reach_of_depots(m: Model, d: Instance) -> None:
    m.past_depot = Var(d.batches, d.depots, d.runs, domain=Binary)  # as the run ends
    for j in d.depots:
        place = d.coordinates[j]
        past = {(i, k): m.past_depot[i, j, k] for i, k in product(d.batches, d.runs)}
        _add_flags(m, d, past, place, lag=0)
        for i, k in past:
            was_past, most = past.get((i, k - 1), int(i < d.old_in(j - 1)[0])), d.most_from(i, j)
            so_far, from_now = (sum(m.D[i, j, run] for run in runs) for runs in (d.runs[:k], d.runs[k - 1 :]))
            add(m, "at_depot", [so_far <= most * past.get((i - 1, k), 1), from_now <= most * (1 - was_past)])
            upstream = place - _tail(m, i, k - 1) + (PV - place) * was_past
            for runs in (d.runs[k - 1 : k], d.runs[k - 1 :]):
                taken = sum(m.D[i, n, run] for n, run in product(d.depots, runs) if n <= j)
                added = sum(m.Q[i, s, run] for s, run in product(d.sources, runs) if s < j)
                add(m, "enough_upstream", [taken <= upstream + added])
        if j in d.segments:
            add(m, "closing_linefill", (m.gone[i, j - 1] == past[i, d.runs[-1]] for i in d.batches))


def _add_flags(m: Model, d: Instance, past: dict[tuple[int, int], Any], place: float, lag: int) -> None:
    """A flag says on which side of a station a batch's tail is. Once set it stays, as do those ahead."""
    for (i, k), flag in past.items():
        tail, first = _tail(m, i, k - lag), d.lineup[i].front - d.lineup[i].volume
        add(m, "tail_past_station", [tail >= first + (place - first) * flag])
        add(m, "tail_past_station", [tail <= place + (PV - place) * flag])
        add(m, "flags_in_order", [past.get((i, k - 1), 0) <= flag, flag <= past.get((i - 1, k), 1)])


def _tail(m: Model, i: int, k: int) -> Any:
    return m.F[i, k] - m.W[i, k]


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
