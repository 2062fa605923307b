"""Delivery sizes: what a depot takes from one slug is counted, and priced if it is too little or too much."""

from pipesched._solver.simulation.layout import (
    Line,
    Record,
    Running,
    inlined,
)
from pipesched._solver.simulation.rules.operations import short_of
from pipesched._solver.simulation.rules.stations import outlet_of


@inlined
def _sizes(line: Line, now: Running, period: int, link: int) -> Record:
    return line.limits[period, 2 * (line.segments + len(line.stations)) + outlet_of(line, now, link)]


@inlined
def begin_period(line: Line, now: Running, period: int) -> None:
    """A delivery is counted anew when its size limits change."""
    for link in range(line.segments if period else 0):
        old, new = _sizes(line, now, period - 1, link), _sizes(line, now, period, link)
        if old.least != new.least or old.most != new.most:
            now.slugs[link, 0].delivered = 0.0


@inlined
def count_taken(line: Line, now: Running, tally: Record, period: int, link: int, volume: float) -> None:
    slug = now.slugs[link, 0]
    slug.delivered += volume
    tally.breach += max(0.0, min(volume, slug.delivered - _sizes(line, now, period, link).most))


@inlined
def end_delivery(line: Line, now: Running, tally: Record, period: int, link: int) -> None:
    tally.breach += short_of(now.slugs[link, 0].delivered, _sizes(line, now, period, link).least)
