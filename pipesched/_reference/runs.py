"""Equations 1 to 11: pumping runs, their place between events, and their rates."""

from itertools import product

from pyomo.environ import Binary, NonNegativeReals, Var

from pipesched._model.highs import Model
from pipesched._reference.instance import TRACE, Instance
from pipesched._reference.rows import add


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
