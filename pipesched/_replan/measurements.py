"""What the tables say of the line's state, which of it is news, and how far plan and forecast missed it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import takewhile
from math import isfinite
from typing import cast

from pipesched._domain.case import Case, share_inside, site_time
from pipesched._domain.errors import Finding
from pipesched._domain.parts import Pair, Slug, Supply, joined_slugs
from pipesched._domain.snapshot import Row, Snapshot
from pipesched._forecast import Miss, forecast_between
from pipesched._replan.position import Position, same_pipes
from pipesched._replan.records import Drift, Edition, LineDrift, Reading, TankDrift

_Placed = tuple[float, float, Slug]  # from and to, as volumes from the head of the line

# Forecasts miss by part of a day's liftings, so a whole day's is far, within these shares of the tank.
_NEVER_FAR, _ALWAYS_FAR = 0.02, 0.1
# Over less, the hour at which a truck came counts for more than the forecast. Over more, plans are forgotten.
_SHORTEST, _LONGEST = timedelta(hours=12), timedelta(days=7)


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
    slugs = joined_slugs(Slug(str(row.values["product"]), _number(row, "volume")) for row in rows)
    contents = tuple((slug.product, slug.volume) for slug in slugs)
    times = [moment for row in rows if (moment := _measured_at(row))]
    return Reading("linefill", name, contents, max(times, default=None))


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


def measured(position: Position, readings: Sequence[Reading], tables: Case) -> Position:
    """`tables` is the case that the readings came from."""
    case, in_stock = position.case, position.in_stock
    linefill, tanks = dict(case.linefill), dict(case.tanks)
    for reading in readings:
        if reading.table == "linefill":
            if same_pipes(tables, case):
                linefill[reading.place] = recognised(case, reading.place, tables.linefill[reading.place])
            continue
        ((product, volume),) = reading.contents
        pair = reading.place, product
        if reading.table == "supply":
            in_stock = (
                *(row for row in in_stock if (row.station, row.product) != pair),
                Supply(*pair, volume),
            )
        elif pair in tanks:
            tanks[pair] = replace(tanks[pair], level=volume)
    return replace(position, case=replace(case, linefill=linefill, tanks=tanks), in_stock=in_stock)


def drift_of(planned: Case, readings: Sequence[Reading], tables: Case) -> Drift:
    """`planned` starts when the readings were taken."""
    tanks = [
        TankDrift(*pair, planned.start, planned.tanks[pair].level, row.contents[0][1])
        for row in readings
        if row.table == "tanks" and (pair := (row.place, row.contents[0][0])) in planned.tanks
    ]
    segments = [
        LineDrift(
            row.place,
            planned.start,
            tuple((slug.product, slug.volume) for slug in _batches(planned, row.place)),
            row.contents,
            _misplaced(planned, tables, row.place),
        )
        for row in readings
        if row.table == "linefill" and same_pipes(planned, tables)
    ]
    return Drift(tuple(tanks), tuple(segments))


def volume_apart(planned: Case, found: Case) -> float:
    """In the tanks and the pipes of one line, at one instant."""
    tanks = planned.tanks.keys() & found.tanks.keys()
    in_tanks = sum(abs(planned.tanks[pair].level - found.tanks[pair].level) for pair in tanks)
    return in_tanks + sum(_misplaced(planned, found, name) for name in planned.segments)


def far_from_plan(case: Case, drift: Drift) -> tuple[Finding, ...]:
    """Warnings of measurements that a missed forecast does not explain, such as a mistyped gauge."""
    unit, advice = case.volume_unit, "This plan starts from the measurement, so check it."
    findings = [
        Finding(
            "warning",
            f"{row.station} {row.product} is gauged at {row.measured:,.0f} {unit}, where the last plan "
            f"expected {row.planned:,.0f} at {site_time(row.measured_at, case.timezone)}. {advice}",
            table="tanks",
        )
        for row in drift.tanks
        if abs(row.measured - row.planned) > _usual_miss(case, row)
    ]
    misplaced = sum(row.misplaced for row in drift.segments)
    if misplaced > _ALWAYS_FAR * sum(row.volume for row in case.segments.values()):
        message = f"{misplaced:,.0f} {unit} of the line hold another product than the last plan expected."
        findings.append(Finding("warning", f"{message} {advice}", table="linefill"))
    return tuple(findings)


def _usual_miss(case: Case, gauge: TankDrift) -> float:
    pair = gauge.station, gauge.product
    size = max(gauge.planned, gauge.measured)
    if pair in case.tanks and isfinite(case.tanks[pair].capacity):
        size = case.tanks[pair].capacity
    orders = (row for row in case.demand if (row.station, row.product) == pair)
    daily = (
        sum(row.volume * share_inside(row.start, row.due, case.horizon) for row in orders) * 24 / case.horizon
    )
    return max(_NEVER_FAR * size, min(daily or size, _ALWAYS_FAR * size), case.tolerance)


def recognised(planned: Case, segment: str, seen: Sequence[Slug]) -> tuple[Slug, ...]:
    """Measured slugs with the ids of the planned ones, and with their history where the order agrees."""
    expected = _batches(planned, segment)
    if [slug.product for slug in expected] == [slug.product for slug in seen]:
        return tuple(
            replace(
                old,
                volume=new.volume,
                batch=new.batch or old.batch,
                entered=None if old.entered is None else max(old.entered, new.volume),
            )
            for old, new in zip(expected, seen, strict=True)
        )
    network, pipe = planned.network, planned.segments[segment]
    neighbours = [row for row in (network.feed(pipe.inlet), pipe, *network.onward(pipe.outlet)) if row]
    near = [each for row in neighbours for each in _placed(planned, row.name, _batches(planned, row.name))]
    slugs = [
        replace(here[2], batch=here[2].batch or _nearest(here, near))
        for here in _placed(planned, segment, seen)
    ]
    if expected and slugs[0].product == expected[0].product:
        slugs[0] = replace(slugs[0], injected=expected[0].injected)
    return tuple(slugs)


def _batches(case: Case, segment: str) -> list[Slug]:
    return [slug for slug in case.linefill[segment] if slug.volume > case.tolerance]


def _placed(case: Case, segment: str, slugs: Sequence[Slug]) -> Iterator[_Placed]:
    reached = sum(row.volume for row in case.network.path_to(case.segments[segment].inlet))
    for slug in slugs:
        yield reached, reached + slug.volume, slug
        reached += slug.volume


def _overlap(one: _Placed, other: _Placed) -> float:
    """Below zero, how far apart they are."""
    return min(one[1], other[1]) - max(one[0], other[0])


def _nearest(here: _Placed, near: Sequence[_Placed]) -> str | None:
    alike = [other for other in near if other[2].product == here[2].product]
    best = max(alike, key=lambda other: _overlap(here, other), default=None)
    return best[2].batch if best and _overlap(here, best) > -max(here[2].volume, best[2].volume) else None


def _misplaced(planned: Case, tables: Case, segment: str) -> float:
    return sum(
        (
            max(0.0, _overlap(one, other))
            for one in _placed(planned, segment, planned.linefill[segment])
            for other in _placed(tables, segment, tables.linefill[segment])
            if one[2].product != other[2].product
        ),
        0.0,
    )


def misses_of(drift: Drift | None, editions: Sequence[Edition]) -> tuple[Miss, ...]:
    """`editions` are the plan in force, its parent, and so on."""
    if drift is None or not editions:
        return ()
    case, found = editions[0].case, []
    supplied = {(row.station, row.product) for row in case.supply if row.end > 0}
    for gauge in drift.tanks:
        pair, end = (gauge.station, gauge.product), gauge.measured_at
        last, tank = _last_gauge(editions[0], pair), case.tanks.get(pair)
        if last is None or tank is None or last.contents[0][1] == gauge.measured:
            continue
        if pair in supplied or gauge.planned <= tank.minimum + 10 * case.tolerance:
            continue  # the level then tells of more, or less, than the liftings
        start = _taken_at(last, editions)
        if _SHORTEST <= end - start <= _LONGEST and (forecast := _forecast(pair, start, end, editions)):
            hours = (end - start) / timedelta(hours=1)
            found.append(Miss(*pair, end, hours, forecast, gauge.planned - gauge.measured))
    return tuple(found)


def _last_gauge(edition: Edition, pair: Pair) -> Reading | None:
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
