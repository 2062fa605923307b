"""How liftings miss their forecast, and how far they have missed at this site.

A row with an error of its own misses as a whole. The other rows of a tank miss day by day, however they are
cut, and share one bias that lasts.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from math import ceil, copysign, sqrt
from statistics import median
from typing import NamedTuple

from pipesched._domain.case import Case
from pipesched._domain.parts import Demand, Forecast, ForecastError, Pair

DAY = 24.0
# An estimate starts from the line's figure, and that from the assumed one, as if from so many misses.
_PRIOR_WEIGHT = 10
# A miss beyond both is more likely a mistyped gauge, and is cut down to the larger.
_WILD_SHARE, _WILD_TIMES_MEDIAN = 0.25, 6.0
_FEWEST_FOR_MEDIAN = 5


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


def draws_of(case: Case, pair: Pair) -> list[Draw]:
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
