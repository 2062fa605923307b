"""Reads every table of a case into a snapshot."""

import gc
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pipesched._domain.errors import Finding
from pipesched._domain.snapshot import Origin, Row, Snapshot
from pipesched._ingest import limits
from pipesched._ingest.cells.names import Names
from pipesched._ingest.context import Context
from pipesched._ingest.derive import fitted_linefill, one_spelling, without_repeats
from pipesched._ingest.grid import Grid
from pipesched._ingest.load import load, load_given
from pipesched._ingest.schema import TABLES, Kind, Table
from pipesched._ingest.sources.folder import CaseFolder
from pipesched._ingest.sources.secrets import Connections, Secrets
from pipesched._settings import Settings
from pipesched._settings.inputs import SourceSettings

# The tables that declare names are read first, so that the others can be matched to them.
_DECLARING = {
    "segments": ("segment", "from", "to"),
    "products": ("product",),
    "sources": ("station",),
    "depots": ("station",),
    "transport": ("from", "to"),
    "pumps": ("pump",),
}
_OLD_DEMAND_HOURS = 6 * 24
_MOST_ALIKE = 25


@contextmanager
def collector_paused() -> Iterator[None]:
    """Keeps the garbage collector from searching, again and again, objects that are all there to stay."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@collector_paused()
def pull(
    folder: Path,
    settings: Settings,
    *,
    now: datetime,
    start: datetime | None = None,
    lookahead_hours: float = 0.0,
    secrets: Connections | None = None,
    given: Mapping[str, Grid] | None = None,
    earlier: Snapshot | None = None,
) -> Snapshot:
    """Bad data raises nothing: each fault is one of the snapshot's findings.

    Calendars are expanded from the start to the end of the horizon and the look-ahead.
    `secrets` gives an Airflow connection, as JSON or a URI. A table that is `given` is not read from
    its source, and with an `earlier` snapshot no table is: the others stay as they were.
    """
    begin = (start or settings.start or now.replace(microsecond=0)).astimezone(UTC)
    end = begin + timedelta(hours=settings.horizon_hours + lookahead_hours)
    given, vault, names = given or {}, Secrets(secrets), Names()
    files = None if earlier or given.keys() >= TABLES.keys() else CaseFolder(folder, settings.inputs)
    rated: dict[str, float] = {}
    tables: dict[str, list[Row]] = {}
    origins: list[Origin] = []
    findings: list[Finding] = []
    for name in dict.fromkeys([*_DECLARING, *TABLES]):
        table, rows = TABLES[name], list[Row]()
        sources = _as_given(settings, name) if name in given else settings.inputs.of(name) if files else ()
        if earlier and name not in given:
            rows += earlier.tables[name]
            origins += [origin for origin in earlier.origins if origin.table == name]
            findings += [finding for finding in earlier.findings if finding.table == name]
        for source in sources:
            context = Context(table, source, settings, begin, end, names, rated, name, findings)
            loaded = (
                load(files, context, vault)
                if files and name not in given
                else load_given(given[name], context)
            )
            for origin, more in loaded:
                origins.append(origin)
                _check_age(origin, now, replace(context, label=origin.file))
                rows += more
                if len(rows) > limits.MAX_ROWS:
                    context.error(f"is over the limit of {limits.MAX_ROWS:,} rows")
                    rows = []
                    break
        tables[name] = without_repeats(table, one_spelling(rows) if name == "segments" else rows, findings)
        _declare(table, tables[name], names, rated)
    tolerance = settings.checks.linefill_tolerance
    tables["linefill"] = fitted_linefill(tables["linefill"], tables["segments"], tolerance, findings)
    if files:
        findings += files.leftovers(set(TABLES) - {origin.table for origin in origins}, replaced=given.keys())
    elif earlier:
        findings += [finding for finding in earlier.findings if finding.table is None]
    return Snapshot(
        begin, now, {name: tuple(tables[name]) for name in TABLES}, tuple(origins), condensed(findings)
    )


def _as_given(settings: Settings, table: str) -> tuple[SourceSettings]:
    """Given cells are in the case's own units, zone and names. Only how text is written carries over."""
    own = settings.inputs.of(table)[0]
    return (SourceSettings(date_order=own.date_order, end_dates=own.end_dates, decimal=own.decimal),)


def _declare(table: Table, rows: list[Row], names: Names, rated: dict[str, float]) -> None:
    for column in table.columns:
        if column.name in _DECLARING.get(table.name, ()):
            for row in rows:
                if isinstance(name := row.values[column.name], str):
                    names.declare(column.kind, name)
                    is_asset = table.key == (column.name,) and column.kind is not Kind.PRODUCT
                    if is_asset and isinstance(rate := row.values.get("max_rate"), float):
                        rated.setdefault(name, rate)


def _check_age(origin: Origin, now: datetime, context: Context) -> None:
    limit, setting = context.source.max_age_hours, context.setting("max_age_hours")
    if origin.modified is None:
        if limit:
            context.warn(f"does not say when it last changed, so {setting} cannot be checked")
        return
    hours = (now - origin.modified) / timedelta(hours=1)
    stale = f"is stale: it last changed at {origin.modified.astimezone(context.zone):%Y-%m-%d %H:%M}"
    if limit and hours > limit:
        context.error(f"{stale}, and {setting} is {limit:g}")
    elif not limit and origin.table == "demand" and context.case.start is None and hours > _OLD_DEMAND_HOURS:
        context.warn(f"{stale}; set {setting} to refuse old files")


def condensed(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Every kind of finding stays. Past 25 of one kind in one column, the rest are counted."""
    counts: Counter[Finding] = Counter()
    kept, first_dropped = [], {}
    for finding in dict.fromkeys(findings):
        kind = replace(finding, row=None, value=None, message=re.sub(r"\d[\d,.]*", "", finding.message))
        counts[kind] += 1
        if counts[kind] <= _MOST_ALIKE:
            kept.append(finding)
        elif kind not in first_dropped:
            first_dropped[kind] = len(kept)
            kept.append(finding)
    for kind, at in first_dropped.items():
        if more := counts[kind] - _MOST_ALIKE - 1:
            kept[at] = replace(kept[at], message=f"{kept[at].message} (and {more:,} more like this)")
    return tuple(kept)
