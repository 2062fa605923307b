"""Reads one source into rows. What a file is follows from its content, not from its name."""

import hashlib
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from pipesched._domain.errors import PassingFinding
from pipesched._domain.snapshot import Origin, Row
from pipesched._ingest.cells.names import suggestion
from pipesched._ingest.context import Context
from pipesched._ingest.convert import convert
from pipesched._ingest.derive import completed
from pipesched._ingest.fields import fields_of
from pipesched._ingest.formats.delimited import read_delimited
from pipesched._ingest.formats.records import read_json, read_parquet, starts_as_json
from pipesched._ingest.formats.text import decode, refuse_other_formats
from pipesched._ingest.formats.workbook import OLE, ZIP, read_workbook
from pipesched._ingest.grid import Grid, PassingError, UnreadableError
from pipesched._ingest.sources.folder import CaseFolder
from pipesched._ingest.sources.secrets import Secrets

_JSON = (".json", ".jsonl", ".ndjson")

Loaded = tuple[Origin, list[Row]]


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
        from pipesched._ingest.calendar import read_calendar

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
