"""The Batches sheet, there and back. A hidden copy of it tells later what the planner has changed."""

from collections.abc import Callable, Iterable
from datetime import datetime
from typing import TypeVar

from pipesched._domain.case import Case
from pipesched._domain.errors import Finding, InputError
from pipesched._ingest.body import TOTAL
from pipesched._ingest.formats.workbook import Sheet
from pipesched._ingest.grid import Cell, UnreadableError, shown
from pipesched._replan.edit.wishes import BatchRow, BatchSheet, Mark, batch_rows
from pipesched._replay import Replay
from pipesched._report.workbook import AS_WRITTEN, BATCHES, EDITS_GO_TO
from pipesched._report.workbook.read import (
    SheetTable,
    hours_in,
    one_of,
    plan_from_workbook,
    sheets_of,
    summary_of,
    volume,
)

T = TypeVar("T")

_TIMES = ("Start", "End", "Earliest start", "Latest start")
_NEEDED = ("Batch", "Product", "Source", "Volume", "Firm", *_TIMES)
_MARKS: dict[str, Mark] = {
    **dict.fromkeys(("yes", "y", "x", "firm", "true", "1"), "yes"),
    **dict.fromkeys(("no", "n", "false", "0"), ""),
    "table": "table",
}


def batch_table(case: Case, played: Replay) -> tuple[list[str], list[list[str | float | datetime | None]]]:
    """Headings and rows. A depot has a column of firm marks only where it has any."""
    unit, zone, rows = f"({case.volume_unit})", f"({case.timezone})", batch_rows(case, played)

    def time(hour: float | None) -> datetime | None:
        return None if hour is None else case.time_at(hour)

    def note(row: BatchRow) -> str:
        if row.name in played.unheld:
            return "not held"
        return "in the line" if row.source is None else "" if row.volume else "deleted"

    columns: dict[str, list[str | float | datetime | None]] = {
        "Batch": [row.name for row in rows],
        "Product": [row.product for row in rows],
        "Source": [row.source for row in rows],
        f"Volume {unit}": [row.volume for row in rows],
        f"Start {zone}": [time(row.start) for row in rows],
        f"End {zone}": [time(row.end) for row in rows],
        "Firm": [row.firm for row in rows],
        "Note": [note(row) for row in rows],
    }
    for depot, label in _labels(case).items():
        columns[f"{label} arrival {zone}"] = [time(row.arrives.get(depot)) for row in rows]
        columns[f"{label} volume {unit}"] = [row.takes.get(depot) for row in rows]
        if any(depot in row.firm_at for row in rows):
            columns[f"{label} firm"] = [row.firm_at.get(depot) for row in rows]
    columns[f"Earliest start {zone}"] = [time(row.earliest) for row in rows]
    columns[f"Latest start {zone}"] = [time(row.latest) for row in rows]
    return list(columns), [list(cells) for cells in zip(*columns.values(), strict=True)]


def _labels(case: Case) -> dict[str, str]:
    """The depots in the order of the line, each as its headings name it: these ignore brackets and case."""
    labels: dict[str, str] = {}
    for depot in (name for name in case.network.stations if name in case.depots):
        label = depot.replace("(", "[").replace(")", "]")[:100]
        while label.lower() in map(str.lower, labels.values()):
            label += "'"
        labels[depot] = label
    return labels


def has_batch_edits(content: bytes, name: str) -> bool:
    sheets = sheets_of(content, name, BATCHES, AS_WRITTEN)
    return len(sheets) == 2 and sheets[BATCHES].cells != sheets[AS_WRITTEN].cells


