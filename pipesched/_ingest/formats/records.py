"""JSON and Parquet: rows whose cells a program has typed and named."""

import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

from pipesched._ingest import limits
from pipesched._ingest.context import Context
from pipesched._ingest.formats.envelope import Envelope, Member, is_about_the_reply
from pipesched._ingest.grid import Broken, Cell, Grid, UnreadableError
from pipesched._ingest.headings import header_score
from pipesched._ingest.schema import TABLES

_JSON_START = re.compile(rb'\{\s*["}]|\[\s*[\[{\]]')


def record_grid(headings: Sequence[str], records: Iterable[Sequence[Any]]) -> Grid:
    """Rows are numbered from 1."""
    limits.enforce(len(headings), limits.MAX_COLUMNS, "columns")
    grid = Grid([(0, list(headings))] if headings else [], typed_by_program=True)
    for number, record in enumerate(records, 1):
        limits.enforce(number, limits.MAX_ROWS, "rows")
        limits.enforce(number * len(headings), limits.MAX_CELLS, "cells")
        cells = [_cell(value) for value in record]
        if any(cell is not None for cell in cells):
            grid.lines.append((number, cells))
    return grid


def starts_as_json(data: bytes) -> bool:
    """In UTF-8, UTF-16 or UTF-32."""
    return bool(_JSON_START.match(data[:8000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")))


def read_json(text: str, context: Context) -> Grid:
    table = JsonTable(context)
    table.add(text, {}, {})
    return table.grid()


class JsonTable:
    """The rows of a file, or of all pages of a reply.

    Each is a list of objects or of rows under a header, bare or inside an object; or an object on each line.
    """

    def __init__(self, context: Context) -> None:
        self.envelope = Envelope(context)
        self._context = context
        self._header: list[Any] | None = None  # where the rows are lists
        self._rows: list[Any] = []

    def add(self, text: str, headers: Mapping[str, str], links: Mapping[str, str]) -> str | None:
        """Gives the link to the next page."""
        limits.enforce(text.count("{") + text.count("["), 4 * limits.MAX_ROWS, "objects and lists")
        limits.enforce(text.count(","), limits.MAX_CELLS, "cells")
        rows, beside = _unwrapped(_document(text), self.envelope, self._context)
        if rows and all(isinstance(row, list) for row in rows):
            header, *rows = rows
            if (self._header or self._rows) and header != self._header:
                raise UnreadableError("has another header than the page before it")
            self._header = header
        elif rows and self._header:
            raise UnreadableError("has another layout than the page before it")
        self._rows += rows
        limits.enforce(len(self._rows), limits.MAX_ROWS, "rows")
        return self.envelope.read_page(len(rows), beside, headers, links)

    def grid(self) -> Grid:
        self.envelope.check_whole()
        if self._header is not None:
            return record_grid([str(heading) for heading in self._header], self._rows)
        flat, shapes = [], dict[tuple[str, ...], int]()
        for number, row in enumerate(self._rows, 1):
            if not isinstance(row, dict):
                raise UnreadableError("is not an object with a key for each column", row=number)
            flat.append(_flat(row))
            shapes.setdefault(tuple(flat[-1]), number)
        headings = list(dict.fromkeys(key for shape in shapes for key in shape))
        limits.enforce(len(headings), limits.MAX_COLUMNS, "columns")
        ours = {heading for heading in headings if header_score([heading], self._context)}
        for shape, number in shapes.items():
            # A stream of rows ends with such an object where it breaks off, or has a next page.
            if not headings or (ours and shape and ours.isdisjoint(shape)):
                keys = ", ".join(shape)
                raise UnreadableError("is an object with none of the table's columns", number, keys or None)
        return record_grid(headings, ([row.get(key) for key in headings] for row in flat))


def read_parquet(data: bytes) -> Grid:
    import pyarrow
    import pyarrow.parquet

    try:
        metadata = pyarrow.parquet.read_metadata(io.BytesIO(data))
        limits.enforce(metadata.num_rows, limits.MAX_ROWS, "rows")
        limits.enforce(metadata.num_rows * metadata.num_columns, limits.MAX_CELLS, "cells")
        unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        limits.enforce(unpacked, limits.MAX_UNPACKED_BYTES, "bytes when unpacked")
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        records: list[Sequence[Any]] = []
        unpacked = 0
        for batch in file.iter_batches(batch_size=256):  # a repeated text is stored once, and unpacked often
            unpacked += batch.nbytes
            limits.enforce(unpacked, limits.MAX_UNPACKED_BYTES, "bytes when unpacked")
            columns = [c.cast("string") if c.type == pyarrow.float32() else c for c in batch.columns]
            records += zip(*(column.to_pylist() for column in columns), strict=True)
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise UnreadableError(f"is not a whole Parquet file: {error}") from None
    return record_grid(file.schema_arrow.names, records)


def _cell(value: Any) -> Cell:
    if value is None or isinstance(value, str | int | float | date | time | timedelta):
        return value
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, list | dict | bytes | memoryview):
        return Broken(str(value)[:80], "is not a single value")
    return str(value)


def _document(text: str) -> Any:
    decoder = json.JSONDecoder(object_pairs_hook=_unique)
    values, at = [], 0
    try:
        while (at := _skip_space(text, at)) < len(text):
            value, at = decoder.raw_decode(text, at)
            values.append(value)
    except json.JSONDecodeError as error:
        raise UnreadableError(f"is not valid JSON: {error.msg} at line {error.lineno}") from None
    except (RecursionError, ValueError):
        raise UnreadableError("is nested too deeply, or holds a number that is too long") from None
    return values[0] if len(values) == 1 else values


def _skip_space(text: str, at: int) -> int:
    while at < len(text) and text[at].isspace():
        at += 1
    return at


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if members.setdefault(key, value) is not value and members[key] != value:
            raise UnreadableError(f"has the key {key!r} twice in one object")
    return members


def _unwrapped(document: Any, envelope: Envelope, context: Context) -> tuple[list[Any], list[Member]]:
    """The rows, and all that stands beside them in the objects that hold them."""
    setting = context.setting("records")
    wanted = context.source.records.split(".") if context.source.records else []
    path: tuple[str, ...] = ()
    beside: list[Member] = []
    while isinstance(document, dict):
        if not wanted and (rows := _rows_without_a_list(document, context)):
            return rows, beside
        is_split = not wanted and all(isinstance(document.get(key), list) for key in ("columns", "data"))
        key = wanted.pop(0) if wanted else "data" if is_split else _key_of_rows(document, context)
        taken = {key, "columns", "index"} if is_split else {key}
        members = [
            Member((*path, other), value)
            for other, value in document.items()
            if other not in taken and not _is_other_data(other, value, key, context)
        ]
        envelope.check_success(members)
        beside += members
        if key is None:
            said = f", only {', '.join(map(str, members[:3]))}" if members else ""
            raise UnreadableError(f"has no one list of rows{said}; if a key holds them, set {setting}")
        if key not in document:
            raise UnreadableError(f"has no key {key!r}, which {setting} names")
        path, document = (*path, key), [document["columns"], *document[key]] if is_split else document[key]
    if wanted or not isinstance(document, list):
        raise UnreadableError(f"holds no list of rows; set {setting} to the key that does")
    return document, beside


def _rows_without_a_list(document: dict[str, Any], context: Context) -> list[Any]:
    if columns := _columns(document, context):
        return [list(document), *map(list, zip(*columns, strict=True))]
    is_flat = not any(isinstance(value, list | dict) for value in document.values())
    return [document] if is_flat and header_score(list(document), context) else []


def _is_other_data(key: str, value: Any, key_of_rows: str | None, context: Context) -> bool:
    """Another table of the case, the rest of what `check --json` prints, or rows that `records` leaves."""
    if key_of_rows == "tables":
        return key in ("name", "start", "horizon_hours")
    if not isinstance(value, list) or is_about_the_reply(key):
        return False
    first = next(iter(value), None)
    is_alike = isinstance(first, dict) and header_score(list(first), context) >= 4
    return (key in TABLES and key_of_rows == context.table.name) or bool(context.source.records and is_alike)


def _columns(document: dict[str, Any], context: Context) -> list[list[Any]]:
    """A data frame saves itself as a list for each column, or as an object of the rows' numbers."""
    parts = list(document.values())
    if header_score(list(document), context) < 4:
        return []
    if all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        return [[part[row] for row in parts[0]] for part in parts]
    return parts if all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts) else []


def _key_of_rows(document: dict[str, Any], context: Context) -> str | None:
    for key in (context.table.name, "tables"):
        if key in document:
            return key
    keys = [key for key in document if not is_about_the_reply(key) and key not in context.source.ignore_keys]
    lists = [key for key in keys if isinstance(document[key], list)]
    if len(lists) > 1:  # not a list of words, such as the names of the fields
        lists = [key for key in lists if all(isinstance(row, list | dict) for row in document[key][:1])]
    nested = lists or [key for key in keys if isinstance(document[key], dict)]
    return nested[0] if len(nested) == 1 else None


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    """A member of a nested object gets the heading "outer.inner"."""
    flat: dict[str, Any] = {}
    for key, value in row.items():
        flat |= (
            {f"{key}.{inner}": v for inner, v in value.items()} if isinstance(value, dict) else {key: value}
        )
    return flat
