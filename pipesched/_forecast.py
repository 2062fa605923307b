"""Uncertain demand: how far forecasts miss, what to keep in reserve for that, and the risk that is left.

There is one model of a miss. A row with an error of its own misses as a whole. The other rows of a tank miss
day by day, however they are cut, and share one bias that lasts. `estimated` fits the model to a site's
gauges, `reserves` takes its variance, and `tank_risk` draws from it while the plan stays as it is.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from heapq import heappop, heappush
from itertools import pairwise
from math import ceil, copysign, inf, sqrt
from statistics import NormalDist, median
from typing import NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Demand, Forecast, ForecastError, Pair, Segment, Spread, Supply

DAY = 24.0
# An estimate starts from the line's figure, and that from the assumed one, as if from so many misses.
_PRIOR_WEIGHT = 10
# A miss beyond both is more likely a mistyped gauge, and is cut down to the larger.
_WILD_SHARE, _WILD_TIMES_MEDIAN = 0.25, 6.0
_FEWEST_FOR_MEDIAN = 5

_MOST_OF_A_TANK = 0.5  # of the room between heel and capacity; the rest is for the batches
_WINDOWS = 100

Array = NDArray[np.float64]

SAMPLES = 2000
BAND = 0.9  # the share of the samples that lie in the band at each hour
_MOST_CELLS = 10_000_000  # of samples by periods; a plan of many months gets fewer samples


class Lifting(NamedTuple):
    """Demand inside the horizon: lifted evenly, or at once where the hours are equal."""

    start: float
    end: float
    volume: float


class Draw(NamedTuple):
    """Liftings that miss by one and the same share."""

    liftings: list[Lifting]
    error: float  # the standard deviation of their own part of that share
    bias: float  # and of the part that the tank's draws have in common


def _draws_of(case: Case, pair: Pair) -> list[Draw]:
    usual = case.forecast.error_of(pair)
    draws, days = [], defaultdict(list)
    for row in case.demand:
        if (row.station, row.product) != pair or not (lifting := _inside(row, 0.0, case.horizon)):
            continue
        if row.forecast_error is not None:
            draws.append(Draw([lifting], row.forecast_error, 0.0))
        else:
            for day, part in _by_day(lifting):
                days[day].append(part)
    return draws + [Draw(days[day], usual.daily, usual.bias) for day in sorted(days)]


def forecast_between(case: Case, pair: Pair, start: float, end: float) -> float:
    """An order due at `start` counts, and one due at `end` does not: a gauge comes before it."""
    rows = (row for row in case.demand if (row.station, row.product) == pair and row.start < end)
    return sum(lifting.volume for row in rows if (lifting := _inside(row, start, end)))


def _inside(row: Demand, start: float, end: float) -> Lifting | None:
    first, last = max(row.start, start), min(row.due, end)
    if row.volume <= 0 or first > last or (first == last and row.start < row.due):
        return None
    return Lifting(first, last, row.volume * ((last - first) / (row.due - row.start) if first < last else 1))


def _by_day(lifting: Lifting) -> Iterator[tuple[int, Lifting]]:
    start, end, volume = lifting
    if start == end:
        yield ceil(end / DAY), lifting
        return
    for day in range(int(start // DAY) + 1, ceil(end / DAY) + 1):
        first, last = max(start, DAY * (day - 1)), min(end, DAY * day)
        yield day, Lifting(first, last, volume * (last - first) / (end - start))


@dataclass(frozen=True)
class Miss:
    """How far a tank's liftings lay from their forecast between two gauges."""

    station: str
    product: str
    measured_at: datetime  # the later gauge
    hours: float
    forecast: float
    excess: float  # lifted beyond the forecast; below zero for less


