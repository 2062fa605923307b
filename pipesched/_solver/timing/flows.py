"""What each channel carries in each period: the first columns of every timing program.

x[c, k] >= 0 exists for the periods k that channel c's phase touches. Where a period is planned roughly, these
are all its columns, and `hold_average_rates` gives its rows.
"""

from dataclasses import dataclass

import numpy as np

from pipesched._solver.problem import TOLERANCE, Flags, Floats, Ints
from pipesched._solver.timing.batches import Traffic
from pipesched._solver.timing.program import LinearProgram, WarmStart, keyed, spread, totals
from pipesched._solver.timing.routing import DELIVER, INJECT, NEVER, PASS, Routing
from pipesched._solver.timing.tree import TimeGrid, TreeProblem

IDLE = TOLERANCE / 1000  # a smaller flow is the solver's rounding
_SLACK = 0.3  # the share of each rate that a wary program would rather not use
_LEANING = 1e-4
_LITTLE = 1e-3


@dataclass(frozen=True)
class Scope:
    """The periods to be planned: from `first` to `exact` run by run, then to `last` on average."""

    first: int
    exact: int
    last: int
    settled: WarmStart | None = None  # gives the flows in all others
    overlap: bool = False  # whether each phase may also flow in the periods beside its own

    def bounds(self, keys: Ints, free: Flags, shut: Flags) -> tuple[Floats, Floats]:
        """The most and the least of some columns."""
        fixed = self.settled.values_of(keys) if self.settled else 0.0
        return np.where(free, np.where(shut, 0.0, np.inf), fixed), np.where(free, 0.0, fixed)


class FlowColumns:
    """Parallel arrays, with a row for each x[c, k]. Its cost is that of pumping."""

    def __init__(
        self,
        program: LinearProgram,
        routing: Routing,
        grid: TimeGrid,
        scope: Scope,
        last_period: Ints,
        closed: Flags,
    ) -> None:
        """`last_period` is where each phase ends. `closed` is by kind, account and period."""
        self.routing, self.grid, self.scope = routing, grid, scope
        channels, problem, periods = routing.channels, routing.problem, grid.periods
        self.first_period = np.where(routing.is_first, 0, np.roll(last_period, 1))
        self.last_period = np.minimum(last_period, periods - 1)
        self._started: Flags = np.append(self.first_period < periods, False)
        if scope.overlap:  # also for the two phases at each station that are next beyond the horizon
            near = np.convolve(self._started, np.ones(3))[: len(last_period)] > 0
            self.first_period[near] = np.maximum(self.first_period[near] - 1, 0)
            self.last_period = np.minimum(self.last_period + 1, periods - 1)

        self.channel, self.period = spread(
            self.first_period[channels.phase], self.last_period[channels.phase]
        )
        self.base = (
            np.searchsorted(self.channel, np.arange(len(channels.phase))) - self.first_period[channels.phase]
        )
        self.count = len(self.channel)
        self.phase, self.kind = channels.phase[self.channel], channels.kind[self.channel]
        self.station, self.segment = channels.station[self.channel], channels.segment[self.channel]
        self.product = channels.product[self.channel]
        self.out_of, self.into = channels.out_of[self.channel], channels.into[self.channel]
        self.deliveries, self.injections = (
            np.flatnonzero(self.kind == DELIVER),
            np.flatnonzero(self.kind == INJECT),
        )
        self.account = problem.account_of[self.station, self.product]
        self.closed: Flags = closed[self.kind, self.account, self.period]

        self.keys = keyed("flow", routing.phase_keys[self.phase], self.kind, self.segment, self.period)
        price = np.zeros(self.count)
        price[self.injections] = grid.price[self.period[self.injections], self.account[self.injections]]
        free = (self.period >= scope.first) & (self.period < scope.last)
        program.columns(self.keys, price, *scope.bounds(self.keys, free, self.closed))

    def started(self, phases: Ints) -> Flags:
        """Whether phases begin within the horizon."""
        return self._started[phases]

    def open_in(self, phases: Ints, periods: Ints) -> Ints:
        """By step, kind and segment: the flow that is open in the step's phases and period, or -1."""
        routing, problem = self.routing, self.routing.problem
        found = np.full((len(periods), 3, len(problem.pipes)), -1)
        for kind in (DELIVER, PASS, INJECT):
            stations = problem.lower if kind == DELIVER else problem.upper
            channels = routing.channel_at[phases[:, stations], kind, np.arange(len(stations))]
            flows = np.where(channels >= 0, np.append(self.base, 0)[channels] + periods[:, None], -1)
            found[:, kind] = np.where(np.append(self.closed, True)[flows], -1, flows)
        return found

    def nearest(self, other: "FlowColumns") -> Ints:
        """For each flow of another timing of the same routing: ours in its channel that is nearest, or -1."""
        period = np.clip(other.period, self.first_period[other.phase], self.last_period[other.phase])
        return np.where(self.started(other.phase), self.base[other.channel] + period, -1)

    def by_leg(self, legs: Ints, values: Floats) -> Floats:
        return totals(legs + 1, values[: self.count], len(self.routing.legs) + 1)[1:]

    def interface_cost(self, values: Floats) -> float:
        """A last leg that nothing enters makes no interface."""
        routing = self.routing
        made = self.started(routing.leg_column("closed")) | (self.by_leg(self.into, values) > TOLERANCE)
        return float(routing.leg_column("price") @ (made & (routing.leg_column("opened") != NEVER)))


