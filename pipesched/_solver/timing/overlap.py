"""Finds a good order of the phase changes by letting phases overlap, at a price that rises until none do.

With that order fixed, a batch that is two days late gains nothing by being one day late, so a descent stops
at the first such ledge. Here each phase may also flow in the periods beside its own. With v[p, k] the volume
of phase p in period k, the *tangle* at a station is

    the sum of v[p, k] * v[q, l] over all p < q and k > l

Each program is charged its gradient at the last answer, so a unit pays for the volume that it jumps. At a low
price, shortages draw batches from afar. At a high one, the phases keep their order.
"""

from dataclasses import replace
from math import inf

import numpy as np

from pipesched._solver.problem import TRACE, Floats
from pipesched._solver.timing.descent import Timer
from pipesched._solver.timing.flows import IDLE, FlowColumns
from pipesched._solver.timing.program import LinearProgram, WarmStart, totals
from pipesched._solver.timing.result import Timing
from pipesched._solver.timing.routing import NEVER, Routing
from pipesched._solver.timing.tree import TimeGrid

# Of jumping a period's flow, as shares of a shortage's price.
PRICES = (0.003, 0.01, 0.03, 0.06, 0.1, 0.2, 0.5, 2.0)
UNTANGLED = 0.05  # a tangle that the descent can undo


def untangled(
    timer: Timer, hours: Floats, start: WarmStart | None, to_beat: float
) -> tuple[Floats, WarmStart] | None:
    """Better hours for the phases to end at, and an answer to start from.

    None if even the first programs, in which overlap is cheap, are not on their way to beat a cost.
    """
    prices, overlap = timer.stocks.needs.price, _Overlap(timer.routing, timer.stocks.grid, hours)
    shortage = float(np.median(prices)) if len(prices) else timer.routing.problem.dearest_unit
    timer = replace(timer, scope=replace(timer.scope, overlap=True), tolls=overlap.add_tolls)
    before = inf
    for solves, price in enumerate(PRICES):
        overlap.price = price * shortage
        timing = timer.begin(overlap.hours, start)
        if solves == 1 and timing.cost - max(0.0, before - timing.cost) > to_beat:
            return None
        overlap.follow(timing)
        start, before = timing.warm, timing.cost
        if solves and overlap.tangle < UNTANGLED:
            break
    return overlap.hours, timing.warm


class _Overlap:
    """When each phase ends, and the tolls for flowing out of turn. Tables are by phase and period.

    What stays in a pipe counts as leaving it in one more period, so the horizon's end is crossed like any
    other mark.
    """

    def __init__(self, routing: Routing, grid: TimeGrid, hours: Floats) -> None:
        self._routing, self._grid = routing, grid
        self.hours, self.price, self.tangle = hours, 0.0, inf
        last_period = grid.period_at(hours)
        first_period = np.where(routing.is_first, 0, np.roll(last_period, 1))
        each = np.arange(grid.periods + 1)
        apart = np.maximum(first_period[:, None] - each, each - last_period[:, None])
        self._jumped: Floats = np.maximum(apart - 0.5, 0.0)  # a guess, until there is an answer
        gone = routing.leg_column("gone")
        self._passing = np.flatnonzero(gone != NEVER)  # the legs that another follows
        self._last_phase = gone[self._passing] - 1  # of each at its outlet

    def add_tolls(self, program: LinearProgram, flows: FlowColumns) -> None:
        staying = np.zeros(len(self._routing.legs) + 1)
        staying[self._passing] = self._jumped[self._last_phase, -1]
        jumped = self._jumped[flows.phase, flows.period] + staying[flows.into] - staying[flows.out_of]
        program.lean(np.arange(flows.count), self.price * jumped)

    def follow(self, timing: Timing) -> None:
        """Take the tolls from an answer, and end each phase where it would if the volumes came in order."""
        routing, grid, flows = self._routing, self._grid, timing.flows
        shape = len(routing.station), grid.periods + 1
        cells = flows.phase * shape[1] + flows.period
        volumes = totals(cells, timing.values[: flows.count], shape[0] * shape[1]).reshape(shape)
        volumes[self._last_phase, -1] = timing.legs.left_over(timing.values)[self._passing]
        stations = np.split(np.maximum(volumes, 0.0), np.flatnonzero(routing.is_first)[1:])
        self._jumped = np.vstack([_jumped(own) for own in stations])
        self.tangle = float((self._jumped * volumes).sum())
        soonest, latest = np.hstack([_ends(own, grid.marks) for own in stations])
        self.hours = np.where(routing.is_last, inf, np.clip(self.hours, soonest, latest))


def _jumped(volumes: Floats) -> Floats:
    """What later phases carry sooner and earlier ones later, in periods of the station's mean flow."""
    sooner = volumes.cumsum(axis=1) - volumes
    later = volumes.sum(axis=1, keepdims=True) - sooner - volumes
    jumped = sooner.sum(axis=0) - sooner.cumsum(axis=0) + later.cumsum(axis=0) - later
    return np.asarray(np.maximum(jumped, 0.0) / max(volumes.sum() / volumes.shape[1], TRACE))


def _ends(volumes: Floats, marks: Floats) -> Floats:
    """The first and last hour at which a station has handled just the phases up to each."""
    by_phase, by_mark = volumes.sum(axis=1).cumsum(), np.append(0.0, volumes.sum(axis=0)[:-1].cumsum())
    return np.asarray(np.interp([by_phase - IDLE, by_phase + IDLE], by_mark, marks, right=inf))
