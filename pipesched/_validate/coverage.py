"""Is the data whole, and is it today's? Coverage of the horizon, and the change since the last run."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median

from pipesched._domain.errors import Finding
from pipesched._domain.parts import Pair
from pipesched._domain.snapshot import OUTSIDE_HORIZON, Row, Snapshot
from pipesched._ingest.body import LAYOUT
from pipesched._validate.tables import Severity, Tables, at_row, moment, number, text

_DAY = timedelta(days=1)
_OLD_MEASUREMENT = timedelta(days=2)
_FORECAST_RUNS = 3  # fewer runs of rows show no pattern to break
_JUMP = 1.5  # times the last good volume, or its inverse


def check(tables: Tables) -> Iterator[Finding]:
    yield from _measurements(tables)
    if tables.sound("demand") and tables["demand"]:
        yield from _coverage(tables)
    for table in filter(tables.sound, ("demand", "supply")):
        if tables.previous:
            yield from _jump(tables, table, tables.previous)
    yield from _emptied(tables)
    yield from _outages_elsewhere(tables)


def _measurements(tables: Tables) -> Iterator[Finding]:
    for table in ("linefill", "tanks"):
        old = [
            row
            for row in tables[table]
            if (at := moment(row, "measured_at")) and tables.start - at > _OLD_MEASUREMENT
        ]
        if old:
            message = f"is more than two days before the plan's start (rows like this: {len(old)})"
            yield at_row("warning", table, old[0], "measured_at", message)


def _coverage(tables: Tables) -> Iterator[Finding]:
    """Single orders may end at any time. A running forecast that stops early was probably cut short.

    A case that names its own start may be a study with a long horizon, so it is only warned.
    """
    rows = tables["demand"]
    dues = [moment(row, "due") or tables.end for row in rows]
    last, horizon = max(dues), f"the horizon, {tables.local(tables.start)} to {tables.local(tables.end)}"
    if all(_is_past(row, tables.start) for row in rows):
        message = (
            f"is stale: its last row was due at {tables.local(last)}, and it covers nothing of {horizon}"
        )
        yield _uncovered(tables, message, stops=True)
        return
    if all((moment(row, "start") or due) > tables.end for row, due in zip(rows, dues, strict=True)):
        yield _uncovered(tables, f"has no row inside {horizon}", stops=False)
    ends = _series_ends(rows)
    short = {pair: end for pair, (end, step) in ends.items() if end + step <= tables.end}
    share = (last - tables.start) / (tables.end - tables.start)
    is_little = share < tables.settings.checks.min_coverage
    if len(short) == len(ends) and last < tables.end and (short or (is_little and _one_period(rows))):
        stops = bool(short) and is_little and tables.settings.start is None
        message = f"ends at {tables.local(last)} and covers {share:.0%} of {horizon}"
        yield _uncovered(tables, f"{message}; it may be cut short or stale", stops=stops)
    elif short:
        (station, product), end = min(short.items(), key=lambda item: item[1])
        message = (
            f"the run of rows for {product} at {station} ends at {tables.local(end)} and does not cover "
            f"the horizon; the file may be cut short (runs that end early: {len(short)})"
        )
        yield _uncovered(tables, message, stops=False)
    if ends:
        yield from _silent_tanks(tables, len(ends), set(short))


def _silent_tanks(tables: Tables, runs: int, short: set[Pair]) -> Iterator[Finding]:
    """A file sorted by station, when cut short, loses the end of one run and all that come after it."""
    passing_on = tables.names("sources", "station") | tables.names("transport", "from")
    depots = tables.names("depots", "station") - passing_on
    tanks = {pair for pair in map(_pair, tables["tanks"]) if pair[0] in depots}
    terminals = {station for station, _ in tanks}
    lost = terminals - tables.names("demand", "station")
    silent = tanks - set(map(_pair, tables["demand"]))
    beside_break = {pair for pair in silent if pair[0] in {station for station, _ in short}}
    if lost or beside_break:
        is_most = 1 - len(lost) / len(terminals) < tables.settings.checks.min_coverage
        places = sorted(lost) or [f"{product} at {station}" for station, product in sorted(beside_break)]
        message = f"does not cover {', '.join(places[:12])}: tanks without any demand"
        stops = tables.settings.start is None and runs >= _FORECAST_RUNS and (is_most or len(short) == 1)
        yield _uncovered(tables, f"{message}; the file may be cut short", stops=stops)


def _one_period(rows: Sequence[Row]) -> bool:
    """All that is left of a forecast sorted by date, if it is cut within its first period."""
    spans = {(moment(row, "start"), moment(row, "due")) for row in rows}
    return len(rows) >= _FORECAST_RUNS and len(spans) == 1 and None not in spans.pop()


def _pair(row: Row) -> Pair:
    return text(row, "station"), text(row, "product")


def _uncovered(tables: Tables, message: str, *, stops: bool) -> Finding:
    if stops and tables.settings.checks.min_coverage:
        return tables.about(
            "error", "demand", f"{message}. If it is right, set min_coverage = 0 under [checks]"
        )
    return tables.about("warning", "demand", message)


def _series_ends(rows: Iterable[Row]) -> dict[Pair, tuple[datetime, timedelta]]:
    """The last due time and the step of each station and product whose rows follow on from each other."""
    spans: dict[Pair, set[tuple[datetime, datetime]]] = defaultdict(set)
    undated = set()
    for row in rows:
        pair = _pair(row)
        if due := moment(row, "due"):
            spans[pair].add((due, moment(row, "start") or due))
        else:
            undated.add(pair)
    ends = {}
    for pair in sorted(spans.keys() - undated):
        ordered = sorted(spans[pair])
        steps = [(later - due).total_seconds() for (due, _), (later, _) in pairwise(ordered) if later > due]
        joined = sum(start == due < later for (due, _), (later, start) in pairwise(ordered))
        daily = len(steps) > 1 and all(abs(step - 86400) <= 3600 for step in steps)
        if daily or (joined and 2 * joined >= len(steps)):
            ends[pair] = ordered[-1][0], max(_DAY, timedelta(seconds=median(steps)))
    openings = Counter(min(spans[pair]) for pair in ends)
    for pair in spans.keys() - undated - ends.keys():  # a run cut off after its first row
        due, start = first = min(spans[pair])
        if len(spans[pair]) == 1 and openings[first] >= _FORECAST_RUNS:
            ends[pair] = due, max(_DAY, due - start)
    return dict(sorted(ends.items()))


def _jump(tables: Tables, table: str, previous: Snapshot) -> Iterator[Finding]:
    """Compares like with like: both snapshots over the part of this horizon that the earlier one covered."""
    until = min(tables.end, previous.start + (tables.end - tables.start))
    if previous.start > tables.start or until <= tables.start:
        return
    before, rows_before = _within(previous.tables.get(table, ()), table, tables.start, until)
    now, rows_now = _within(tables[table], table, tables.start, until)
    if before <= 0:
        return
    keep = 1 - tables.settings.checks.max_drop
    is_cut = table == "demand" and now < keep * before and rows_now < keep * rows_before
    if is_cut or not 1 / _JUMP < now / before < _JUMP:
        severity: Severity = "error" if is_cut else "warning"
        message = (
            f"its volume up to {tables.local(until)} jumped from {before:,.0f} in {rows_before:,} rows "
            f"in the last good snapshot to {now:,.0f} in {rows_now:,}"
        )
        advice = "; it may be cut short. If the drop is real, raise max_drop under [checks]" if is_cut else ""
        yield tables.about(severity, table, message + advice)


def _within(rows: Iterable[Row], table: str, begin: datetime, until: datetime) -> tuple[float, int]:
    volumes = []
    for row in rows:
        start, end = moment(row, "start"), moment(row, "due" if table == "demand" else "end")
        end = end or (until if table == "demand" else start or begin)
        start = start or (end if table == "demand" else begin)
        if start < end and (overlap := min(end, until) - max(start, begin)) > timedelta():
            volumes.append(number(row, "volume") * (overlap / (end - start)))
        elif start == end and begin <= end <= until:
            volumes.append(number(row, "volume"))
    return sum(volumes), len(volumes)


def _emptied(tables: Tables) -> Iterator[Finding]:
    """A header without rows is what a failed export leaves. Taking the file away is taken to be meant."""
    for table, rows in tables.previous.tables.items() if tables.previous else ():
        live = sum(_lasts(table, row, tables.start) for row in rows)
        if (
            not live
            or tables[table]
            or not tables.sound(table)
            or table in tables.settings.checks.may_be_empty
        ):
            continue
        origins = [origin for origin in tables.snapshot.origins if origin.table == table]
        is_explained = any(group.reason not in LAYOUT for origin in origins for group in origin.passed_over)
        message = f"has no rows, but had {live:,} in the last good snapshot"
        if origins and not is_explained:
            advice = f'If that is right, set may_be_empty = ["{table}"] under [checks]'
            yield tables.about("error", table, f"{message}; the export may have failed. {advice}")
        else:
            yield tables.about("warning", table, message)


def _lasts(table: str, row: Row, start: datetime) -> bool:
    end = moment(row, "end") or (moment(row, "start") if table == "supply" else None)
    return end is None or end > start


def _outages_elsewhere(tables: Tables) -> Iterator[Finding]:
    """Last year's calendar, or dates with day and month swapped, give a plan with no outage in it."""
    rows = tables["maintenance"]
    groups = (group for o in tables.snapshot.origins if o.table == "maintenance" for group in o.passed_over)
    count = len(rows) + sum(group.count for group in groups if group.reason == OUTSIDE_HORIZON)
    inside = any(
        (moment(row, "start") or tables.start) < tables.end and _lasts("maintenance", row, tables.start)
        for row in rows
    )
    if count and not inside and tables.sound("maintenance"):
        horizon = f"{tables.local(tables.start)} to {tables.local(tables.end)}"
        message = (
            f"every outage lies outside the horizon, {horizon}, so the plan has none (outages: {count:,})"
        )
        yield tables.about("warning", "maintenance", message)


def _is_past(row: Row, start: datetime) -> bool:
    due = moment(row, "due")
    return due is not None and (due < start or (due == start and (moment(row, "start") or due) < due))
