"""The set E: events cut the horizon into intervals, and every limit and price has one value in each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

from pipesched._domain.case import Case
from pipesched._domain.parts import Depot, Pair, Segment

Limits = tuple[float, float]  # least, greatest


@dataclass(frozen=True)
class Interval:
    """Two intervals are equal when their limits and prices are."""

    start: float = field(compare=False)
    end: float = field(compare=False)
    rates: Mapping[str, Limits]  # vb, by source
    delivery_sizes: Mapping[str, Limits]  # Dmin and Dmax, by depot
    prices: Mapping[Pair, float]  # cin
    shut: frozenset[Segment | Depot]

    @property
    def hours(self) -> float:
        return self.end - self.start


def cut_horizon(case: Case) -> list[Interval]:
    intervals: list[Interval] = []
    for start, end in pairwise([0.0, *case.event_hours(), case.horizon]):
        interval = _interval(case, start, end)
        if intervals and intervals[-1] == interval:
            interval = replace(intervals.pop(), end=end)
        intervals.append(interval)
    return intervals


def sources_of(case: Case) -> list[str]:
    return [name for name in case.network.stations if name in case.sources and case.network.onward(name)]


def depots_of(case: Case) -> list[str]:
    return [name for name in case.network.stations if name in case.depots and case.network.feed(name)]


def fed_by(case: Case, source: str) -> Iterator[tuple[Segment | Depot, bool]]:
    """Each segment and depot below a source, and whether it must carry all that the source injects."""
    below = case.network.below(source)
    depots = [case.depots[station] for station in below if station in case.depots]
    whole = True
    for station in below:
        if segment := case.network.feed(station):
            yield segment, whole
        whole = whole and station not in case.depots
    for depot in depots:
        yield depot, len(depots) == 1


def _interval(case: Case, start: float, end: float) -> Interval:
    middle, sources, depots = (start + end) / 2, sources_of(case), depots_of(case)
    assets: list[Segment | Depot] = [*case.segments.values(), *(case.depots[name] for name in depots)]
    return Interval(
        start,
        end,
        rates={source: _pumping_rates(case, source, start, end) for source in sources},
        delivery_sizes={depot: case.delivery_limits(depot, middle) for depot in depots},
        prices={(s, p): case.pumping_cost(s, p, middle) for s in sources for p in case.products},
        shut=frozenset(asset for asset in assets if _usable([case.rate_limits(asset, start, end)])[1] == 0),
    )


def _pumping_rates(case: Case, source: str, start: float, end: float) -> Limits:
    assets = [asset for asset, whole in fed_by(case, source) if whole]
    own = case.rate_limits(case.sources[source], start, end)
    return _usable([own, *(case.rate_limits(asset, start, end) for asset in assets)])


def _usable(limits: list[Limits]) -> Limits:
    least, most = max(least for least, _ in limits), min(most for _, most in limits)
    return (least, most) if least <= most else (0.0, 0.0)
