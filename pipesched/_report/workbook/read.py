"""Reads a plan back from plan.xlsx. Whether it can be run is for the replay to say."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import Finding, InputError
from pipesched._domain.plan import Operation, Pass, Plan, Shipment, Step
from pipesched._ingest.formats.workbook import Sheet, open_book
from pipesched._ingest.grid import Cell, UnreadableError, shown
from pipesched._replay import Fault
from pipesched._report.wording import listing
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
from pipesched._report.workbook.cells import Table, instant, one_of, volume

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
class _Row:
    number: int
    action: str
    work: Operation | Pass | str  # or the pump that runs

    def is_at(self, place: str | None) -> bool:
        if isinstance(work := self.work, str):
            return False
        segments = (work.origin, work.destination) if isinstance(work, Pass) else (work.segment,)
        return place is not None and place in (work.station, *segments)


@dataclass
class _Rows:
    """The rows of one step."""

    start: float
    end: float
    number: str
    rows: list[_Row]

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


def _read(content: bytes, name: str, case: Case) -> tuple[list[_Rows], dict[int, Shipment]]:
    sheets = sheets_of(content, name, STEPS, SHIPMENTS)
    if STEPS not in sheets:
        message = f"has no sheet {STEPS}; start from a plan.xlsx that pipesched wrote"
        raise InputError([Finding("error", message, file=name)])
    findings: list[Finding] = []

    def table(sheet: str, *needed: str) -> Table:
        found = Table(sheets[sheet], f"{name}, sheet {sheet}", needed, findings)
        if found.remark("Volume") not in ("", case.volume_unit):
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


def sheets_of(content: bytes, name: str, *wanted: str) -> dict[str, Sheet]:
    try:
        book = open_book(content)
        titles = {title.strip().capitalize(): title for title in book.names}
        return {title: book.sheet(titles[title]) for title in wanted if title in titles}
    except UnreadableError as error:
        raise InputError([Finding("error", str(error), file=name)]) from None


def summary_of(content: bytes, name: str) -> dict[str, Cell]:
    sheet = sheets_of(content, name, SUMMARY).get(SUMMARY, Sheet())
    return {shown(row.get(1)): row.get(2) for row in sheet.cells.values()}


def _steps(table: Table, case: Case) -> list[_Rows]:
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
        found.append(_Rows(start, end, shown(table.cell(row, "Step")), [_Row(row, action, work)]))
    steps = _joined(found)
    for step, following in pairwise(steps):
        if step.number and step.number == following.number and following.start < step.end - SECOND:
            first = step.rows[0].number
            message = f"has other times than row {first}; give all rows of step {step.number} the same"
            table.refuse(message, following.rows[0].number)
    return steps


def _work(table: Table, row: int, action: str, case: Case) -> Operation | Pass | str | None:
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


def _joined(rows: list[_Rows]) -> list[_Rows]:
    """A spreadsheet drops the fraction of a second from a time that is typed again."""
    steps: list[_Rows] = []
    for row in sorted(rows, key=lambda row: row.start + row.end):
        last = steps[-1] if steps else None
        margin = min(SECOND, (row.end - row.start) / 2)
        if last and max(abs(row.start - last.start), abs(row.end - last.end)) <= margin:
            last.rows += row.rows
        else:
            steps.append(row)
    return sorted(steps, key=lambda step: (step.start, step.end))


def _shipments(table: Table, case: Case) -> dict[int, Shipment]:
    departures, loads = hours_in(table, "Departs", case), {}
    for row in table.rows:
        route = table.read(row, "Route", one_of(case.routes))
        product = table.read(row, "Product", one_of(case.products))
        amount, departs = table.read(row, "Volume", volume), table.read(row, "Departs", departures)
        if route and product and amount is not None and departs is not None:
            loads[row] = Shipment(route, product, amount, departs)
    return loads


def hours_in(table: Table, column: str, case: Case) -> Callable[[Cell], float]:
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
