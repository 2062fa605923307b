"""A run's inputs as tables that SQL can query: `inputs.demand` and so on, with one `_run` column."""

import json
from collections.abc import Sequence
from dataclasses import fields
from datetime import datetime
from typing import Any

from pipesched._domain.errors import Finding
from pipesched._domain.snapshot import Origin, PassedOver, Row, Snapshot, Value
from pipesched._store.database import Connection, insert, quoted, select, stored
from pipesched._store.records import from_json, to_json

# Whole numbers are kept as DOUBLE too, since a later run may bring fractions to the same column.
_SQL_TYPES = {"str": "TEXT", "float": "DOUBLE", "int": "DOUBLE", "bool": "BOOLEAN", "datetime": "TIMESTAMP"}
_BLANK = "blank"
_PLACE = "_run TEXT, _index INTEGER, _file TEXT, _row INTEGER"


def write(connection: Connection, run: str, snapshot: Snapshot, findings: Sequence[Finding]) -> None:
    """Takes the place of what an earlier try of the run wrote."""
    drop_rows(connection, [run])
    layout = {name: _write_table(connection, run, name, rows) for name, rows in snapshot.tables.items()}
    times = {"start": snapshot.start, "pulled_at": snapshot.pulled_at}
    insert(connection, "snapshots", run=run, layout=json.dumps(layout), **times)
    _write_items(connection, "origins", run, snapshot.origins)
    write_findings(connection, run, findings)


def write_findings(connection: Connection, run: str, findings: Sequence[Finding]) -> None:
    _write_items(connection, "findings", run, findings)


def read(connection: Connection, run: str) -> Snapshot | None:
    """None where the run has no snapshot, or it was pruned."""
    found = select(connection, "SELECT start, pulled_at, layout FROM snapshots WHERE run = ?", run)
    if not found:
        return None
    [(start, pulled_at, layout)] = found
    tables = {name: _read_table(connection, run, name, kinds) for name, kinds in json.loads(layout).items()}
    return Snapshot(start, pulled_at, tables, read_origins(connection, run), read_findings(connection, run))


def read_origins(connection: Connection, run: str) -> tuple[Origin, ...]:
    return tuple(
        Origin(table, file, rows, sha256, modified, from_json(tuple[PassedOver, ...], passed_over))
        for table, file, rows, sha256, modified, passed_over in _read_items(connection, "origins", run)
    )


def read_findings(connection: Connection, run: str) -> tuple[Finding, ...]:
    return tuple(Finding(*row) for row in _read_items(connection, "findings", run))


def drop_rows(connection: Connection, runs: list[str]) -> None:
    """The runs' origins and findings stay, since their reports show them."""
    if not select(connection, "DELETE FROM snapshots WHERE list_contains(?, run) RETURNING run", runs):
        return
    for (table,) in select(connection, "SELECT table_name FROM duckdb_tables() WHERE schema_name = 'inputs'"):
        select(connection, f"DELETE FROM inputs.{quoted(table)} WHERE list_contains(?, _run)", runs)


def _write_table(connection: Connection, run: str, name: str, rows: Sequence[Row]) -> dict[str, str]:
    """Gives the kind of each column. A column is made when it first holds a value."""
    if not rows:
        return {}
    names = dict.fromkeys(column for row in rows for column in row.values)
    columns = {column: [row.values.get(column) for row in rows] for column in names}
    kinds = {column: _kind(values) for column, values in columns.items()}
    filled = {column: values for column, values in columns.items() if kinds[column] != _BLANK}
    table = f"inputs.{quoted(name)}"
    definitions = "".join(f", {quoted(column)} {_SQL_TYPES[kinds[column]]}" for column in filled)
    connection.execute(f"CREATE TABLE IF NOT EXISTS {table} ({_PLACE}{definitions})")
    present = {row[0] for row in select(connection, f"DESCRIBE {table}")}
    for column in filled:
        if column not in present:
            connection.execute(f"ALTER TABLE {table} ADD COLUMN {quoted(column)} {_SQL_TYPES[kinds[column]]}")
    place: dict[str, list[Any]] = {
        "_run": [run] * len(rows),
        "_index": list(range(len(rows))),
        "_file": [row.file for row in rows],
        "_row": [row.number for row in rows],
    }
    _append(connection, table, place | filled)
    return kinds


def _read_table(connection: Connection, run: str, name: str, kinds: dict[str, str]) -> tuple[Row, ...]:
    if not kinds:
        return ()
    casts = {_BLANK: "NULL", "int": "{}::BIGINT"}
    columns = ", ".join(casts.get(kind, "{}").format(quoted(column)) for column, kind in kinds.items())
    query = f"SELECT _file, _row, {columns} FROM inputs.{quoted(name)} WHERE _run = ? ORDER BY _index"
    return tuple(
        Row(dict(zip(kinds, values, strict=True)), file, number)
        for file, number, *values in select(connection, query, run)
    )


def _kind(values: Sequence[Value]) -> str:
    kinds = {type(value) for value in values if value is not None}
    for kind in (str, datetime, float, bool, int):
        if any(issubclass(found, kind) for found in kinds):
            return kind.__name__
    return _BLANK


def _write_items(connection: Connection, table: str, run: str, items: Sequence[Origin | Finding]) -> None:
    select(connection, f"DELETE FROM {table} WHERE run = ?", run)
    if items:
        columns = {
            field.name: [_cell(getattr(item, field.name)) for item in items] for field in fields(items[0])
        }
        _append(connection, table, {"run": [run] * len(items), "position": range(len(items)), **columns})


def _cell(value: object) -> object:
    return to_json(value) if isinstance(value, tuple) else value


def _read_items(connection: Connection, table: str, run: str) -> list[tuple[Any, ...]]:
    return select(
        connection, f"SELECT * EXCLUDE (run, position) FROM {table} WHERE run = ? ORDER BY position", run
    )


def _append(connection: Connection, table: str, columns: dict[str, Any]) -> None:
    import pyarrow  # a hundred times faster than binding values, and slow to import

    arrow = pyarrow.table({name: [stored(value) for value in values] for name, values in columns.items()})
    connection.register("incoming", arrow)
    connection.execute(f"INSERT INTO {table} BY NAME SELECT * FROM incoming")
    connection.unregister("incoming")
