"""The rows for periods that are planned roughly: pipes stay full, and rates hold on average."""

import numpy as np

from pipesched._model.arrays import Flags, Floats, Ints
from pipesched._search.flows import Flows
from pipesched._search.layout import DELIVER, INJECT, PASS
from pipesched._search.program import Program, keyed

_FULL, _SEGMENT, _SOURCE, _DEPOT, _SHARED, _STRAIN = range(40, 46)
_SLACK = 0.3  # the share of each rate
_LEANING = 1e-4


def hold_average_rates(program: Program, flows: Flows, pace: float, wary: bool) -> None:
    """`pace` is the share of every greatest rate that is counted on.

    Of equally cheap answers, a `wary` program takes one that delivers early and leaves slack in the rates.
    Any other leans on averages that no steady runs can match, and the next window pays for it.
    """
    timeline, problem, kind = flows.timeline, flows.layout.problem, flows.kind
    rough = (flows.period >= flows.scope.exact) & (flows.period < flows.scope.last)
    hours = np.repeat(timeline.lengths[:, None] * pace, problem.size, axis=1)

    if wary:
        program.lean(flows.deliveries, _LEANING / 10 * flows.period[flows.deliveries])

    def add_rows(name: int, chosen: Flags, stations: Ints, most: Floats, weights: Floats | float) -> None:
        columns = np.flatnonzero(rough & chosen)
        cells, row = np.unique(flows.period[columns] * problem.size + stations[columns], return_inverse=True)
        keys, limits = keyed(name, cells)[: len(cells)], most.ravel()[cells]
        rows = program.rows(keys, most=limits * (1 - _SLACK * wary))
        for part in (1, 2) if wary else ():
            strain = program.columns(keyed(_STRAIN, keys, part), most=limits * _SLACK / 2)
            program.put(rows, strain, -1.0)
            program.lean(strain, _LEANING * part**2)
        program.put(rows[row], columns, np.broadcast_to(weights, flows.count)[columns])

    def limit(name: int, chosen: Flags, stations: Ints, rates: Floats) -> None:
        add_rows(name, chosen, stations, rates * hours, 1.0)

    cells = np.arange(flows.scope.exact * problem.size, flows.scope.last * problem.size)
    full = program.rows(keyed(_FULL, cells)[: len(cells)], 0.0, 0.0)
    for ends, stations, sign in (
        (kind != DELIVER, flows.segment, 1.0),
        (kind != INJECT, flows.station, -1.0),
    ):
        columns = np.flatnonzero(rough & ends)
        program.put(
            full[(flows.period[columns] - flows.scope.exact) * problem.size + stations[columns]],
            columns,
            sign,
        )
    where = flows.period, flows.station
    limit(_SEGMENT, kind != DELIVER, flows.segment, timeline.segment.most)
    limit(_SOURCE, kind == INJECT, flows.station, timeline.source.most)
    slow_depot = (timeline.depot.most < timeline.segment.most)[where]
    limit(_DEPOT, (kind == DELIVER) & slow_depot, flows.station, timeline.depot.most)
    if problem.mid_sources:  # such a source injects or lets product pass, never both at once
        onward = timeline.segment.most @ (np.array(problem.parent)[:, None] == np.arange(problem.size))
        fastest = np.where(kind == PASS, timeline.segment.most[where], timeline.source.most[where])
        shared = (kind != DELIVER) & np.isin(flows.station, problem.mid_sources)
        add_rows(
            _SHARED, shared, flows.station, hours, 1 / np.maximum(np.minimum(fastest, onward[where]), 1e-4)
        )
