"""A problem on a one-way line or tree, and the grids of periods on which its batches are timed."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np

from pipesched._domain.case import SECOND, Case, instant
from pipesched._solver.problem import Flags, Floats, Ints, Problem
from pipesched._solver.timeline import RateLimits, Timeline, busiest_hours, fine_timeline, thin


class TreeProblem(Problem):
    """Each station has at most one feed, so all batches can keep one order.

    Segments and stations are each numbered downstream. Segment s runs from `upper[s]` to `lower[s]`.
    """

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.size, self.pipes = len(self.stations), range(len(self.segments))
        self.upper, self.lower = self.inlet[::2], self.outlet[::2]
        self.feed = [arcs[0] // 2 if arcs else -1 for arcs in self.arriving]  # by station
        self.onward = [[arc // 2 for arc in arcs] for arcs in self.leaving]
        self.mid_sources = [j for j in self.sources if self.feed[j] >= 0]
        self.starts_at: Flags = np.equal.outer(self.upper, range(self.size))  # by segment and station
        self.below: Flags = np.eye(self.size, dtype=bool)  # [i, j]: j is i, or downstream of it
        for s in reversed(self.pipes):
            self.below[self.upper[s]] |= self.below[self.lower[s]]
        self.leads_to: Flags = self.below[self.lower]  # by segment and station
        self.sold_below: Flags = self.leads_to @ self.accepts  # by segment and product
        self.offered_above: Flags = (self.below & ~np.eye(self.size, dtype=bool)).T @ self.gives
        self.heads = [j for j in self.sources if not self.offered_above[j].any()]
        needs = np.array([*(max(0.0, -account.surplus) for account in self.accounts), 0.0])
        self.needs: Floats = needs[self.account_of] * self.accepts  # by station and product

    def inlet_product(self, segment: int) -> int:
        return self.product_number[self.linefill[segment][0].product]


@dataclass(frozen=True)
class Accrual:
    """Volumes by account. Slot 2k is the instant of mark k, and slot 2k + 1 the period after it."""

    total: Floats  # by the end of each slot
    slowest: Floats  # the lowest rate in each period


class TimeGrid:
    """Periods with their limits, prices and orders. Limits of depots are by the segment that feeds them.

    An exact grid has one set of limits in each period, and wants each order by the mark before it is due. A
    rough one averages the limits, and moves each due time to the nearest mark; with a single period, it
    charges only at the end.
    """

    def __init__(self, problem: TreeProblem, timeline: Timeline, exact: bool) -> None:
        self.problem, self.exact, self.loads = problem, exact, timeline.loads
        self.marks, self.lengths, self.periods = timeline.marks, timeline.lengths, timeline.periods
        self.delivery_sizes = sizes = timeline.delivery_sizes
        self.limits_deliveries = bool(sizes[..., 0].any() or np.isfinite(sizes[..., 1]).any())
        detail = timeline if exact else Timeline(problem, [*self.marks, *problem.case.event_hours()])
        first = np.searchsorted(detail.marks, self.marks[:-1])

        def mean(values: Floats) -> Floats:
            if exact:
                return values
            return np.add.reduceat(values * detail.lengths[:, None], first) / self.lengths[:, None]

        self.source, self.segment, self.depot = (
            RateLimits(mean(limits.least[:, assets]), mean(limits.most[:, assets]))
            for limits, assets in (
                (detail.source, list(range(problem.size))),
                (detail.arc, problem.arcs),
                (detail.depot, problem.lower),
            )
        )
        self.has_least_rates = any(limits.least.any() for limits in (self.source, self.segment, self.depot))
        self.price = mean(detail.price)  # by period and account
        self.demand, supply, self.arrivals = (
            Accrual(
                np.stack([c.total - c.jump, c.total], axis=2).reshape(-1, 2 * self.periods + 2)[:, 1:], c.rate
            )
            for c in (timeline.demand, timeline.supply, timeline.arrivals)
        )
        self.supply = Accrual(supply.total + self.arrivals.total, supply.slowest + self.arrivals.slowest)
        self.penalty, self.due = self._dues()

    def period_at(self, hours: Floats) -> Ints:
        """Hours after the horizon's end fall in one more period."""
        periods = np.searchsorted(self.marks[1:-1], hours, side="right")
        return np.where(hours <= self.marks[-1], periods, self.periods)

    def mark_before(self, hours: Floats) -> Ints:
        return np.searchsorted(self.marks, hours + SECOND / 2) - 1

    def mark_after(self, hours: Floats) -> Ints:
        return np.minimum(np.searchsorted(self.marks, hours - SECOND / 2), self.periods)

    def mark_for(self, hours: Floats) -> Ints:
        """The marks by which what is wanted at some hours must have come."""
        if self.exact:
            return np.maximum(self.mark_before(hours), 0)
        return np.searchsorted((self.marks[1:] + self.marks[:-1]) / 2, hours)

    @cached_property
    def top_rates(self) -> Floats:
        """By period and segment: the most that it can carry, with one source feeding it at a time."""
        problem, rates = self.problem, np.zeros((self.periods, len(self.problem.pipes) + 1))
        for s, station in enumerate(problem.upper):
            fed = np.maximum(rates[:, problem.feed[station]], self.source.most[:, station])
            rates[:, s] = np.minimum(self.segment.most[:, s], fed)
        return rates[:, :-1]

    def _dues(self) -> tuple[Floats, Floats]:
        """By account and mark: the price of a unit of backlog, and the demand that is due by then."""
        penalty, due = np.zeros((2, len(self.problem.accounts), self.periods + 1))
        for number, account in enumerate(self.problem.accounts):
            if account.penalties:
                charged = np.array(sorted(account.penalties))[0 if self.exact or self.periods > 1 else -1 :]
                hours = np.union1d([0.0, *charged], list(account.demand.hours))
                asked = np.cumsum(account.demand.by_slot(hours))[2 * np.searchsorted(hours, charged)]
                marks = self.mark_for(charged)
                np.add.at(penalty[number], marks, [account.penalties[hour] for hour in charged])
                np.maximum.at(due[number], marks, asked)
        return penalty, due


