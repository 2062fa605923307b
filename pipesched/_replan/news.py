"""What one case knows that the case before it did not: other orders, supply and outages."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from math import inf

import numpy as np

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Pair
from pipesched._replan.records import News

_Ramp = tuple[Pair, float, float, float]  # start, end and volume; the old case's volumes are negative


def find_news(old: Case, new: Case, start: float, end: float) -> tuple[News, ...]:
    """Between two of the new case's hours."""
    shift = new.hour_of(old.start)
    sides = ((old, shift, -1), (new, 0.0, 1))
    orders = [
        ((row.station, row.product), row.start + by, row.due + by, sign * row.volume)
        for case, by, sign in sides
        for row in case.demand
    ]
    supply = [
        ((row.station, row.product), row.start + by, row.end + by, sign * row.volume)
        for case, by, sign in sides
        for row in case.supply
        if row.end > 0  # stock that is there from the beginning is state, not news
    ]
    return (
        *_outages(old, new, start, end),
        *(News("orders", *row) for row in _largest_gaps(new, orders, start, end)),
        *(News("supply", *row) for row in _largest_gaps(new, supply, start, end)),
    )


def _outages(old: Case, new: Case, start: float, end: float) -> Iterator[News]:
    def inside(case: Case) -> dict[tuple[str, float, int, int], tuple[datetime, datetime | None]]:
        shift = new.hour_of(case.start)
        return {
            (
                e.asset,
                e.max_rate,
                round(60 * max(start, e.start + shift)),
                round(60 * min(end, e.end + shift)),
            ): (
                case.time_at(e.start),
                case.time_at(e.end) if e.end < inf else None,
            )
            for e in case.events
            if e.max_rate is not None and e.start + shift < end and e.end + shift > start
        }

    before, after = inside(old), inside(new)
    for key in sorted(after.keys() - before.keys()):
        yield News("outage", key[0], "", key[1], *after[key])
    for key in sorted(before.keys() - after.keys()):
        yield News("outage lifted", key[0], "", key[1], *before[key])


def _largest_gaps(
    case: Case, ramps: Iterable[_Ramp], start: float, end: float
) -> Iterator[tuple[str, str, float, datetime]]:
    """Where each pair's running totals lie furthest apart, so that a row that only moved is news too."""
    by_pair: dict[Pair, list[list[float]]] = {}
    for pair, *row in ramps:
        by_pair.setdefault(pair, []).append(row)
    for pair, rows in sorted(by_pair.items()):
        firsts, lasts, volumes = np.array(rows).T
        hours = np.unique(np.clip([start, *lasts, end - 2 * SECOND], start, end - 2 * SECOND))
        shares = (hours[:, None] + SECOND - firsts) / np.maximum(lasts - firsts, SECOND / 2)
        totals = np.clip(shares, 0, 1) @ volumes
        at = int(np.abs(totals - totals[0]).round(6).argmax())
        if abs(gap := float(totals[at] - totals[0])) > 100 * case.tolerance:
            yield *pair, gap, case.time_at(float(hours[at]))