def estimated(forecast: Forecast, misses: Iterable[Miss]) -> Forecast:
    """The errors that past misses show, unless the case states its own."""
    known = [miss for miss in misses if miss.forecast > 0]
    if forecast.usual.basis == "stated" or not known:
        return forecast
    by_tank: dict[Pair, list[Miss]] = defaultdict(list)
    for miss in known:
        by_tank[miss.station, miss.product].append(miss)
    own = {pair: _variances(_tamed(by_tank[pair], known)) for pair in sorted(by_tank)}
    assumed = _Variances(forecast.usual.daily**2, forecast.usual.bias**2, _PRIOR_WEIGHT)
    line = _pooled([assumed, *own.values()])
    prior = line._replace(weight=_PRIOR_WEIGHT)
    by_pair = {pair: _pooled([prior, variances]).error(variances.weight) for pair, variances in own.items()}
    return replace(forecast, usual=line.error(0), by_tank=by_pair)


def _tamed(misses: Sequence[Miss], of_line: Sequence[Miss]) -> list[Miss]:
    peers = misses if len(misses) >= _FEWEST_FOR_MEDIAN else of_line
    wild = max(_WILD_SHARE, _WILD_TIMES_MEDIAN * median(abs(row.excess) / row.forecast for row in peers))
    return [
        replace(row, excess=copysign(min(abs(row.excess), wild * row.forecast), row.excess)) for row in misses
    ]


class _Variances(NamedTuple):
    daily: float
    bias: float  # may be below zero, so that pooling many tanks finds none where there is none
    weight: int

    def error(self, gauges: int) -> ForecastError:
        daily, bias = max(0.0, self.daily + min(0.0, self.bias)), max(0.0, self.bias)
        return ForecastError(round(sqrt(daily), 4), round(sqrt(bias), 4), "estimated", gauges)


def _variances(misses: Sequence[Miss]) -> _Variances:
    """By moments: only the bias is common to two different misses. Large forecasts weigh most."""
    squares, sizes = sum(miss.excess**2 for miss in misses), sum(miss.forecast**2 for miss in misses)
    across = sum(miss.forecast for miss in misses) ** 2 - sizes
    common = (sum(miss.excess for miss in misses) ** 2 - squares) / across if across > sizes / 2 else 0.0
    by_days = sum(miss.forecast**2 / max(1.0, miss.hours / DAY) for miss in misses)
    return _Variances((squares - common * sizes) / by_days, common, len(misses))


def _pooled(parts: Sequence[_Variances]) -> _Variances:
    weight = sum(part.weight for part in parts)
    daily = sum(part.daily * part.weight for part in parts)
    return _Variances(daily / weight, sum(part.bias * part.weight for part in parts) / weight, weight)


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
        tank, draws = case.tanks[pair], _draws_of(case, pair)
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


@dataclass(frozen=True, eq=False)
class TankRisk:
    """Each array has a value for each of `hours`. An hour stands twice where the stock jumps."""

    hours: Array
    low: Array  # the band of the level less what is owed, which may pass the heel and the capacity
    high: Array
    dry: Array  # the chance that customers have had to wait by then
    overflow: Array  # the chance that a receipt has found no room by then

    def chances_by(self, hour: float) -> tuple[float, float]:
        """Of running dry, and of overflowing."""
        last = max(0, int(np.searchsorted(self.hours, instant(hour), side="right")) - 1)
        return float(self.dry[last]), float(self.overflow[last])


