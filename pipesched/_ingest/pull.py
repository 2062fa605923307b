"""Reads every table of a case into a snapshot. What a file is follows from its content, not its name."""

import gc
import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pipesched._domain.errors import Finding, PassingFinding
from pipesched._domain.snapshot import Origin, Row, Snapshot
from pipesched._ingest import limits
from pipesched._ingest.context import Context
from pipesched._ingest.convert import convert
from pipesched._ingest.derive import completed, fitted_linefill, one_spelling, without_repeats
from pipesched._ingest.fields import fields_of
from pipesched._ingest.formats.records import read_json, read_parquet, starts_as_json
from pipesched._ingest.formats.text import decode, read_delimited, refuse_other_formats
from pipesched._ingest.formats.workbook import OLE, ZIP, read_workbook
from pipesched._ingest.grid import Grid, PassingError, UnreadableError
from pipesched._ingest.names import Names, suggestion
from pipesched._ingest.schema import TABLES, Kind, Table
from pipesched._ingest.sources.folder import CaseFolder
from pipesched._ingest.sources.secrets import Connections, Secrets
from pipesched._settings import Settings
from pipesched._settings.sections import SourceSettings

_JSON = (".json", ".jsonl", ".ndjson")

Loaded = tuple[Origin, list[Row]]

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


def load(folder: CaseFolder, context: Context, secrets: Secrets) -> Iterator[Loaded]:
    """One result for each file, address or query that could be read. Faults go to `context.findings`."""
    source, before = context.source, len(context.findings)
    try:
        _check_settings(context)
        if source.query is not None:
            from pipesched._ingest.sources.sql import run_query

            grid = run_query(folder.path, context, secrets)
            yield _rows(grid, repr(grid.lines).encode(), None, context)
        elif source.url or source.connection:
            from pipesched._ingest.sources.http import download

            for page in download(context, secrets, lambda data: _grid(data, folder, context)):
                yield _rows(*page, context)
        else:
            for path in _files(folder, context):
                yield from _file(path, folder, replace(context, label=folder.label(path)))
    except PassingError as error:
        context.findings.append(PassingFinding("error", str(error), context.table.name, context.label))
    except UnreadableError as error:
        context.error(str(error), error.row, value=error.value)
    if source.query is not None or source.url or source.connection:
        context.findings[before:] = map(secrets.scrubbed, context.findings[before:])


def load_given(grid: Grid, context: Context) -> Iterator[Loaded]:
    """The same for cells that a program hands over. Without even headings, the table is absent."""
    try:
        if grid.lines:
            yield _rows(deepcopy(grid), repr(grid.lines).encode(), None, context)
        elif context.table.required:
            raise UnreadableError("is missing; give it as a DataFrame")
    except UnreadableError as error:
        context.error(str(error), error.row, value=error.value)


def _check_settings(context: Context) -> None:
    source, known = context.source, [column.name for column in context.table.columns]
    for setting, names in (("columns", source.columns), ("values", source.values)):
        for name in names:
            if name not in known:
                where = context.setting(setting)
                raise UnreadableError(f"{where}: {name!r} is not one of our columns{suggestion(name, known)}")
    if source.asset and "asset" not in known:
        raise UnreadableError(f"{context.setting('asset')} is for maintenance and events only")


def _files(folder: CaseFolder, context: Context) -> list[Path]:
    files, table = folder.files_for(context), context.table.name
    if not files and context.table.required:
        context.label = f"{table}.csv"
        raise UnreadableError(f"is missing; add it, or set {context.setting('path, url or query')}")
    if not files and getattr(context.case.inputs, table):
        context.warn(
            f"has settings, but no file is named after it; add one, or set {context.setting('path')}"
        )
    return files


def _file(path: Path, folder: CaseFolder, context: Context) -> Iterator[Loaded]:
    try:
        data, modified = folder.read(path)
        yield _rows(_grid(data, folder, context), data, modified, context)
    except UnreadableError as error:
        context.error(str(error), error.row, value=error.value)


def _grid(data: bytes, folder: CaseFolder, context: Context) -> Grid:
    if data.startswith((ZIP, OLE)):
        grid = read_workbook(folder.book(data), context)
        context.label += f", sheet {grid.sheet}"
        return grid
    if data.startswith(b"PAR1"):
        return read_parquet(data)
    refuse_other_formats(data, fetched=bool(context.source.url))
    text = decode(data, context)
    head = text[:2000].lstrip()
    if head.upper().startswith("BEGIN:V"):
        from pipesched._ingest.formats.calendar import read_calendar

        return read_calendar(text, context)
    if context.label.lower().endswith((".ics", ".ical")):
        raise UnreadableError("is not a calendar: it does not begin with BEGIN:VCALENDAR")
    if starts_as_json(data) or (head and context.label.lower().endswith(_JSON)):
        return read_json(text, context)
    if not head and context.source.url:
        raise UnreadableError("the server's answer is empty")
    grid = read_delimited(text, context)
    if not grid.lines:
        raise UnreadableError("is empty, as after a failed export; a table without rows still has its header")
    return grid


def _rows(grid: Grid, data: bytes, modified: datetime | None, context: Context) -> Loaded:
    fields = fields_of(grid, context) if grid.lines else None
    rows = (
        [
            row
            for number, values in convert(fields, grid, context)
            for row in completed(values, number, context)
        ]
        if fields
        else []
    )
    digest = hashlib.sha256(data).hexdigest()
    passed_over = context.close_account()
    return Origin(context.table.name, context.label, len(rows), digest, modified, passed_over), rows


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
