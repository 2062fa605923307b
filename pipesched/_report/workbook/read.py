"""Reads a plan back from plan.xlsx. What could be read two ways is refused; the replay judges the rest."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time
from functools import lru_cache
from itertools import pairwise
from math import isfinite
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import Finding, InputError
from pipesched._domain.plan import Operation, Pass, Plan, Shipment, Step
from pipesched._ingest.formats.workbook import Book, Sheet, open_book
from pipesched._ingest.grid import Broken, Cell, UnreadableError, shown
from pipesched._replay import Fault
from pipesched._report.wording import is_ambiguous, listing
from pipesched._report.workbook import (
    INTO,
    PASS,
    PLAN_START,
    PUMP,
    PUMP_NAME,
    RECEIVE,
    RUN,
    SEGMENT,
    SHIPMENTS,
    STEPS,
    SUMMARY,
    TIME_ZONE,
    TOTAL_COST,
)

T = TypeVar("T")

_HEADING = re.compile(r"(.*?)\s*(?:\((.*)\))?", re.S)  # as in "Volume (m3)"
_HEADING_DEPTH = 20
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")  # or three decimals


class SheetTable:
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


_ACTIONS = {
    PUMP: PUMP,
    "inject": PUMP,
    "injection": PUMP,
    RECEIVE: RECEIVE,
    "deliver": RECEIVE,
    "delivery": RECEIVE,
    PASS: PASS,
    RUN: RUN,
}


@dataclass(frozen=True)
class _OrderRow:
    number: int
    action: str
    work: Operation | Pass | str  # or the pump that runs

    def is_at(self, place: str | None) -> bool:
        if isinstance(work := self.work, str):
            return False
        segments = (work.origin, work.destination) if isinstance(work, Pass) else (work.segment,)
        return place is not None and place in (work.station, *segments)


@dataclass
class _StepRows:
    """The rows of one step."""

    start: float
    end: float
    number: str
    rows: list[_OrderRow]

    @property
    def step(self) -> Step:
        def doing(action: str) -> tuple[Any, ...]:
            return tuple(row.work for row in self.rows if row.action == action)

        return Step(self.start, self.end, doing(PUMP), doing(RECEIVE), doing(PASS), doing(RUN))


def plan_from_workbook(content: bytes, name: str, case: Case) -> Plan:
    """On the case's clock. It states no cost, since the workbook's is that of the plan before the edits."""
    steps, loads = _read(content, name, case)
    return Plan(case.start, tuple(rows.step for rows in steps), tuple(loads.values()))


def citing_rows(content: bytes, name: str, case: Case) -> Callable[[Fault], str]:
    """Words each fault of the workbook's plan with its rows: those at its place, or else all its step's."""
    steps, loads = _read(content, name, case)

    def cite(fault: Fault) -> str:
        if fault.shipment is not None:
            sheet, numbers = SHIPMENTS, [list(loads)[fault.shipment]]
        elif fault.step is not None:
            rows = steps[fault.step].rows
            there = [row for row in rows if row.is_at(fault.place)]
            sheet, numbers = STEPS, sorted(row.number for row in there or rows)
        else:
            return str(fault)
        where = f"row{'s' * (len(numbers) > 1)} {listing(map(str, numbers))}"
        return f"sheet {sheet}, {where}: {replace(fault, step=None, shipment=None)}"

    return cite


def _read(content: bytes, name: str, case: Case) -> tuple[list[_StepRows], dict[int, Shipment]]:
    sheets = sheets_of(content, name, STEPS, SHIPMENTS)
    if STEPS not in sheets:
        message = f"has no sheet {STEPS}; start from a plan.xlsx that pipesched wrote"
        raise InputError([Finding("error", message, file=name)])
    findings: list[Finding] = []

    def table(sheet: str, *needed: str) -> SheetTable:
        found = SheetTable(sheets[sheet], f"{name}, sheet {sheet}", needed, findings)
        if found.remark("Volume").lower() not in ("", case.volume_unit.lower()):
            found.refuse(
                f"is in {found.remark('Volume')}, but the case is in {case.volume_unit}", column="Volume"
            )
        return found

    steps = _steps(table(STEPS, "Start", "End", "Action", "Station", "Product", "Volume"), case)
    loads = (
        _shipments(table(SHIPMENTS, "Route", "Product", "Volume", "Departs"), case)
        if SHIPMENTS in sheets
        else {}
    )
    if findings:
        raise InputError(findings)
    return steps, loads


def start_of_workbook(content: bytes, name: str) -> datetime | None:
    summary = summary_of(content, name)
    if summary.get(PLAN_START) is None:
        return None
    try:
        return instant(summary[PLAN_START], _zone(shown(summary.get(TIME_ZONE))))
    except UnreadableError as error:
        raise InputError(
            [Finding("error", f"{PLAN_START}: {error}", file=f"{name}, sheet {SUMMARY}")]
        ) from None


def cost_of_workbook(content: bytes, name: str) -> float | None:
    """The total cost of the plan as it was written, before any edit."""
    cost = summary_of(content, name).get(TOTAL_COST)
    return float(cost) if isinstance(cost, int | float) else None


@lru_cache(maxsize=1)
def _opened(content: bytes) -> Book:
    """Its start, its batches and its steps are read at different times."""
    return open_book(content)


def sheets_of(content: bytes, name: str, *wanted: str) -> dict[str, Sheet]:
    try:
        book = _opened(content)
        titles = {title.strip().capitalize(): title for title in book.names}
        return {title: book.sheet(titles[title]) for title in wanted if title in titles}
    except UnreadableError as error:
        raise InputError([Finding("error", str(error), file=name)]) from None


def summary_of(content: bytes, name: str) -> dict[str, Cell]:
    sheet = sheets_of(content, name, SUMMARY).get(SUMMARY, Sheet())
    return {shown(row.get(1)): row.get(2) for row in sheet.cells.values()}


def _steps(table: SheetTable, case: Case) -> list[_StepRows]:
    starts, ends, found = hours_in(table, "Start", case), hours_in(table, "End", case), []
    for row in table.rows:
        start, end = table.read(row, "Start", starts), table.read(row, "End", ends)
        action = _ACTIONS.get(table.read(row, "Action", one_of(_ACTIONS)) or "")
        work = _work(table, row, action, case) if action else None
        if start is None or end is None or action is None or work is None:
            continue
        if end < start:
            table.refuse("is before the start", row, "End", shown(table.cell(row, "End")))
            continue
        found.append(_StepRows(start, end, shown(table.cell(row, "Step")), [_OrderRow(row, action, work)]))
    steps = _joined(found)
    for step, following in pairwise(steps):
        if step.number and step.number == following.number and following.start < step.end - SECOND:
            first = step.rows[0].number
            message = f"has other times than row {first}; give all rows of step {step.number} the same"
            table.refuse(message, following.rows[0].number)
    return steps


def _work(table: SheetTable, row: int, action: str, case: Case) -> Operation | Pass | str | None:
    if action == RUN:
        return table.read(row, PUMP_NAME, one_of(case.pumps))
    station, segments = table.read(row, "Station", one_of(case.network.stations)), one_of(case.segments)
    if action == PASS:
        amount = table.read(row, "Volume", volume)
        origin, into = table.read(row, SEGMENT, segments), table.read(row, INTO, segments)
        return (
            Pass(station, origin, into, amount)
            if station and origin and into and amount is not None
            else None
        )
    product, amount = table.read(row, "Product", one_of(case.products)), table.read(row, "Volume", volume)
    segment = None if case.is_tree else table.read(row, SEGMENT, segments)
    batch = shown(table.cell(row, "Batch")).strip() or None
    return (
        Operation(station, product, amount, batch, segment)
        if station and product and amount is not None
        else None
    )


def _joined(rows: list[_StepRows]) -> list[_StepRows]:
    """A spreadsheet drops the fraction of a second from a time that is typed again."""
    steps: list[_StepRows] = []
    for row in sorted(rows, key=lambda row: row.start + row.end):
        last = steps[-1] if steps else None
        margin = min(SECOND, (row.end - row.start) / 2)
        if last and max(abs(row.start - last.start), abs(row.end - last.end)) <= margin:
            last.rows += row.rows
        else:
            steps.append(row)
    return sorted(steps, key=lambda step: (step.start, step.end))


def _shipments(table: SheetTable, case: Case) -> dict[int, Shipment]:
    departures, loads = hours_in(table, "Departs", case), {}
    for row in table.rows:
        route = table.read(row, "Route", one_of(case.routes))
        product = table.read(row, "Product", one_of(case.products))
        amount, departs = table.read(row, "Volume", volume), table.read(row, "Departs", departures)
        if route and product and amount is not None and departs is not None:
            loads[row] = Shipment(route, product, amount, departs)
    return loads


def hours_in(table: SheetTable, column: str, case: Case) -> Callable[[Cell], float]:
    """Times are in the zone that the heading names, or else the case's."""
    try:
        zone = _zone(table.remark(column) or case.timezone)
    except UnreadableError as error:
        table.refuse(str(error), column=column)
        zone = ZoneInfo(case.timezone)
    return lambda cell: case.hour_of(instant(cell, zone))


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise UnreadableError(f"{name!r} is not a time zone such as Europe/Berlin") from None
