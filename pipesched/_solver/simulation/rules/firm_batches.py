"""Firm batches and deliveries: a source or depot goes on until it has the volume, and a miss is priced.

A batch of which some depot is to take a fixed volume carries a *tag* down the line. Others have the tag 0.
"""

import numpy as np

from pipesched._domain.case import Case
from pipesched._solver.problem import Floats, Problem
from pipesched._solver.simulation import layout
from pipesched._solver.simulation.layout import (
    NEVER,
    NONE,
    TINY,
    History,
    Ledger,
    Line,
    Records,
    Running,
    inlined,
)
from pipesched._solver.simulation.rules.stations import outlet_of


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


@inlined
def begin_batch(line: Line, ledger: Ledger, now: Running, stream: int, hour: float) -> None:
    """A batch that starts in the window of a firm one becomes that one."""
    flow = now.flows[stream]
    before, flow.tag, flow.unwanted = flow.batch_start, 0, 0
    flow.batch_product, flow.batch_start, flow.batch_volume, flow.batch_due = flow.product, hour, 0.0, 0.0
    for number in range(len(ledger.firm)):
        firm, bit = ledger.firm[number], 1 << (number % 63)
        fits = firm.station == line.links[stream].inlet[0] and firm.product == flow.product
        if before <= firm.latest + TINY < hour:  # its bit is free for a later one
            flow.held &= ~bit
        elif fits and firm.earliest - TINY <= hour <= firm.latest + TINY and flow.batch_due == 0:
            if firm.volume == 0:
                flow.unwanted = 1
            elif not flow.held & bit:
                flow.batch_due, flow.held, flow.tag, flow.unwanted = firm.volume, flow.held | bit, firm.tag, 0


@inlined
def end_batch(line: Line, ledger: Ledger, now: Running, past: History, period: int, link: int) -> None:
    """How far the batch that a stream has finished is from holding each firm batch."""
    flow = now.flows[link]
    for number in range(len(ledger.firm)):
        firm = ledger.firm[number]
        if firm.station == line.links[link].inlet[0] and firm.product == flow.batch_product:
            late = max(0.0, firm.earliest - flow.batch_start, flow.batch_start - firm.latest)
            miss = abs(flow.batch_volume - firm.volume) + late * line.links[link].top_rate
            page = past.page[period]
            past.misses[page, period, number] = min(past.misses[page, period, number], miss)


@inlined
def count_taken(
    line: Line, ledger: Ledger, now: Running, past: History, period: int, link: int, volume: float
) -> None:
    slug = now.slugs[link, 0]
    slug.taken += volume
    for number in range(len(ledger.firm)):
        firm = ledger.firm[number]
        if firm.tag == slug.tag and firm.depot == outlet_of(line, now, link):
            past.misses[past.page[period], period, number] = abs(firm.volume - slug.taken)


@inlined
def missed(line: Line, ledger: Ledger, past: History, firm: int) -> float:
    """The volume by which the nearest batch of the whole run misses a firm one."""
    miss = (ledger.firm[firm].volume + 100.0) * (ledger.firm[firm].volume > 0)
    for period in range(len(line.periods)):
        miss = min(miss, past.misses[past.page[period], period, firm])
    return float(miss)