def hold_average_rates(program: LinearProgram, flows: FlowColumns, pace: float, wary: bool) -> None:
    """In each rough period as much leaves a segment as enters, and no asset exceeds its rate times the hours.

    `pace` is the share of every greatest rate that is counted on. Of equally cheap answers, a `wary`
    program takes one that delivers early and leaves slack in the rates.
    Any other leans on averages that no steady runs can match, and the next window pays for it.
    """
    grid, problem, kind = flows.grid, flows.routing.problem, flows.kind
    rough = (flows.period >= flows.scope.exact) & (flows.period < flows.scope.last)
    hours = grid.lengths[:, None] * pace

    if wary:
        program.lean(flows.deliveries, _LEANING / 10 * flows.period[flows.deliveries])

    def add_rows(name: str, chosen: Flags, assets: Ints, most: Floats, weights: Floats | float) -> None:
        columns = np.flatnonzero(rough & chosen)
        cells, row = np.unique(flows.period[columns] * most.shape[1] + assets[columns], return_inverse=True)
        keys, limits = keyed(name, cells)[: len(cells)], most.ravel()[cells]
        rows = program.rows(keys, most=limits * (1 - _SLACK * wary))
        for part in (1, 2) if wary else ():
            strain = program.columns(keyed("rates.strain", keys, part), most=limits * _SLACK / 2)
            program.put(rows, strain, -1.0)
            program.lean(strain, _LEANING * part**2)
        program.put(rows[row], columns, np.broadcast_to(weights, flows.count)[columns])

    pipes, enters = len(problem.pipes), kind != DELIVER
    cells = np.arange(flows.scope.exact * pipes, flows.scope.last * pipes)
    full = program.rows(keyed("full_pipes.flow", cells), 0.0, 0.0)
    feed = np.array(problem.feed)[flows.station]
    for ends, segments, sign in ((enters, flows.segment, 1.0), (kind != INJECT, feed, -1.0)):
        columns = np.flatnonzero(rough & ends)
        program.put(
            full[(flows.period[columns] - flows.scope.exact) * pipes + segments[columns]], columns, sign
        )
    where = flows.period, flows.segment
    add_rows("rates.segment", enters, flows.segment, grid.segment.most * hours, 1.0)
    add_rows("rates.source", kind == INJECT, flows.station, grid.source.most * hours, 1.0)
    slow_depot = (grid.depot.most < grid.segment.most)[where]
    add_rows("rates.depot", ~enters & slow_depot, flows.segment, grid.depot.most * hours, 1.0)
    if problem.mid_sources:  # such a source injects or lets product pass, never both at once
        at = flows.period, flows.station
        fastest = np.where(kind == PASS, grid.segment.most[flows.period, feed], grid.source.most[at])
        fastest = np.minimum(fastest, (grid.segment.most @ problem.starts_at)[at])
        shared = enters & np.isin(flows.station, problem.mid_sources)
        each = np.repeat(hours, problem.size, axis=1)
        add_rows("stations.no_merging", shared, flows.station, each, 1 / np.maximum(fastest, 1e-4))


class FlowClock:
    """Finds hours for the phase changes that an optimum places only in a period.

    It follows the flows downstream, as if each source pumped steadily through each period.
    """

    def __init__(self, flows: FlowColumns, values: Floats) -> None:
        self._flows, self._volumes = flows, np.maximum(values[: flows.count], 0.0)
        self._problem: TreeProblem = flows.routing.problem
        self._flowed: dict[int, tuple[Floats, Floats]] = {}  # by segment: hours, and the volume by each

    def read(self) -> tuple[Floats, Traffic]:
        ends = np.concatenate([self._station(station) for station in range(self._problem.size)])
        marks = self._flows.grid.marks
        hours = np.unique(np.linspace(marks[:-1], marks[1:], 4))
        flowed = np.zeros((len(hours), len(self._problem.pipes)))
        for segment, curve in self._flowed.items():
            flowed[:, segment] = np.interp(hours, *curve)
        return ends, Traffic(hours, flowed)

    def _station(self, station: int) -> Floats:
        """A stint is one phase's part of one period."""
        flows, marks = self._flows, self._flows.grid.marks
        phases = np.flatnonzero(flows.routing.station == station)
        started = phases[flows.started(phases)]
        counts = flows.last_period[started] - flows.first_period[started] + 1
        offset = np.cumsum(counts) - counts - flows.first_period[started]
        period = np.arange(counts.sum()) - np.repeat(offset, counts)
        own = np.flatnonzero(flows.station == station)
        stint, volumes, kind = (
            offset[flows.phase[own] - phases[0]] + flows.period[own],
            self._volumes[own],
            flows.kind[own],
        )
        arrived = totals(stint, volumes * (kind != INJECT), len(period))
        injected = totals(stint, volumes * (kind == INJECT), len(period))

        # Progress is what arrives, and a little of what is injected, which places stints with no arrival.
        effort = injected + 1e-9
        progress = (
            arrived + _LITTLE * np.diff(marks)[period] * effort / totals(period, effort, len(marks))[period]
        )
        feed_hours, fed = self._flowed.get(self._problem.feed[station], (marks, np.zeros_like(marks)))
        clock, reached = fed + _LITTLE * feed_hours, np.cumsum([0.0, *progress])
        hours = np.clip(np.interp(reached[1:], clock, feed_hours), marks[period], marks[period + 1] - 1e-6)
        knots = np.union1d(hours, feed_hours)
        for segment in self._problem.onward[station]:
            sent = np.cumsum([0.0, *totals(stint, volumes * (flows.segment[own] == segment), len(period))])
            self._flowed[segment] = knots, np.interp(np.interp(knots, feed_hours, clock), reached, sent)
        ends = np.full(len(phases), np.inf)
        ends[: len(started) - 1] = hours[np.cumsum(counts)[:-1] - 1]
        return ends
