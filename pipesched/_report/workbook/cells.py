"""A sheet's rows and cells. Whatever could be read two ways is refused, with its place."""

import re
from collections.abc import Callable, Collection, Sequence
from datetime import UTC, date, datetime, time
from math import isfinite
from typing import TypeVar
from zoneinfo import ZoneInfo

from pipesched._domain.errors import Finding
from pipesched._ingest.formats.workbook import Sheet
from pipesched._ingest.grid import Broken, Cell, UnreadableError, shown
from pipesched._report.wording import is_ambiguous, listing

T = TypeVar("T")

_HEADING = re.compile(r"(.*?)\s*(?:\((.*)\))?", re.S)  # as in "Volume (m3)"
_HEADING_DEPTH = 20
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")  # or three decimals


class Table:
    """A sheet's rows under its headings. Columns may be moved or added, and rows sorted."""

    def __init__(self, sheet: Sheet, place: str, needed: Sequence[str], findings: list[Finding]) -> None:
        self._cells, self._place, self._findings = sheet.cells, place, findings
        candidates = sorted(sheet.cells)[:_HEADING_DEPTH]
        top = max(candidates, key=lambda row: len({*needed} & {*self._headings(row)}), default=1)
        self._columns = self._headings(top)
        wrong = [name for name in needed if len(self._columns.get(name, ())) != 1]
        for name in wrong:
            self.refuse(
                "the heading stands twice" if name in self._columns else "the heading is missing", top, name
            )
        self.rows = (
            [] if wrong else [row for row in sorted(sheet.cells) if row > top and self._used(row, needed)]
        )

    def remark(self, column: str) -> str:
        """What the heading says in brackets."""
        return self._columns[column][0][1] if column in self._columns else ""

    def cell(self, row: int, column: str) -> Cell:
        return self._cells[row].get(self._columns[column][0][0]) if column in self._columns else None

    def read(self, row: int, column: str, reader: Callable[[Cell], T]) -> T | None:
        """None where it was refused."""
        cell = self.cell(row, column)
        try:
            if cell is None or isinstance(cell, Broken):
                raise UnreadableError(cell.reason if cell else "is blank")
            return reader(cell)
        except UnreadableError as error:
            self.refuse(str(error), row, column, shown(cell)[:80] or None)
            return None

    def refuse(
        self, message: str, row: int | None = None, column: str | None = None, value: str | None = None
    ) -> None:
        self._findings.append(
            Finding("error", message, file=self._place, row=row, column=column, value=value)
        )

    def _headings(self, row: int) -> dict[str, list[tuple[int, str]]]:
        found: dict[str, list[tuple[int, str]]] = {}
        for column, cell in self._cells.get(row, {}).items():
            if match := _HEADING.fullmatch(shown(cell).strip()[:200]):
                found.setdefault(match[1].capitalize(), []).append((column, match[2] or ""))
        return found

    def _used(self, row: int, needed: Sequence[str]) -> bool:
        return any(self.cell(row, column) is not None for column in needed)


def instant(cell: Cell, zone: ZoneInfo) -> datetime:
    if isinstance(cell, str):
        try:
            cell = datetime.fromisoformat(cell.strip())
        except ValueError:
            cell = None
    if not isinstance(cell, date) or not 1901 <= cell.year <= 9000:
        raise UnreadableError("is not a date and time such as 2027-03-04 06:00")
    moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    if moment.tzinfo is None and is_ambiguous(moment := moment.replace(tzinfo=zone)):
        example = moment.isoformat(sep=" ", timespec="minutes")
        raise UnreadableError(
            f"falls in a clock change of {zone.key}; write it with its offset, as {example}"
        )
    return moment.astimezone(UTC)


def volume(cell: Cell) -> float:
    if isinstance(cell, str) and re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text := cell.strip()):
        cell = cell if _THOUSANDS.fullmatch(text) else float(text)
    if (
        isinstance(cell, bool)
        or not isinstance(cell, int | float)
        or not (abs(cell) < 1e18 and isfinite(cell))
    ):
        raise UnreadableError("is not a number; type it without a unit, in a cell that is not set to text")
    if cell < 0:
        raise UnreadableError("is below zero")
    return float(cell)


def one_of(names: Collection[str]) -> Callable[[Cell], str]:
    def read(cell: Cell) -> str:
        text = shown(cell)
        if text in names:
            return text
        alike = [name for name in names if name.casefold() == text.strip().casefold()]
        if len(alike) != 1:
            raise UnreadableError(
                f"is not one of {listing(sorted(names), 12)}" if names else "is not in the case"
            )
        return alike[0]

    return read
