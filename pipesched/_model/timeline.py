"""The horizon cut into periods at marks, with every limit, price and order by period.

Stock is counted in slots: slot 2k is the instant of mark k, and slot 2k + 1 the period after it.
"""

from bisect import bisect, insort
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import Literal

import numpy as np

from pipesched._domain.case import SECOND, instant
from pipesched._domain.parts import Depot, Segment, Source
from pipesched._model.accounts import Stream
from pipesched._model.arrays import Flags, Floats, Ints
from pipesched._model.problem import Problem
from pipesched._model.trips import Trip, list_trips

# Where an order falls due between two marks: "safe" wants it by the earlier, "lenient" by the later.
Rounding = Literal["safe", "nearest", "lenient"]


@dataclass(frozen=True)
class Limits:
    """Running rates by period and station."""

    least: Floats
    most: Floats


@dataclass(frozen=True)
class Curves:
    """A stream for each account."""

    total: Floats  # by the end of each slot
    slowest: Floats  # its lowest rate in each period

    @property
    def by_slot(self) -> Floats:
        return np.diff(self.total, axis=1, prepend=0.0)


class Timeline:
    def __init__(self, problem: Problem, marks: Iterable[float], rounding: Rounding) -> None:
        self.problem, self.rounding = problem, rounding
        self.marks: Floats = np.array(sorted({0.0, instant(problem.horizon), *marks}))
        self.lengths: Floats = np.diff(self.marks)
        self.periods = len(self.lengths)
        case, names = problem.case, problem.stations[: problem.size]
        self._spells = np.array([0.0, *case.event_hours(), case.horizon])  # in which no limit changes
        self.source = self._limits([case.sources.get(name) for name in names], np.inf)
        supply = self.source.most.sum(axis=1, keepdims=True)  # stands in for "no limit"
        self.segment = self._limits(problem.feeds, supply)
        self.depot = self._limits([case.depots.get(name) for name in names], supply)
        self.has_least_rates = any(limits.least.any() for limits in (self.source, self.segment, self.depot))
        self.price = self._prices()
        self.demand = self._curves([account.demand for account in problem.accounts])
        self.supply = self._curves([account.supply for account in problem.accounts])
        self.firm_supply = self._curves([account.firm_supply for account in problem.accounts])
        self.penalty, self.due = self._dues()

    def period_at(self, hours: Floats) -> Ints:
        """Hours after the horizon's end fall in one more period."""
        periods = np.searchsorted(self.marks, hours, side="right") - 1
        return np.where(hours <= self.marks[-1], np.clip(periods, 0, self.periods - 1), self.periods)

    def mark_before(self, hour: float) -> int:
        return int(np.searchsorted(self.marks, hour + SECOND / 2)) - 1

    def mark_after(self, hour: float) -> int:
        return min(int(np.searchsorted(self.marks, hour - SECOND / 2)), self.periods)

    @cached_property
    def most_flow(self) -> Floats:
        """The most that each segment can carry in each period. Only one source feeds it at a time."""
        problem = self.problem
        sources = self._rates(
            [problem.case.sources.get(name) for name in problem.stations[: problem.size]]
        ).most
        rates = self._rates(problem.feeds).most
        for j in problem.segments:
            rates[:, j] = np.minimum(
                rates[:, j], np.maximum(rates[:, problem.parent[j]], sources[:, problem.parent[j]])
            )
        return np.asarray(self._shares() @ rates * self.lengths[:, None])

    @cached_property
    def delivery_sizes(self) -> tuple[Floats, Floats, Ints]:
        """By period and station: the least and greatest delivery, and how often those have changed."""
        case, middles = self.problem.case, (self.marks[1:] + self.marks[:-1]) / 2
        sizes = np.tile([0.0, np.inf], (self.periods, self.problem.size, 1))
        for j, name in enumerate(self.problem.stations[: self.problem.size]):
            if name in case.depots:
                sizes[:, j] = [case.delivery_limits(name, hour) for hour in middles]
        changes = (sizes != np.concatenate([sizes[:1], sizes[:-1]])).any(axis=2)
        return (
            sizes[..., 0] / self.problem.unit,
            sizes[..., 1] / self.problem.unit,
            np.cumsum(changes, axis=0),
        )

    def _shares(self) -> Floats:
        """How much of each period lies in each spell."""
        overlap = np.minimum(self.marks[1:, None], self._spells[1:])
        overlap = np.maximum(overlap - np.maximum(self.marks[:-1, None], self._spells[:-1]), 0.0)
        if self.rounding == "safe":  # events that start or end between marks do so within a second of one
            return np.asarray(np.eye(overlap.shape[1])[overlap.argmax(axis=1)])
        return np.asarray(overlap / overlap.sum(axis=1, keepdims=True))

    def _limits(self, assets: Sequence[Segment | Source | Depot | None], ceiling: Floats | float) -> Limits:
        shares, rates = self._shares(), self._rates(assets)
        return Limits(shares @ rates.least, np.minimum(shares @ rates.most, ceiling))

    def _rates(self, assets: Sequence[Segment | Source | Depot | None]) -> Limits:
        """By spell."""
        case = self.problem.case
        rates = np.array(
            [
                [case.rate_limits(asset, *spell) if asset else (0.0, 0.0) for asset in assets]
                for spell in pairwise(self._spells)
            ]
        )
        least, most = rates[..., 0] / self.problem.unit, np.minimum(rates[..., 1] / self.problem.unit, 1e6)
        runs: Flags = least <= most
        return Limits(least * runs, most * runs)

    def _prices(self) -> Floats:
        """Pumping costs by period, station and product."""
        problem, shares = self.problem, self._shares()
        prices = np.zeros((self.periods, *problem.gives.shape))
        middles = (self._spells[1:] + self._spells[:-1]) / 2
        for j, p in np.argwhere(problem.gives):
            pair = problem.stations[j], problem.products[p]
            by_spell = np.array([problem.case.pumping_cost(*pair, hour) for hour in middles])
            cheapest = np.where(shares > 0, by_spell, np.inf).min(axis=1)
            prices[:, j, p] = cheapest if self.rounding == "lenient" else shares @ by_spell
        return prices * problem.unit / problem.coin

    def _curves(self, streams: list[Stream]) -> Curves:
        total, slowest = (
            np.zeros((len(streams), 2 * self.periods + 1)),
            np.zeros((len(streams), self.periods)),
        )
        for number, stream in enumerate(streams):
            if stream.rows:
                hours = np.union1d(self.marks, list(stream.hours))
                volumes, places = stream.by_slot(hours), np.searchsorted(hours, self.marks)
                so_far = np.cumsum(volumes)
                total[number, 0::2], total[number, 1::2] = so_far[2 * places], so_far[2 * places[1:] - 1]
                slowest[number] = np.minimum.reduceat(volumes[1::2] / np.diff(hours), places[:-1])
        return Curves(total, slowest)

    def _dues(self) -> tuple[Floats, Floats]:
        """By account and mark: the price of a unit of backlog, and the demand that is due by then."""
        penalty = np.zeros((len(self.problem.accounts), self.periods + 1))
        due = np.zeros_like(penalty)
        for number, account in enumerate(self.problem.accounts):
            if account.penalties:
                charged = np.array(sorted(account.penalties))
                if self.rounding == "lenient":  # only the last in each period
                    charged = charged[np.diff(self._round(charged), append=-1) != 0]
                hours = np.union1d([0.0, *charged], list(account.demand.hours))
                asked = np.cumsum(account.demand.by_slot(hours))[2 * np.searchsorted(hours, charged)]
                np.add.at(
                    penalty[number], self._round(charged), [account.penalties[hour] for hour in charged]
                )
                np.maximum.at(due[number], self._round(charged), asked)
        return penalty, due

    def _round(self, hours: Floats) -> Ints:
        if self.rounding == "nearest":
            return np.searchsorted((self.marks[1:] + self.marks[:-1]) / 2, hours)
        if self.rounding == "safe":
            return np.searchsorted(self.marks, hours, side="right") - 1
        return np.searchsorted(self.marks, hours)