def exact_grid(problem: TreeProblem, in_windows: bool = False) -> TimeGrid:
    """Windows see the days ahead roughly, and would leave too much to the last ones if those were whole."""
    hours = [hour for account in problem.accounts for hour in account.arrivals.hours]
    if in_windows and _has_targets(problem):
        hours += [problem.horizon - early for early in (6, 12, 18, 30, 36, 42, 60)]
    return TimeGrid(problem, fine_timeline(problem, hours), exact=True)


def _has_targets(problem: TreeProblem) -> bool:
    """Then every tank is to be full at once at the end, which long periods make look easier than it is."""
    return any(account.target_penalty for account in problem.accounts)


def rough_grid(problem: TreeProblem, hours: float) -> TimeGrid:
    """Periods of at most some hours, cut at the commonest due times and at outages where that fits."""
    outages = [
        instant(hour)
        for event in problem.case.events
        if event.max_rate is not None
        for hour in (event.start, event.end)
        if 0 < hour < problem.horizon
    ]
    marks = thin([0.0, problem.horizon], busiest_hours(problem), hours / 2)
    marks = thin(marks, outages, hours / 12 if len(outages) < problem.horizon / hours else hours / 2)
    for start, end in list(pairwise(marks)):
        marks += np.linspace(start, end, ceil((end - start) / hours - 0.05) + 1)[1:-1].tolist()
    if _has_targets(problem):
        late = [problem.horizon - hours * share for share in (0.25, 0.5, 1.5)]
        marks = thin(sorted(marks), late, hours / 8)
    return TimeGrid(problem, Timeline(problem, marks), exact=False)
