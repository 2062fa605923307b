"""What new gauges say about the forecasts that the plans before them rested on."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import takewhile

from pipesched._domain.parts import Pair
from pipesched._forecast import Miss, forecast_between
from pipesched._replan.records import Drift, Edition, Reading

# Over less, the hour at which a truck came counts for more than the forecast. Over more, plans are forgotten.
_SHORTEST, _LONGEST = timedelta(hours=12), timedelta(days=7)


def misses_of(drift: Drift | None, editions: Sequence[Edition]) -> tuple[Miss, ...]:
    """`editions` are the plan in force, its parent, and so on."""
    if drift is None or not editions:
        return ()
    case, found = editions[0].case, []
    supplied = {(row.station, row.product) for row in case.supply if row.end > 0}
    for gauge in drift.tanks:
        pair, end = (gauge.station, gauge.product), gauge.measured_at
        last, tank = _reading(editions[0], pair), case.tanks.get(pair)
        if last is None or tank is None or last.contents[0][1] == gauge.measured:
            continue
        if pair in supplied or gauge.planned <= tank.minimum + 10 * case.tolerance:
            continue  # the level then tells of more, or less, than the liftings
        start = _taken_at(last, editions)
        if _SHORTEST <= end - start <= _LONGEST and (forecast := _forecast(pair, start, end, editions)):
            hours = (end - start) / timedelta(hours=1)
            found.append(Miss(*pair, end, hours, forecast, gauge.planned - gauge.measured))
    return tuple(found)


def _reading(edition: Edition, pair: Pair) -> Reading | None:
    tanks = (row for row in edition.ledger.readings if row.table == "tanks")
    return next((row for row in tanks if (row.place, row.contents[0][0]) == pair), None)


def _taken_at(reading: Reading, editions: Sequence[Edition]) -> datetime:
    """One with no time was taken when it first stood in the table."""
    if reading.measured_at:
        return max(reading.measured_at, editions[-1].case.start)
    *_, first = takewhile(lambda edition: reading in edition.ledger.readings, editions)
    return first.case.start


def _forecast(pair: Pair, start: datetime, end: datetime, editions: Sequence[Edition]) -> float:
    """Each hour by the plan that ran in it."""
    volume = 0.0
    for case in (edition.case for edition in editions):
        if (since := max(start, case.start)) < end:
            volume += forecast_between(case, pair, case.hour_of(since), case.hour_of(end))
            end = since
    return volume
