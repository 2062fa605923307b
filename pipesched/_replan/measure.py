"""Puts measurements in the place of the projection, and tells how far the two lay apart."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isfinite

from pipesched._domain.case import Case
from pipesched._domain.errors import Finding
from pipesched._domain.parts import Slug, Supply
from pipesched._replan.clock import share_inside, site_time
from pipesched._replan.position import Position, same_pipes
from pipesched._replan.records import Drift, LineDrift, Reading, TankDrift

_Placed = tuple[float, float, Slug]  # from and to, as volumes from the head of the line

# Forecasts miss by part of a day's liftings, so a whole day's is far, within these shares of the tank.
_NEVER_FAR, _ALWAYS_FAR = 0.02, 0.1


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
    daily = sum(row.volume * share_inside(row, case.horizon) for row in orders) * 24 / case.horizon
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
