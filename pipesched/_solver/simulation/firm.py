"""Firm batches and deliveries, as the simulation's arrays. It holds no compiled code.

A batch of which some depot is to take a fixed volume carries a *tag* down the line. Others have the tag 0.
"""

import numpy as np

from pipesched._domain.case import Case
from pipesched._solver.problem import Floats, Problem
from pipesched._solver.simulation import layout
from pipesched._solver.simulation.layout import NEVER, NONE, Records


def tags_of(case: Case) -> dict[str | None, int]:
    return {name: tag for tag, name in enumerate(sorted({row.batch for row in case.firm_deliveries}), 1)}


def build_dues(problem: Problem) -> Floats:
    """What earlier plans have delivered is taken off."""
    case, tags = problem.case, tags_of(problem.case)
    dues = np.full((len(tags) + 1, len(problem.stations)), NEVER)
    for row in (row for row in case.firm_deliveries if row.station in problem.station_number):
        left = row.volume - case.carried.taken.get((row.batch, row.station), 0.0)
        dues[tags[row.batch], problem.station_number[row.station]] = (
            left / problem.unit * (left > case.tolerance)
        )
    return dues


def build_firm(problem: Problem) -> Records:
    """The batches, the most urgent first, and then the deliveries."""
    tags, dues = tags_of(problem.case), build_dues(problem)
    batches = [
        (
            *(
                problem.station_number[row.station],
                problem.product_number[row.product],
                tags.get(row.name, 0),
                NONE,
            ),
            *(row.volume / problem.unit, row.earliest, min(row.latest, NEVER)),
        )
        for row in sorted(problem.case.firm_batches, key=lambda row: row.latest)
    ]
    deliveries = [
        (NONE, NONE, tag, depot, dues[tag, depot], 0.0, NEVER) for tag, depot in np.argwhere(dues < NEVER)
    ]
    return np.array([*batches, *deliveries], layout.FIRM)
