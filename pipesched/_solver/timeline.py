"""The horizon cut into periods at marks, so that each period has one set of limits and prices.

This is the paper's idea of event intervals. Stock is counted in slots: slot 2k is the instant of mark k,
and slot 2k + 1 the period after it.
"""

from bisect import bisect, insort
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np

from pipesched._domain.case import SECOND, instant
from pipesched._domain.parts import Depot, Segment, Source
from pipesched._solver.problem import Floats, Ints, Problem, Ramps


@dataclass(frozen=True)
class RateLimits:
    """By period and asset. Both are 0 for an asset that cannot run."""

    least: Floats
    most: Floats


@dataclass(frozen=True)
class Curves:
    """Volumes over time, by account.

    What falls between two marks is split into a steady rate and an uneven rest, so that the rest can be
    counted at whichever end of the period is the safe one.
    """

    jump: Floats  # by mark
    rate: Floats  # by period
    uneven: Floats  # by period
    total: Floats  # by mark, its jump included


@dataclass(frozen=True)
class Load:
    """One product on one of a route's days. It leaves as the day starts, and so arrives soonest."""

    route: str
    trip: int  # loads of one trip share its limit
    product: int
    origin: int  # accounts
    destination: int
    departs: float
    arrives: float
    most: float
    price: float