def tank_risk(
    case: Case,
    pair: Pair,
    received: Sequence[Spread],
    given: Sequence[Spread],
    *,
    since: float = 0.0,
    marks: Iterable[float] = (),
    seed: int = 0,
) -> TankRisk | None:
    """None where the tank's demand is certain. The chances count from `since`, and are exact at `marks`."""
    tank, draws = case.tanks[pair], _draws_of(case, pair)
    if not any(draw.error or draw.bias for draw in draws):
        return None
    offered, unsettled = _of(pair, case.supply), _of(pair, case.carried.settling)
    wait = tank.settling_hours
    freed = [*unsettled, *((start + wait, end + wait, volume) for start, end, volume in received)]
    liftings = [lifting for draw in draws for lifting in draw.liftings]
    periods = _Periods(case.horizon, [*received, *given, *offered, *freed, *liftings], [since, *marks])
    ordered = _sampled(draws, periods, np.random.default_rng([seed, crc32(repr(pair).encode())]))

    owed, arrived = case.backlog.get(pair, 0.0), periods.totals(received)
    net = tank.level - owed + arrived - periods.totals(given) - ordered
    slack, counted = 10 * case.tolerance, periods.starts >= instant(since)
    over = net > tank.capacity + slack  # whatever supply is turned away
    over[:, 1:] |= over[:, :-1] & (periods.starts < periods.ends)[1:]
    over &= counted & (np.diff(arrived, prepend=0.0) > 0)
    if offered:
        supply = periods.totals(offered)
        room = (tank.capacity - np.maximum.accumulate(net[:, ::-1], axis=1)[:, ::-1]).clip(0)
        net += supply + np.minimum.accumulate(room - supply, axis=1).clip(max=0)
    floor = tank.minimum + sum(_from_now(row) for row in unsettled) + arrived - periods.totals(freed)
    dry = (net < floor - slack) & (ordered + owed > slack) & counted

    net.sort(axis=0)
    outside = int(len(net) * (1 - BAND) / 2)
    return TankRisk(periods.ends, net[outside].copy(), net[-1 - outside].copy(), _ever(dry), _ever(over))


class _Periods:
    """The spans in which every rate is steady, and between them each instant at which something jumps."""

    def __init__(self, horizon: float, rows: Sequence[Spread], marks: Iterable[float]) -> None:
        times = {0.0, horizon, *marks, *(hour for row in rows for hour in row[:2])}
        hours = sorted({hour for hour in map(instant, times) if 0 <= hour <= instant(horizon)})
        jumps = {0.0, *(instant(row[0]) for row in rows if instant(row[1]) <= instant(row[0]))}
        spans = [*pairwise(hours), *((hour, hour) for hour in hours if hour in jumps)]
        self.starts, self.ends = np.array(sorted(spans)).T

    def volumes(self, rows: Iterable[Spread]) -> Array:
        found = np.zeros(len(self.ends))
        for row in rows:
            start, end, volume = instant(row[0]), instant(row[1]), row[2]
            inside = slice(self.starts.searchsorted(start), self.ends.searchsorted(end, side="right"))
            lengths = self.ends[inside] - self.starts[inside]
            found[inside] += volume * lengths / (end - start) if start < end else volume
        return found

    def totals(self, rows: Iterable[Spread]) -> Array:
        return self.volumes(rows).cumsum()


def _sampled(draws: Sequence[Draw], periods: _Periods, rng: np.random.Generator) -> Array:
    """For each sample, what has been ordered by the end of each period."""
    samples = max(200, min(SAMPLES, _MOST_CELLS // len(periods.ends)))
    ordered, common = np.zeros((len(periods.ends), samples)), rng.standard_normal(samples)
    for draw in draws:
        factors = (1 + draw.error * rng.standard_normal(samples) + draw.bias * common).clip(0)
        volumes = periods.volumes(draw.liftings)
        touched = volumes.nonzero()
        ordered[touched] += np.outer(volumes[touched], factors)
    return ordered.cumsum(axis=0).T


def _ever(happens: NDArray[np.bool_]) -> Array:
    """The share of the samples in which it has happened by each period."""
    firsts = happens.argmax(axis=1)[happens.any(axis=1)]
    return np.asarray(np.bincount(firsts, minlength=happens.shape[1]).cumsum() / len(happens))


def _of(pair: Pair, rows: Iterable[Supply]) -> list[Spread]:
    return [(row.start, row.end, row.volume) for row in rows if (row.station, row.product) == pair]


def _from_now(row: Spread) -> float:
    start, end, volume = row
    return volume if start >= 0 else volume * max(0.0, end) / (end - start) if end > start else 0.0
