"""One solved timing of a sequence, and the orders of events that are worth trying after it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pipesched._solver.problem import Floats, Ints
from pipesched._solver.timing.batches import BatchSequence, Traffic
from pipesched._solver.timing.flows import IDLE, FlowClock, FlowColumns
from pipesched._solver.timing.inventory_cuts import Peak
from pipesched._solver.timing.modes import EventOrder, KeptRuns
from pipesched._solver.timing.pipes import PipeRows
from pipesched._solver.timing.program import WarmStart
from pipesched._solver.timing.runs import RunColumns
from pipesched._solver.timing.stock import StockRows


@dataclass(frozen=True)
class Timing:
    """The optimum of a timing program, with the parts that give its columns their meaning."""

    cost: float
    sound: bool  # no row was broken
    values: Floats
    warm: WarmStart
    order: EventOrder  # run n has the place n
    flows: FlowColumns
    legs: PipeRows
    stock: StockRows
    runs: RunColumns | None = None
    kept: KeptRuns | None = None
    prices: Floats = field(default_factory=lambda: np.zeros(0))  # reduced costs of the flows
    aims: float = 0.0  # the part of the cost that only breaks ties
    peaks: tuple[Peak, ...] = ()

    def ends(self) -> Floats:
        """The hour at which each phase ends."""
        ends, scope, periods = self._clock[0].copy(), self.flows.scope, self.order.periods
        if self.runs:
            exact = (periods >= scope.first) & (periods < scope.exact)
            hours = self.runs.hours(self.values)[np.ceil(self.order.places[exact]).astype(int)]
            ends[exact] = np.minimum(hours, self.flows.grid.marks[periods[exact] + 1] - 1e-6)
        return ends

    def sequence(self) -> BatchSequence:
        return self.flows.routing.retimed(self.ends(), self._clock[1])

    @cached_property
    def _clock(self) -> tuple[Floats, Traffic]:
        return FlowClock(self.flows, self.values).read()


class Shifts:
    """Moves phase changes to new places in the order.

    One scale holds all places: run n is at n, and each rough period after the runs is one more.
    """

    def __init__(self, timing: Timing, random: np.random.Generator) -> None:
        self._timing, self._random = timing, random
        self._routing, self._scope, order = timing.flows.routing, timing.flows.scope, timing.order
        self._runs = len(timing.runs.list) if timing.runs else 0
        self._top = self._runs + self._scope.last - self._scope.exact
        self._now = np.where(order.periods < self._scope.exact, order.places, self._rough(order.periods))
        self._now[order.periods < self._scope.first] = -1.0

    def free(self) -> EventOrder:
        """Mirror each change in the stretch with no flow at its station, so that it passes others."""
        routing, now, random = self._routing, self._now, self._random
        before, after = self._leeway()
        lowest = np.maximum(np.where(before < self._runs, before + 0.01, before), -0.49 if self._runs else 0)
        highest = np.where(after < self._runs, after - 0.01, after)
        mirrored = np.where(self._runs, before, lowest) + after - now
        places = mirrored + np.sign(mirrored - now) * random.uniform(0.1, 0.4, len(now))
        anywhere = (mirrored == now) | (random.random(len(now)) < 0.15 * bool(self._runs))
        places = np.where(
            anywhere, random.uniform(0, 1, len(now)) * (highest - lowest + 1) + lowest - 0.5, places
        )
        places = np.clip(places, lowest, highest)
        flows, legs = self._timing.flows, self._timing.legs
        waiting = (self._timing.order.periods == flows.grid.periods) & ~np.roll(
            legs.may_begin(self._timing.values), -1
        )
        places[routing.onwards(waiting | routing.is_last)] = self._top
        places[self._frozen()] = now[self._frozen()]
        return self._order(places[np.lexsort((places, routing.station))])

    def pushed(self) -> EventOrder:
        """Move the changes that broken rows blame, and with them any neighbours that they pass."""
        routing, scope = self._routing, self._scope
        wish = (
            np.roll(self._timing.legs.breaches(self._timing.values), -1) * ~routing.is_last * ~self._frozen()
        )
        per_period = self._runs / max(1, scope.exact - scope.first)
        distance = 1 + self._random.uniform(0.1, 1.0, len(wish)) * per_period * (self._now < self._runs)
        places = np.maximum(self._now + wish * distance, np.minimum(self._now, -0.49 if self._runs else 0))
        for station in np.unique(routing.station[wish != 0]):
            own = routing.station == station
            sooner = np.minimum.accumulate(np.where(wish[own] < 0, places[own], np.inf)[::-1])[::-1]
            places[own] = np.maximum.accumulate(np.minimum(places[own], sooner))
        return self._order(np.minimum(places, self._top))

    def _rough(self, periods: Ints) -> Ints:
        return np.asarray(self._runs + np.minimum(periods, self._scope.last) - self._scope.exact)

    def _frozen(self) -> np.ndarray:
        periods, scope = self._timing.order.periods, self._scope
        return (periods < scope.first) | (
            (periods >= scope.last) & (scope.last < self._timing.flows.grid.periods)
        )

    def _order(self, places: Floats) -> EventOrder:
        nearest = np.round(places).astype(np.int64)
        periods = nearest - self._runs + self._scope.exact
        if runs := self._timing.runs:
            exact = nearest < self._runs
            periods[exact] = runs.list.periods[np.maximum(nearest[exact], 0)]
        return EventOrder(np.where(self._frozen(), self._timing.order.periods, periods), places)

    def _leeway(self) -> tuple[Ints, Ints]:
        """For the end of each phase: the last place with flow before it, and the first with flow after it."""
        timing, routing, flows = self._timing, self._routing, self._timing.flows
        moving = (timing.values[: flows.count] > IDLE) & (flows.period >= self._scope.exact)
        phases, places = flows.phase[moving], self._rough(flows.period[moving])
        if runs := timing.runs:
            moving = timing.values[runs.paths[runs.user]] > IDLE
            phases = np.concatenate([phases, flows.phase[runs.used[moving]]])
            places = np.concatenate([places, runs.run[runs.user[moving]]])
        apart = routing.station * (self._top + 2)  # keeps each station to itself
        last, first = np.full(len(apart), -1), np.full(len(apart), self._top)
        np.maximum.at(last, phases, places)
        np.minimum.at(first, phases, places)
        onward = np.minimum.accumulate((first + apart)[::-1])[::-1] - apart
        return np.maximum.accumulate(last + apart) - apart, np.where(
            routing.is_last, self._top, np.roll(onward, -1)
        )