class Timeline:
    def __init__(self, problem: Problem, marks: Iterable[float]) -> None:
        self.problem, case = problem, problem.case
        self.marks: Floats = np.array(sorted({0.0, problem.horizon, *marks}))
        self.lengths: Floats = np.diff(self.marks)
        self.periods = len(self.lengths)
        self.middles: Floats = self.marks[:-1] + self.lengths / 2
        self.source = self._limits([case.sources.get(name) for name in problem.stations], np.inf)
        supply = self.source.most.sum(axis=1, keepdims=True)  # stands in for "no limit"
        self.depot = self._limits([case.depots.get(name) for name in problem.stations], supply)
        arcs = [problem.segments[a // 2] if a in problem.arcs else None for a in range(len(problem.inlet))]
        self.arc = self._limits(arcs, supply)
        self.price: Floats = np.zeros((self.periods, len(problem.accounts)))
        for number, row in enumerate(problem.accounts):
            if row.pair[0] in case.sources:
                prices = [case.pumping_cost(*row.pair, hour) for hour in self.middles]
                self.price[:, number] = np.array(prices) * problem.unit / problem.coin
        self.demand, self.supply, self.arrivals, self.settling = (
            self._curves([getattr(account, name) for account in problem.accounts])
            for name in ("demand", "supply", "arrivals", "settling")
        )
        self.penalty: Floats = np.zeros((len(problem.accounts), self.periods + 1))  # for a unit of backlog
        for number, row in enumerate(problem.accounts):
            for hour, penalty in row.penalties.items():
                self.penalty[number, self.mark_before(hour)] += penalty
        self.loads = list_loads(problem)
        self.day: Ints = ((self.middles + case.carried.hours_into_day) // 24).astype(np.int64)

    def mark_before(self, hour: float) -> int:
        return int(np.searchsorted(self.marks, hour + SECOND / 2)) - 1

    def mark_after(self, hour: float) -> int:
        """One more than the last, for an hour past the horizon."""
        return int(np.searchsorted(self.marks, hour - SECOND / 2))

    @cached_property
    def delivery_sizes(self) -> Floats:
        """By period and station: the least and the greatest delivery."""
        problem = self.problem
        sizes = np.tile([0.0, np.inf], (self.periods, len(problem.stations), 1))
        for j, name in enumerate(problem.stations):
            if name in problem.case.depots:
                sizes[:, j] = [problem.case.delivery_limits(name, hour) for hour in self.middles]
        return np.asarray(sizes / problem.unit)

    @cached_property
    def top_rate(self) -> Floats:
        """By arc: the most that it can carry at any time, with one source feeding it."""
        problem, limits = self.problem, self.arc.most.max(axis=0)
        rates = np.minimum(limits, self.source.most.max(axis=0)[problem.inlet])
        for _ in problem.segments:
            for arc in problem.arcs:
                rates[arc] = min(limits[arc], max(rates[[arc, *problem.feeders(arc)]]))
        return np.asarray(rates)

    def _limits(
        self, assets: Sequence[Segment | Source | Depot | None], ceiling: Floats | float
    ) -> RateLimits:
        case = self.problem.case
        spells = [0.0, *case.event_hours(), case.horizon]  # in which no limit changes
        rates = np.array(
            [
                [
                    case.rate_limits(asset, *spell, reverse=number % 2 == 1) if asset else (0.0, 0.0)
                    for number, asset in enumerate(assets)
                ]
                for spell in pairwise(spells)
            ]
        )[np.searchsorted(spells, self.middles) - 1]
        least, most = (
            rates[..., 0] / self.problem.unit,
            np.minimum(rates[..., 1] / self.problem.unit, ceiling),
        )
        runs = least <= most
        return RateLimits(least * runs, most * runs)

    def _curves(self, ramps: list[Ramps]) -> Curves:
        jump, total = np.zeros((2, len(ramps), self.periods + 1))
        rate = np.zeros((len(ramps), self.periods))
        for number, rows in enumerate(ramps):
            if rows.rows:
                hours = np.union1d(self.marks, list(rows.hours))
                volumes, places = rows.by_slot(hours), np.searchsorted(hours, self.marks)
                jump[number], total[number] = volumes[2 * places], np.cumsum(volumes)[2 * places]
                rate[number] = np.minimum.reduceat(volumes[1::2] / np.diff(hours), places[:-1])
        uneven = np.diff(total, axis=1) - jump[:, 1:] - rate * self.lengths
        return Curves(jump, rate, np.where(uneven > 1e-9, uneven, 0.0), total)


def fine_timeline(problem: Problem, also: Iterable[float] = ()) -> Timeline:
    """A mark wherever anything changes, and each day. Of very many due times only some get one."""
    case, horizon = problem.case, problem.horizon
    trips = [hour for load in list_loads(problem) for hour in (load.departs, load.arrives)]
    marks = thin(
        [0.0, horizon],
        map(instant, [*case.event_hours(), case.closing_hour or 0.0, *trips, *also]),
        SECOND / 2,
    )
    wishes, most = busiest_hours(problem), max(100.0, horizon / 6)
    marks = thin(marks, wishes, horizon / most if len(wishes) > most else SECOND / 2)
    days = np.arange(24 - case.carried.hours_into_day, horizon, 24)
    return Timeline(problem, thin(marks, map(instant, days.tolist()), SECOND / 2))


def list_loads(problem: Problem) -> list[Load]:
    loads, carried, trip = [], problem.case.carried, 0
    for name, route in sorted(problem.case.routes.items()):
        ends = problem.account_of[[problem.station_number[at] for at in (route.origin, route.destination)]]
        price = route.cost * problem.unit / problem.coin
        for day in range(ceil((problem.horizon + carried.hours_into_day) / 24) + 1):
            departs, trip = max(0.0, 24 * day - carried.hours_into_day), trip + 1
            arrives = departs + route.lead_hours
            most = (route.max_per_day - (0.0 if day else carried.shipped_today.get(name, 0.0))) / problem.unit
            loads += [
                Load(name, trip, product, origin, destination, departs, arrives, most, price)
                for product, (origin, destination) in enumerate(ends.T.tolist())
                if min(origin, destination) >= 0 and most > 0 and arrives <= problem.horizon + SECOND / 100
                if problem.accounts[origin].has_stock and problem.accounts[destination].takes
            ]
    return loads


def busiest_hours(problem: Problem) -> list[float]:
    """When orders and supply start or end, those that bear on the most accounts first."""
    counts = Counter(
        hour
        for row in problem.accounts
        for hour in sorted({*row.demand.hours, *row.supply.hours, *row.arrivals.hours, *row.penalties})
    )
    return sorted(counts, key=lambda hour: (-counts[hour], hour))


def thin(marks: list[float], wishes: Iterable[float], gap: float) -> list[float]:
    """Add each wish that lies more than a gap from every mark so far."""
    marks = list(marks)
    for hour in wishes:
        place = bisect(marks, hour)
        if 0 < place < len(marks) and min(hour - marks[place - 1], marks[place] - hour) > gap * 0.999:
            insort(marks, hour)
    return marks
