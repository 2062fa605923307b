"""What to keep at each end of a tank, so that forecasts may miss until a new plan's batch can come."""

from collections import defaultdict
from collections.abc import Mapping
from heapq import heappop, heappush
from math import inf, sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pipesched._domain.case import Case
from pipesched._domain.parts import Pair, Segment
from pipesched._forecast.errors import DAY, Draw, draws_of, forecast_between

_MOST_OF_A_TANK = 0.5  # of the room between heel and capacity; the rest is for the batches
_WINDOWS = 100


class Reserve(NamedTuple):
    above_heel: float
    under_capacity: float


def reserves(case: Case, service_level: float | None = None) -> Mapping[Pair, Reserve]:
    """For every tank. `service_level` is the chance that a reserve lasts; by default the case's.

    A miss adds up until the next plan sees it, a day later, and until that plan's batch has come.
    """
    level = case.forecast.service_level if service_level is None else service_level
    if not 0 <= level < 1:
        raise ValueError(f"A service level is at least 0 and below 1, not {level:g}.")
    deviations = NormalDist().inv_cdf(max(level, 0.5))
    found = dict.fromkeys(case.tanks, Reserve(0.0, 0.0))
    for pair, refill in refill_hours(case).items():
        tank, draws = case.tanks[pair], draws_of(case, pair)
        low = deviations * _largest_deviation(draws, DAY + refill + tank.settling_hours, case.horizon)
        high = deviations * _largest_deviation(draws, DAY + refill, case.horizon)
        high = high if tank.capacity < inf else 0.0
        most = _MOST_OF_A_TANK * max(0.0, tank.capacity - tank.minimum)
        share = most / (low + high) if low + high > most else 1.0
        found[pair] = Reserve(share * low, share * high)
    return found


def _largest_deviation(draws: list[Draw], hours: float, horizon: float) -> float:
    """The standard deviation of what is lifted in so many hours, at the time when it is largest."""
    opens = np.linspace(0.0, max(0.0, horizon - hours), _WINDOWS)
    own, common = np.zeros(_WINDOWS), np.zeros(_WINDOWS)
    for draw in draws:
        start, end, volume = np.array(draw.liftings).T[:, :, None]
        overlap = np.minimum(end, opens + hours + 1e-9) - np.maximum(start, opens)
        shares = np.where(start < end, overlap.clip(0) / np.maximum(end - start, 1e-12), overlap >= 0)
        lifted = (volume * shares).sum(axis=0)
        own += (draw.error * lifted) ** 2
        common += draw.bias * lifted
    return sqrt((own + common**2).max())


def refill_hours(case: Case) -> Mapping[Pair, float]:
    """For each tank that customers lift from: how long a batch takes to come once it is wanted.

    It waits at its source for one batch of every other product, and then runs down the shortest way.
    """
    ordered = {(row.station, row.product) for row in case.demand}
    rates = {pair: forecast_between(case, pair, 0.0, case.horizon + 1e-9) / case.horizon for pair in ordered}
    supplied = {(row.station, row.product) for row in case.supply if row.volume > 0}
    ways = {pair: _shortest_way(case, pair, supplied) for pair in sorted(ordered) if rates[pair] > 0}
    flows: dict[str, float] = defaultdict(float)
    carried: dict[str, set[str]] = defaultdict(set)
    fed: dict[str, set[str]] = defaultdict(set)  # the segments that each source fills
    for pair, way in ways.items():
        for inlet, segment in way:
            flows[segment.name] += rates[pair]
            carried[inlet].add(pair[1])
            fed[way[0][0]].add(segment.name)

    def pace(inlet: str, segment: Segment, source: str) -> float:
        """What the demand beyond it needs, but a line that is wanted runs at half its limit at least."""
        backward = segment.reverse_max_rate if inlet != segment.inlet else None
        limit = min(segment.max_rate if backward is None else backward, case.sources[source].max_rate)
        return min(limit, max(flows[segment.name], limit / 2 if limit < inf else 0.0))

    hours = {}
    for pair, way in ways.items():
        if pair not in case.tanks:
            continue
        if not way:
            leads = (route.lead_hours for route in case.routes.values() if route.destination == pair[0])
            hours[pair] = min(leads, default=0.0)
            continue
        source = way[0][0]
        paces = [pace(inlet, segment, source) for inlet, segment in way]
        # A line holds about one round of its products.
        batch = sum(case.segments[name].volume for name in sorted(fed[source])) / len(carried[source])
        others = sum(
            max(batch, case.products[name].min_batch) for name in sorted(carried[source] - {pair[1]})
        )
        running = sum(segment.volume / rate for (_, segment), rate in zip(way, paces, strict=True) if rate)
        hours[pair] = min(case.horizon, others / paces[0] + running if min(paces) > 0 else inf)
    return hours


def _shortest_way(case: Case, pair: Pair, supplied: set[Pair]) -> list[tuple[str, Segment]]:
    """By volume, as (inlet, segment), from a source that is supplied with the product, or else stores it."""
    station, product = pair
    ways: dict[str, list[tuple[str, Segment]]] = {}
    queue: list[tuple[float, str, str]] = [(0.0, station, "")]
    while queue:
        volume, here, through = heappop(queue)
        if here in ways:
            continue
        pipe = case.segments.get(through)
        ways[here] = [(here, pipe), *ways[pipe.other_end(here)]] if pipe else []
        for segment in case.network.arriving(here):
            heappush(queue, (volume + segment.volume, segment.other_end(here), segment.name))
    sources = [name for name in ways if name in case.sources and name != station]
    having = [name for name in sources if (name, product) in supplied]
    having = having or [name for name in sources if (name, product) in case.tanks]
    return ways[having[0]] if having and station in case.depots else []