def batches_from_workbook(content: bytes, name: str, case: Case) -> BatchSheet:
    sheets, findings = sheets_of(content, name, BATCHES, AS_WRITTEN), list[Finding]()
    if missing := [title for title in (BATCHES, AS_WRITTEN) if title not in sheets]:
        advice = "start from a plan.xlsx that `plan` or `report` of this release wrote"
        raise InputError([Finding("error", f"has no sheet {missing[0]}; {advice}", file=name)])
    written = _BatchRowReader(sheets[AS_WRITTEN], f"{name}, sheet {AS_WRITTEN}", case, findings)
    if not findings:  # or else the workbook is another case's, and all would be said twice
        edited = _BatchRowReader(sheets[BATCHES], f"{name}, sheet {BATCHES}", case, findings, written.volumes)
    if findings:
        raise InputError(findings)
    version = summary_of(content, name).get(EDITS_GO_TO)
    plan = plan_from_workbook(content, name, case)
    number = int(version) if isinstance(version, int | float) else None
    return BatchSheet(f"{name}, sheet {BATCHES}", edited.rows, written.rows, plan, number)


class _BatchRowReader:
    def __init__(
        self, sheet: Sheet, place: str, case: Case, findings: list[Finding], needed: Iterable[str] = ()
    ) -> None:
        """A column that was written must still be there, or its volumes would seem to have been cleared."""
        self._case, self._table = case, SheetTable(sheet, place, (*_NEEDED, *needed), findings)
        table, self._labels = self._table, {d: label.capitalize() for d, label in _labels(case).items()}
        self.volumes = [c for label in self._labels.values() if table.remark(c := f"{label} volume")]
        for column in ("Volume", *self.volumes):
            if table.remark(column).lower() not in ("", case.volume_unit.lower()):
                table.refuse(
                    f"is in {table.remark(column)}, but the case is in {case.volume_unit}", column=column
                )
        times = (*_TIMES, *(f"{label} arrival" for label in self._labels.values()))
        self._hours = {column: hours_in(table, column, case) for column in times}
        self.rows = tuple(self._row(number) for number in table.rows if not self._is_total(number))
        first: dict[str, int] = {}
        for row in self.rows:
            if row.name and first.setdefault(row.name, row.number) != row.number:
                message = f"stands in row {first[row.name]} too; leave it blank for a new batch"
                table.refuse(message, row.number, "Batch", row.name[:80])
            if sheet.struck.get(row.number):
                table.refuse("is struck through; delete the row, or take the line away", row.number)

    def _is_total(self, number: int) -> bool:
        """A sum that the planner has put under the volumes."""
        name, product = (self._table.cell(number, column) for column in ("Batch", "Product"))
        return product is None and bool(TOTAL.fullmatch(shown(name).strip()))

    def _row(self, number: int) -> BatchRow:
        case, table = self._case, self._table

        def optional(column: str, reader: Callable[[Cell], T]) -> T | None:
            return None if table.cell(number, column) is None else table.read(number, column, reader)

        def by_depot(what: str, reader: Callable[[str], Callable[[Cell], T]]) -> dict[str, T]:
            columns = {depot: f"{label} {what}" for depot, label in self._labels.items()}
            cells = {depot: optional(c, reader(c)) for depot, c in columns.items()}
            return {depot: value for depot, value in cells.items() if value is not None}

        start, end, earliest, latest = (optional(column, self._hours[column]) for column in _TIMES)
        return BatchRow(
            name=optional("Batch", _name) or "",
            product=table.read(number, "Product", one_of(case.products)) or "",
            source=optional("Source", one_of(case.sources)),
            volume=optional("Volume", volume),
            start=start,
            end=end,
            firm=optional("Firm", _mark) or "",
            earliest=earliest,
            latest=latest,
            arrives=by_depot("arrival", self._hours.__getitem__),
            takes=by_depot("volume", lambda _: volume),
            firm_at=by_depot("firm", lambda _: _mark),
            number=number,
        )


def _name(cell: Cell) -> str:
    return " ".join(shown(cell).split())


def _mark(cell: Cell) -> Mark:
    if (mark := _MARKS.get(shown(cell).strip().casefold())) is None:
        raise UnreadableError("is neither yes nor no")
    return mark
