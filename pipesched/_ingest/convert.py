"""Gives each cell its column's type. A cell that cannot be read becomes a finding and a blank."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from functools import partial

from pipesched._domain.snapshot import Value
from pipesched._ingest import limits, quantities
from pipesched._ingest.context import Context
from pipesched._ingest.doubts import (
    check_descriptions,
    check_notes,
    check_time_headings,
    check_whole_volumes,
    warn_of_shared_days,
)
from pipesched._ingest.fields import Field, Fields
from pipesched._ingest.grid import (
    Broken,
    Cell,
    Formatted,
    Grid,
    Merged,
    UnreadableError,
    is_blank,
    shown,
    unmerged,
)
from pipesched._ingest.names import fold, tidy
from pipesched._ingest.quantities import parse_number, proven_marks, value_of
from pipesched._ingest.schema import NAMES, NUMBERS, TEXTS, TIMES, Column, Kind
from pipesched._ingest.times import TimeReader, is_zone
from pipesched._ingest.wording import counts

_YES = {"yes", "y", "true", "t", "1", "1.0", "x", "ja", "oui", "si", "sí", "wahr"}
_NO = {"no", "n", "false", "f", "0", "0.0", "nein", "non", "falsch"}
_NEGATED = {"forbidden": "allowed", "reversible": "one-way"}  # a flag's own name means yes, and this no
_BLANKS = {"-", "--", "\u2013", "\u2014", "null", "none", "\\n"}  # in a column that may be blank
_AMOUNTS = (Kind.VOLUME, Kind.RATE, Kind.DAILY)

Reader = Callable[[Cell, str, int], Value]  # the cell, its heading's remark, and the row's index


def convert(fields: Fields, grid: Grid, context: Context) -> list[tuple[int, dict[str, Value]]]:
    return _Converter(_without_void(fields, context), grid, context).rows()


def _without_void(fields: Fields, context: Context) -> Fields:
    if "status" not in fields.columns:
        return fields
    statuses = enumerate(zip(fields.rows, fields.columns["status"], strict=True))
    kept = [
        at for at, (row, (heading, cell)) in statuses if counts(tidy(shown(cell)), row, heading.text, context)
    ]
    columns = {name: [field[at] for at in kept] for name, field in fields.columns.items()}
    return replace(fields, rows=[fields.rows[at] for at in kept], columns=columns)


class _Converter:
    def __init__(self, fields: Fields, grid: Grid, context: Context) -> None:
        self._fields, self._grid, self._context = fields, grid, context
        self._columns = [column for column in context.table.columns if column.name in fields.columns]
        self._headings = [
            (column, heading)
            for column in self._columns
            for heading in {id(heading): heading for heading, _ in fields.columns[column.name]}.values()
        ]
        remarks = [heading.remark for column, heading in self._headings if column.kind in TIMES]
        self._times = TimeReader(self._cells(TIMES), context, grid.epoch, remarks)
        self._marks = set(proven_marks(self._cells(NUMBERS)))
        self._factors: dict[tuple[str, str], float] = {}
        self._values: dict[str, list[Value]] = {}
        self._reported: set[tuple[str, str]] = set()

    def rows(self) -> list[tuple[int, dict[str, Value]]]:
        # Text comes first, since a number may need its row's unit or asset.
        for column in sorted(self._columns, key=lambda column: column.kind not in TEXTS):
            self._values[column.name] = self._read(column)
        blank = dict.fromkeys(column.name for column in self._context.table.columns)
        records = zip(*self._values.values(), strict=True)
        rows = [
            (row, blank | dict(zip(self._values, record, strict=True)))
            for row, record in zip(self._fields.rows, records, strict=True)
        ]
        if self._times.took_whole_days and not self._context.source.end_dates:
            warn_of_shared_days(rows, self._context)
        for number, values in rows:
            if number in self._fields.one_day:
                self._end_next_day(values)
        check_notes(self._headings, self._grid, self._context, took_site_clock=self._times.took_site_clock)
        check_time_headings(self._headings, self._context, took_site_clock=self._times.took_site_clock)
        check_whole_volumes(self._headings, rows, self._context)
        check_descriptions(rows, self._grid, self._context)
        return rows

    def _end_next_day(self, values: dict[str, Value]) -> None:
        """From 22:00 to 06:00 under one date runs through the night."""
        name = "due" if "due" in values else "end"
        start, end = values.get("start"), values[name]
        if isinstance(start, datetime) and isinstance(end, datetime) and end < start:
            values[name] = (end.astimezone(self._context.zone) + timedelta(days=1)).astimezone(UTC)

    def _cells(self, kinds: frozenset[Kind]) -> list[Cell]:
        cells = (cell for c in self._columns if c.kind in kinds for _, cell in self._fields.columns[c.name])
        return list(map(unmerged, cells))

    def _read(self, column: Column) -> list[Value]:
        field = self._fields.columns[column.name]
        reader = self._reader(column, field)
        by_row = column.kind in NUMBERS
        known: dict[tuple[str, str], Value] = {}
        values: list[Value] = []
        for at, (heading, cell) in enumerate(field):
            try:
                if by_row or not isinstance(cell, str):
                    values.append(self._value(reader, column, cell, heading.remark, at))
                    continue
                if (cell, heading.remark) not in known:
                    known[cell, heading.remark] = self._value(reader, column, cell, heading.remark, at)
                values.append(known[cell, heading.remark])
            except UnreadableError as error:
                self._context.error(str(error), self._fields.rows[at], heading.text, shown(cell))
                values.append(None)
        return values

    def _value(self, reader: Reader, column: Column, cell: Cell, remark: str, at: int) -> Value:
        if isinstance(cell, Merged):
            if column.kind is Kind.VOLUME:
                raise UnreadableError(
                    "is merged with another cell; a volume is never filled down, so split them"
                )
            cell = cell.value
        if is_blank(cell):
            return None
        if isinstance(cell, Broken):
            if column.kind is Kind.TEXT and not column.required and column.stored:
                return cell.text
            raise UnreadableError(cell.reason)
        is_dash = isinstance(cell, str) and cell.strip().lower() in _BLANKS
        if is_dash and not column.required and column.kind not in TEXTS:
            return None
        return reader(cell, remark, at)

    def _reader(self, column: Column, field: Field) -> Reader:
        if column.kind in NAMES:
            return lambda cell, remark, at: self._name(column, cell, at)
        if column.kind is Kind.TEXT:
            return lambda cell, remark, at: tidy(shown(cell)) or None
        if column.kind in TIMES:
            zones = {remark: remark for remark in {heading.remark for heading, _ in field} if is_zone(remark)}
            return lambda cell, remark, at: self._times.read(cell, column, zones.get(remark, ""))
        if column.kind is Kind.FLAG:
            return lambda cell, remark, at: _flag(cell, column.name)
        return partial(self._amount, column, self._mark(column, field))

    def _name(self, column: Column, cell: Cell, at: int) -> str | None:
        text = tidy(shown(cell.number if isinstance(cell, Formatted) and cell.unit != "%" else cell))
        if text.startswith('="') and text.endswith('"'):  # how exports keep Excel from turning 007 into 7
            text = text[2:-1]
        text = self._context.renamed(text)
        names = self._context.names
        if self._context.table.key == (column.name,) and column.kind is not Kind.STATION:
            return text or None  # declared here
        if found := names.find(column.kind, text):
            return found
        if (found := names.find_by_number(column.kind, text)) and (column.name, text) not in self._reported:
            self._reported.add((column.name, text))
            self._context.warn(f"is taken for {found!r}", self._fields.rows[at], column.name, text)
        return found or text or None

    def _mark(self, column: Column, field: Field) -> str | None:
        """The column's decimal mark: as set, as its cells prove, as the other columns prove, or by custom."""
        if self._context.source.decimal:
            return self._context.source.decimal
        cells = [cell for _, cell in field]
        if proven := proven_marks(cells):
            return proven.most_common(1)[0][0]
        texts = [cell.strip() for cell in cells if isinstance(cell, str) and cell.strip()]
        grid = self._grid
        customary = grid.delimiter == "," or (grid.typed_by_program and not grid.holds_prose)
        if customary and not any("," in text for text in texts):
            return None if column.kind in _AMOUNTS and self._points_group(column, texts) else "."
        if not self._marks and grid.delimiter != ";" and self._is_american(field):
            return "."
        return (
            next(iter(self._marks))
            if len(self._marks) == 1 and not (customary and "," in self._marks)
            else None
        )

    def _is_american(self, field: Field) -> bool:
        """Who puts the month first, or counts in barrels, writes 2,800 for thousands."""
        numbers = (parse_number(cell) for _, cell in field if isinstance(cell, str) and "," in cell)
        written = {number.unit for number in numbers if number} | {heading.remark for heading, _ in field}
        return self._times.is_american or any(map(quantities.is_american, written))

    def _points_group(self, column: Column, texts: list[str]) -> bool:
        """Whether 5.050 beside 812 is more likely a thousands point than a fraction."""
        pointed = [text for text in texts if "." in text]
        if not pointed or "." in self._marks or not any(text.isdigit() and len(text) == 3 for text in texts):
            return False
        if "," in self._marks or any(text.endswith("0") for text in pointed):
            return True
        setting = self._context.setting("decimal")
        self._context.warn(
            f"is read with a decimal point; if it marks thousands, set {setting}",
            None,
            column.name,
            pointed[0],
        )
        return False

    def _amount(self, column: Column, mark: str | None, cell: Cell, remark: str, at: int) -> Value:
        if column.kind is Kind.HOURS and (hours := _hours(cell)) is not None:
            return hours
        if isinstance(cell, Formatted):
            cell = self._format_meant(column, cell, remark)
        number, unit = self._number(cell, mark)
        if column.kind is Kind.INTEGER:
            if unit or not number.is_integer() or abs(number) > 1e9:
                raise UnreadableError("is not a whole number")
            return int(number)
        if column.kind is Kind.VOLUME and "unit" in self._values:
            unit = unit or shown(self._values["unit"][at])
        unit = quantities.with_period(unit, remark)
        if unit == "%" and column.name == "max_rate" and "asset" in self._values:
            return self._share(number, shown(self._values["asset"][at]))
        if (column.name, unit) not in self._factors:
            self._factors[column.name, unit] = quantities.factor(column, unit, self._context)
        factor = self._factors[column.name, unit]
        return number + 0.0 if factor == 1 else float(f"{number * factor:.12g}")

    def _format_meant(self, column: Column, cell: Formatted, remark: str) -> Cell:
        """A format outlives the numbers that it was made for, so it must agree with the heading."""
        context = self._context
        if column.kind is Kind.INTEGER and cell.unit != "%":
            return cell.number
        if column.kind in (Kind.MONEY, Kind.PRICE) and quantities.is_money(cell.unit):
            if not quantities.is_case_currency(cell.unit.lower(), context):
                message = (
                    f"is shown in {cell.unit}, but is read in the case's currency, {context.case.currency}"
                )
                context.warn(message, None, column.name)
            return cell.number
        if quantities.is_measure(remark) and "%" not in (remark, cell.unit):
            sizes = [
                quantities.factor(column, unit, context)
                for unit in (remark, quantities.with_period(cell.unit, remark))
            ]
            if not math.isclose(*sizes):
                raise UnreadableError(
                    f"is shown in {cell.unit}, but its heading says {remark}; correct one of them"
                )
        return cell

    def _number(self, cell: Cell, mark: str | None) -> tuple[float, str]:
        unit = ""
        if isinstance(cell, Formatted):
            number, unit = cell.number, cell.unit
        elif isinstance(cell, int | float) and not isinstance(cell, bool):
            number = float(cell) if abs(cell) < 1e300 else math.nan
        elif isinstance(cell, str) and cell.isascii() and cell.isdigit():
            number = float(cell)
        elif isinstance(cell, str) and (parsed := parse_number(cell)):
            advice = self._context.setting('the decimal mark with decimal = "," or "."')
            number, unit = value_of(parsed, mark, advice), parsed.unit
        else:
            number = math.nan
        if math.isnan(number):
            raise UnreadableError("is not a number")
        if abs(number) > limits.MAX_NUMBER:
            raise UnreadableError(f"is over the limit of {limits.MAX_NUMBER:g}; a blank maximum is no limit")
        return number, unit

    def _share(self, percent: float, asset: str) -> float:
        if not 0 <= percent <= 100:
            raise UnreadableError("is not a share between 0% and 100%")
        if percent and asset not in self._context.rated:
            raise UnreadableError(
                f"is a share, but {asset!r} has no max_rate of its own; give it one, or give a rate"
            )
        return self._context.rated.get(asset, 0.0) * percent / 100


def _flag(cell: Cell, name: str) -> bool:
    word = fold(shown(cell))
    word = {name: "yes", _NEGATED.get(name): "no"}.get(word, word)
    if word not in _YES | _NO:
        raise UnreadableError("is neither yes nor no")
    return word in _YES


def _hours(cell: Cell) -> float | None:
    if isinstance(cell, timedelta):
        return cell / timedelta(hours=1)
    if isinstance(cell, time | str) and (
        clock := re.fullmatch(r"(\d{1,5}):([0-5]\d)(?::00)?", shown(cell).strip())
    ):
        return int(clock[1]) + int(clock[2]) / 60
    return None
