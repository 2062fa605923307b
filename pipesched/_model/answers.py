"""Reads the answers of the Pyomo models."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from pipesched._domain.plan import Operation, Plan, Shipment, Step
from pipesched._model.highs import Model
from pipesched._model.problem import TOLERANCE, Problem
from pipesched._model.whole import WholeModel

_NOTHING = TOLERANCE / 100


def plan_of(whole: WholeModel) -> Plan:
    """A run in which a source injects several batches is cut where they change.

    Its deliveries are shared out evenly, so only the plan of a steady model can be run as it stands.
    """
    m, problem, steps, hour = whole.model, whole.problem, [], 0.0
    for r in whole.runs:
        length = m.length[r].value or 0.0
        given: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for b, j, p in whole.gives:
            if (volume := m.injected[b, j, p, r].value or 0.0) > _NOTHING:
                given[j].append((p, volume))
        taken = [
            (j, p, volume)
            for b, j, p in whole.takes
            if (volume := m.delivered[b, j, p, r].value or 0.0) > _NOTHING
        ]
        totals = {j: sum(volume for _, volume in rows) for j, rows in given.items()}
        ends = {j: np.cumsum([volume for _, volume in rows]) / totals[j] for j, rows in given.items()}
        for start, end in pairwise(
            sorted({0.0, *(round(share, 9) for row in ends.values() for share in row.tolist())})
        ):
            injected = [
                (j, rows[np.searchsorted(ends[j], (start + end) / 2)][0], totals[j])
                for j, rows in given.items()
            ]
            operations = (_operations(problem, rows, end - start) for rows in (injected, taken))
            injections, deliveries = operations
            steps.append(Step(hour + start * length, hour + end * length, injections, deliveries))
        hour += length
    shipments = [
        Shipment(
            whole.trips[n].route,
            problem.accounts[origin].product,
            load.value * problem.unit,
            whole.trips[n].departs,
        )
        for (n, origin), load in m.shipped.items()
        if (load.value or 0.0) > _NOTHING
    ]
    return Plan(problem.case.start, tuple(steps), tuple(shipments))


def _operations(problem: Problem, rows: list[tuple[int, int, float]], share: float) -> tuple[Operation, ...]:
    return tuple(
        Operation(problem.stations[j], problem.products[p], volume * share * problem.unit)
        for j, p, volume in rows
    )


def changes_of(relaxed: Model, segment: int) -> list[tuple[int, int]]:
    """Each change of product that the relaxed model makes at a segment's inlet, in no order."""
    counts = {
        (p, q): round(count.value or 0.0) for (j, p, q), count in relaxed.changes.items() if j == segment
    }
    return [pair for pair, count in counts.items() for _ in range(count)]
