"""Excel workbooks, old and new: picks the sheet, and reads each cell as Excel shows it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, time
from functools import lru_cache
from typing import Protocol

from pipesched._ingest import limits
from pipesched._ingest.context import Context
from pipesched._ingest.formats.text import refuse_other_formats
from pipesched._ingest.grid import Cell, Formatted, Grid, Merged, UnreadableError, is_blank, shown
from pipesched._ingest.headings import HEADER_DEPTH, header_score
from pipesched._ingest.schema import table_named
from pipesched._ingest.times import is_zone

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass
class Sheet:
    """Rows and columns count from 1."""

    cells: dict[int, dict[int, Cell]] = field(default_factory=dict)
    merges: list[tuple[int, int, int, int]] = field(default_factory=list)  # top, left, bottom, right
    hidden_rows: set[int] = field(default_factory=set)
    struck: dict[int, set[int]] = field(default_factory=dict)  # row -> the columns struck through
    comments: list[tuple[int, str]] = field(default_factory=list)  # with their rows

    def put(self, row: int, column: int, value: Cell, number_format: str, *, struck: bool = False) -> None:
        if not is_blank(value):
            limits.enforce(column, limits.MAX_COLUMNS, "columns")
            self.cells.setdefault(row, {})[column] = _as_shown(value, number_format)
            if struck:
                self.struck.setdefault(row, set()).add(column)


class Book(Protocol):
    names: list[str]
    visible: list[str]
    epoch: datetime

    def sheet(self, name: str) -> Sheet: ...


def open_book(data: bytes) -> Book:
    refuse_other_formats(data)
    from pipesched._ingest.formats.excel import XlsBook, XlsxBook  # their libraries are slow to load

    return XlsBook(data) if data.startswith(OLE) else XlsxBook(data)


def read_workbook(book: Book, context: Context) -> Grid:
    name = _named_sheet(book, context)
    if name is not None:
        return _grid(book, name, context)
    # Sheets with other names: the one that has the table's headings, or the only one.
    grids = [
        _grid(book, name, context) for name in book.visible if len(book.visible) == 1 or not table_named(name)
    ]
    filled = [grid for grid in grids if grid.lines] or grids[:1]
    fitting = [
        g for g in filled if any(header_score(cells, context) > 2 for _, cells in g.lines[:HEADER_DEPTH])
    ]
    if len(fitting or filled) != 1:
        raise UnreadableError(f"has the sheets {', '.join(book.names)}; set {context.setting('sheet')}")
    return (fitting or filled)[0]


def _named_sheet(book: Book, context: Context) -> str | None:
    if wanted := context.source.sheet:
        names = [name for name in book.names if name.strip().casefold() == wanted.strip().casefold()]
        if not names:
            raise UnreadableError(f"has no sheet {wanted!r}; its sheets are {', '.join(book.names)}")
        return names[0]
    names = [name for name in book.names if table_named(name) == context.table.name]
    if len(names) > 1:
        raise UnreadableError(f"has the sheets {', '.join(names)}; set {context.setting('sheet')}")
    return names[0] if names else None


def _grid(book: Book, name: str, context: Context) -> Grid:
    sheet = book.sheet(name)
    rows = sheet.cells
    limits.enforce(len(rows) - 1, limits.MAX_ROWS, "rows")
    merged = sum((bottom - top + 1) * (right - left + 1) for top, left, bottom, right in sheet.merges)
    limits.enforce(merged + sum(map(max, rows.values())), limits.MAX_CELLS, "cells")
    _spread(sheet.merges, rows)
    if hidden := sorted(sheet.hidden_rows.intersection(rows)):
        context.warn(f"is hidden on the sheet {name}, and was read (hidden rows: {len(hidden)})", hidden[0])
    lines = [(number, [row.get(at) for at in range(1, max(row) + 1)]) for number, row in sorted(rows.items())]
    struck = {number: {column - 1 for column in columns} for number, columns in sheet.struck.items()}
    return Grid(lines, sheet=name, struck=struck, comments=sheet.comments, epoch=book.epoch)


def _spread(merges: Iterable[tuple[int, int, int, int]], rows: dict[int, dict[int, Cell]]) -> None:
    for top, left, bottom, right in merges:
        if (value := rows.get(top, {}).get(left)) is None:
            continue
        covered = Merged(value)
        for number in range(top, bottom + 1):
            if number in rows:
                rows[number].update(dict.fromkeys(range(left, min(right, limits.MAX_COLUMNS) + 1), covered))
        rows[top][left] = value


def _as_shown(value: Cell, number_format: str) -> Cell:
    """A format can make a number a percentage, barrels or a month, and a time one of another zone."""
    if number_format == "General" or isinstance(value, str):
        return value
    codes, text = _format_parts(number_format)
    if isinstance(value, datetime):
        return _moment_as_shown(value, codes, text)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    if "%" in codes:
        return Formatted(round(value * 100, 10), "%")
    thousands = len(commas[1]) if (commas := re.search(r"[0#](,+)(?![0#,])", codes)) else 0
    if text and not (thousands and text.lower() in ("k", "m", "mm", "mn", "bn")):
        return Formatted(value / 1000**thousands, text)
    if re.fullmatch("00+", codes) and shown(value).isdigit():
        return shown(value).zfill(len(codes))
    return value


def _moment_as_shown(value: datetime, codes: str, text: str) -> Cell:
    if "h" in codes:
        return f"{value:%Y-%m-%d %H:%M:%S} {text}" if value.year > 1904 and is_zone(text) else value
    if value.time() != time():
        return value
    return f"{value:%Y-%m}" if value.day == 1 and "d" not in codes and "y" in codes else value.date()


@lru_cache(maxsize=1024)
def _format_parts(number_format: str) -> tuple[str, str]:
    """The codes and the literal text of a format for positive numbers, without colours and padding."""
    codes, text = "", ""
    for token in re.findall(r'"[^"]*"|[\\_*].|\[[^\]]*\]|general|.', number_format, re.I):
        if token == ";":
            break
        if token[0] in '"\\':
            text += token[1:].removesuffix('"')
        elif token.startswith("[$"):  # a currency or a unit, and then a locale
            text += token[2:-1].partition("-")[0]
        elif token in "$\u20ac\u00a3\u00a5":
            text += token
        elif token[0] not in "_*[" or token.lower().startswith("[h"):
            codes += token.lower()
    return codes, text.strip(" \u00a0()+-.,:'") if re.search(r"[^\s\d()+\-.,:/']", text) else ""
