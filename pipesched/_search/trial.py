"""One solved timing of a lineup, and what the search keeps of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipesched._model.arrays import Flags, Floats, Ints
from pipesched._search.clock import Clock
from pipesched._search.flows import Flows
from pipesched._search.lineup import Lineup, Traffic
from pipesched._search.lots import LotRows
from pipesched._search.peaks import Peak
from pipesched._search.program import Vertex
from pipesched._search.runs import Runs
from pipesched._search.stocks import StockRows


@dataclass(frozen=True)
class Candidate:
    lineup: Lineup
    cost: float
    shortage: Floats  # what it costs, by account and rough mark
    vertex: Vertex | None
    exact: bool = False  # whether the cost is that of a plan


@dataclass(frozen=True)
class Order:
    """When each phase ends: in which period and, where that is planned run by run, at which place in it."""

    periods: Ints
    places: Floats


@dataclass(frozen=True)
class KeptRuns:
    """Runs that had some length, and so stay in the next program."""

    periods: Ints
    places: Floats
    names: Ints
    patterns: Flags


@dataclass(frozen=True)
class Trial:
    cost: float
    sound: bool  # no row was broken
    values: Floats
    vertex: Vertex
    order: Order  # run n has the place n
    flows: Flows
    lots: LotRows
    stock: StockRows
    runs: Runs | None = None
    kept: KeptRuns | None = None
    prices: Floats | None = None
    aims: float = 0.0  # the part of the cost that only breaks ties
    peaks: tuple[Peak, ...] = ()

    def ends(self) -> Floats:
        """The hour at which each phase ends."""
        ends, scope, periods = self._clock[0].copy(), self.flows.scope, self.order.periods
        if self.runs:
            exact = (periods >= scope.first) & (periods < scope.exact)
            hours = self.runs.hours(self.values)[np.ceil(self.order.places[exact]).astype(int)]
            ends[exact] = np.minimum(hours, self.flows.timeline.marks[periods[exact] + 1] - 1e-6)
        return ends

    def lineup(self) -> Lineup:
        return self.flows.layout.retimed(self.ends(), self._clock[1])

    @cached_property
    def _clock(self) -> tuple[Floats, Traffic]:
        return Clock(self.flows, self.values).read()
