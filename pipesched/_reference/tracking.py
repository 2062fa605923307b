"""Equations 12 to 26 and 35: where each batch is, and which stations can reach it."""

from itertools import product
from typing import Any

from pyomo.environ import Binary, NonNegativeReals, Var

from pipesched._model.highs import Model
from pipesched._reference.batches import PV
from pipesched._reference.instance import Instance
from pipesched._reference.rows import add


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
