"""What the tables say about the line's state, and which of it is news."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import cast

from pipesched._domain.snapshot import Row, Snapshot
from pipesched._replan.records import Reading


def readings_of(snapshot: Snapshot) -> tuple[Reading, ...]:
    """One for each segment, tank and meter, and each product's supply that is there from the beginning."""
    by_segment: dict[str, list[Row]] = defaultdict(list)
    for row in sorted(snapshot.tables.get("linefill", ()), key=lambda row: _number(row, "position")):
        by_segment[str(row.values["segment"])].append(row)
    in_stock: dict[tuple[str, str], float] = defaultdict(float)
    for row in snapshot.tables.get("supply", ()):
        if row.values.get("start") is None and row.values.get("end") is None:
            in_stock[str(row.values["station"]), str(row.values["product"])] += _number(row, "volume")
    by_time = sorted(snapshot.tables.get("meters", ()), key=lambda row: _measured_at(row) or snapshot.start)
    readings = [
        *{subject(reading): reading for reading in map(_meter, by_time)}.values(),
        *(_segment(name, rows) for name, rows in by_segment.items()),
        *(_tank(row) for row in snapshot.tables.get("tanks", ())),
        *(Reading("supply", place, ((product, volume),)) for (place, product), volume in in_stock.items()),
    ]
    return tuple(sorted(readings, key=subject))


def subject(reading: Reading) -> tuple[str, str, str]:
    """What was measured: (table, place, product), with no product for a segment."""
    return reading.table, reading.place, "" if reading.table == "linefill" else reading.contents[0][0]


def unused(readings: Sequence[Reading], used: Sequence[Reading]) -> list[Reading]:
    """Those that no earlier plan started from.

    A row with no time is news once it changes. The undated linefill is one picture of the whole line,
    so a segment that looks as it did is news too when another has changed.
    """
    last = {subject(reading): reading for reading in used}
    fresh = [reading for reading in readings if _supersedes(reading, last.get(subject(reading)))]
    picture = [row for row in readings if row.table == "linefill" and row.measured_at is None]
    if any(reading in fresh for reading in picture):
        fresh += [reading for reading in picture if reading not in fresh]
    return fresh


def _supersedes(reading: Reading, last: Reading | None) -> bool:
    if last and last.measured_at and reading.measured_at and reading.measured_at < last.measured_at:
        return False
    return reading != last


def _segment(name: str, rows: list[Row]) -> Reading:
    contents: list[tuple[str, float]] = []
    for row in rows:
        product, volume = str(row.values["product"]), _number(row, "volume")
        if volume and contents and contents[-1][0] == product:
            volume += contents.pop()[1]
        if volume:
            contents.append((product, volume))
    times = [moment for row in rows if (moment := _measured_at(row))]
    return Reading("linefill", name, tuple(contents), max(times, default=None))


def _tank(row: Row) -> Reading:
    contents = ((str(row.values["product"]), _number(row, "level")),)
    return Reading("tanks", str(row.values["station"]), contents, _measured_at(row))


def _meter(row: Row) -> Reading:
    contents = ((str(row.values["product"]), _number(row, "volume")),)
    return Reading("meters", str(row.values["station"]), contents, _measured_at(row))


def _number(row: Row, column: str) -> float:
    return float(cast(float, row.values.get(column) or 0.0))


def _measured_at(row: Row) -> datetime | None:
    return cast(datetime | None, row.values.get("measured_at"))
