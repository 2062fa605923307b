"""A tank under many samples of demand, while the plan's receipts and injections stay as they are."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Pair, Supply
from pipesched._forecast.errors import Draw, draws_of

Spread = tuple[float, float, float]  # start, end, volume: evenly, or at once where the hours are equal
Array = NDArray[np.float64]

SAMPLES = 2000
BAND = 0.9  # the share of the samples that lie in the band at each hour
_MOST_CELLS = 10_000_000  # of samples by periods; a plan of many months gets fewer samples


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
    tank, draws = case.tanks[pair], draws_of(case, pair)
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