def fine_timeline(problem: Problem) -> Timeline:
    """A mark wherever anything changes. Of very many due times only some get one, on the safe side."""
    trips: list[Trip] = list_trips(problem)
    fixed = [*problem.case.event_hours(), *(hour for trip in trips for hour in (trip.departs, trip.arrives))]
    firm = [hour for account in problem.accounts for hour in account.firm_supply.hours]
    marks = _thin([0.0, instant(problem.horizon)], map(instant, fixed), SECOND / 2)
    wishes, most = [*firm, *_busiest_hours(problem)], max(100.0, problem.horizon / 6)
    return Timeline(
        problem, _thin(marks, wishes, problem.horizon / most if len(wishes) > most else 0.0), "safe"
    )


def coarse_timeline(problem: Problem, hours: float, rounding: Rounding = "nearest") -> Timeline:
    """Periods of at most some hours, cut at the commonest due times and at outages where that fits."""
    outages = [
        instant(hour)
        for event in problem.case.events
        if event.max_rate is not None
        for hour in (event.start, event.end)
        if 0 < hour < problem.horizon
    ]
    marks = _thin([0.0, instant(problem.horizon)], _busiest_hours(problem), hours / 2)
    marks = _thin(marks, outages, hours / 12 if len(outages) < problem.horizon / hours else hours / 2)
    for start, end in list(pairwise(marks)):
        marks += np.linspace(start, end, ceil((end - start) / hours - 0.05) + 1)[1:-1].tolist()
    if rounding == "nearest" and any(account.target_penalty for account in problem.accounts):
        # Every tank is to be full at once at the end, which long periods make look easier than it is.
        marks = _thin(
            sorted(marks), [problem.horizon - hours * share for share in (0.25, 0.5, 1.5)], hours / 8
        )
    return Timeline(problem, marks, rounding)


def _busiest_hours(problem: Problem) -> list[float]:
    """When orders and supply start or end, those that bear on the most accounts first."""
    counts = Counter(
        hour
        for row in problem.accounts
        for hour in sorted({*row.demand.hours, *row.supply.hours, *row.penalties})
    )
    return sorted(counts, key=lambda hour: (-counts[hour], hour))


def _thin(marks: list[float], wishes: Iterable[float], gap: float) -> list[float]:
    """Add each wish that lies more than a gap from every mark so far."""
    marks = list(marks)
    for hour in wishes:
        place = bisect(marks, hour)
        if 0 < place < len(marks) and min(hour - marks[place - 1], marks[place] - hour) > gap * 0.999:
            insort(marks, hour)
    return marks
