"""Writes each sheet of plan.xlsx, with real dates and numbers. No text becomes a formula or a link."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from io import BytesIO
from math import ceil, inf, isfinite
from typing import Any
from zoneinfo import ZoneInfo

from xlsxwriter import Workbook

from pipesched._domain.parts import Tank
from pipesched._replan.records import BatchRun, Drift
from pipesched._report import verdict
from pipesched._report.changes import Notices
from pipesched._report.digest import Digest, digest_of
from pipesched._report.palette import INK
from pipesched._report.publication import Publication
from pipesched._report.wording import effect, incident_text, is_ambiguous, label
from pipesched._report.workbook import (
    AS_WRITTEN,
    BATCHES,
    EDITS_GO_TO,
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
from pipesched._report.workbook.batches import batch_table

SheetValue = str | float | datetime | None

_MOST_SAMPLES = 100  # times at which the line and the tanks are listed
SheetRow = Sequence[SheetValue]

_WIDEST = 70  # characters; longer text wraps
_TIME_WIDTH = 22


@dataclass(frozen=True)
class View:
    name: str
    headings: Sequence[str]
    rows: Sequence[SheetRow]
    editable: bool = False
    hidden: bool = False


class Views:
    def __init__(self, digest: Digest) -> None:
        self._digest, self._case, self._time = digest, digest.case, digest.case.time_at
        self._unit, self._zone = f"({self._case.volume_unit})", f"({self._case.timezone})"
        self._rate, self._money = f"({self._case.volume_unit}/h)", f"({self._case.currency})"

    def all(self) -> list[View]:
        """Views with nothing to show are left out."""
        shown = self._digest.publication
        batches = View(BATCHES, *batch_table(self._case, self._digest.replay), editable=True)
        sheets = [
            self._summary(),
            batches,
            self._steps(),
            self._shipments(),
            self._orders(),
            self._shortages(),
        ]
        sheets += [self._changes(notices)] if (notices := self._digest.notices) else []
        sheets += [self._measurements(shown.drift)] if shown.drift else []
        sheets += [
            self._interfaces(),
            self._cuts(),
            self._line(),
            self._tanks(),
            self._levels(),
            self._segments(),
        ]
        sheets += [self._operations(), self._pumps(), self._events(), self._warnings(), self._inputs()]
        sheets += [replace(batches, name=AS_WRITTEN, hidden=True)]
        return [sheet for sheet in sheets if sheet.rows or sheet.editable]

    def _summary(self) -> View:
        digest, shown, words = self._digest, self._digest.publication, self._digest.words
        cost = digest.replay.cost
        rows: list[SheetRow] = [("Line", digest.title), ("Verdict", digest.headline)]
        rows += [("Incident", incident_text(incident, words)) for incident in shown.incidents]
        rows += [("Changes", digest.notices.summary(words))] if digest.notices else []
        rows += [
            (PLAN_START, self._time(0.0)),
            ("Plan end", self._time(self._case.horizon)),
            (TIME_ZONE, self._case.timezone),
            ("Currency", self._case.currency),
            *((f"{kind} cost", part) for kind, part in digest.costs),
            *[("Default penalty on shortage (not money)", cost.shortage)] * words.hides_shortage(cost),
            (TOTAL_COST, cost.total),
            ("Lower bound", digest.plan.lower_bound),
            ("Bound and gap", verdict.bound_text(shown, words)),
        ]
        if shown.comparison:
            compared = verdict.comparison_rows(shown.comparison, self._case.horizon, words)
            rows += [(f"Stop and resume: {name.lower()}", old) for name, _, old in compared]
        advice = (
            f"Edit the sheets {STEPS} and {SHIPMENTS}, save, and run: pipesched verify CASE plan.xlsx. "
            "Rows with the same start and end make one step. The other sheets do not follow your edits."
        )
        editing = (
            f"On the sheet {BATCHES}, change a volume or start, move, add or delete a row, or mark it firm. "
            "Save, and run: pipesched edit CASE plan.xlsx --out DIR. All else is re-timed."
        )
        rows += [("To change a batch", editing)]
        rows += [(EDITS_GO_TO, stored)] if (stored := shown.version or shown.parent) else []
        rows += [("To try a change", advice), *(row for row in digest.provenance if row[0] != TIME_ZONE)]
        return View(SUMMARY, ("Item", "Value"), rows)

    def _steps(self) -> View:
        case, volume = self._case, f"Volume {self._unit}"
        columns = ["Action", "Station", "Product", volume, "Batch"]
        columns += [SEGMENT, INTO] * (not case.is_tree) + [PUMP_NAME] * bool(case.pumps)
        rows: list[SheetRow] = []
        for at, step in enumerate(self._digest.plan.steps, start=1):
            own: list[dict[str, SheetValue]] = [
                {
                    "Action": action,
                    "Station": o.station,
                    "Product": o.product,
                    volume: o.volume,
                    "Batch": o.batch,
                    SEGMENT: o.segment,
                }
                for action, operations in ((PUMP, step.injections), (RECEIVE, step.deliveries))
                for o in operations
            ]
            own += [
                {
                    "Action": PASS,
                    "Station": p.station,
                    volume: p.volume,
                    SEGMENT: p.origin,
                    INTO: p.destination,
                }
                for p in step.passes
            ]
            own += [
                {"Action": RUN, "Station": case.pumps[name].station, PUMP_NAME: name} for name in step.pumps
            ]
            rows += [
                (at, self._time(step.start), self._time(step.end), *map(row.get, columns)) for row in own
            ]
        return View(
            STEPS, ("Step", f"Start {self._zone}", f"End {self._zone}", *columns), rows, editable=True
        )

    def _shipments(self) -> View:
        headings = (
            "Route",
            "Product",
            f"Volume {self._unit}",
            f"Departs {self._zone}",
            "From",
            "To",
            "Arrives",
        )
        rows = [
            (
                *(load.route.name, load.product, load.volume, self._time(load.departs)),
                *(load.route.origin, load.route.destination, self._time(load.arrives)),
            )
            for load in self._digest.loads
        ]
        return View(SHIPMENTS, headings, rows, editable=True)

    def _orders(self) -> View:
        headings = ["Station", "Action", "Batch", "Product", "Start", "End"]
        headings += [f"Volume {self._unit}", f"Rate {self._rate}", *[SEGMENT] * (not self._case.is_tree)]
        rows = [
            (
                o.station,
                o.verb,
                o.batch,
                o.product,
                *map(self._time, (o.start, o.end)),
                o.volume,
                o.rate,
                o.segment,
            )
            for orders in self._digest.orders_at.values()
            for o in orders
        ]
        return View("Orders", headings, rows)

    def _shortages(self) -> View:
        headings = ("Station", "Product", "From", "Until", f"Short {self._unit}", f"Cost {self._money}")
        rows = []
        for item in self._digest.explanations:
            spell, cause = item.spell, item.cause
            until = "the plan's end" if spell.until is None else self._time(spell.until)
            why = " ".join([*(cause.text for cause in item.causes), *item.notes])
            cost = spell.cost if self._digest.words.shortage_is_money else None
            figures = (self._time(spell.since), until, spell.most_owed, cost)
            rows.append((*spell.pair, *figures, cause.title, why, cause.remedy))
        return View("Shortages", (*headings, "Cause", "Why", "What would help"), rows)

    def _changes(self, notices: Notices) -> View:
        def cells(run: BatchRun | None) -> SheetRow:
            return (run.start, run.end, run.volume) if run else (None, None, None)

        figures = [
            f"{when} {what}" for when in ("New", "Old") for what in ("start", "end", f"volume {self._unit}")
        ]
        told = [(row.role, row.change, row.reason) for row in notices.listed]
        told += [(role, change, "") for role, change in notices.others]
        rows = [
            (
                c.station,
                c.batch,
                c.product,
                ", ".join(c.kinds),
                *cells(c.after),
                *cells(c.before),
                role,
                reason,
            )
            for role, c, reason in told
        ]
        return View(
            "Changes", ("Station", "Batch", "Product", "Change", *figures, "Of", "Reason to act"), rows
        )

    def _measurements(self, drift: Drift) -> View:
        rows: list[SheetRow] = [
            (row.station, row.product, row.measured_at, row.planned, row.measured, row.measured - row.planned)
            for row in drift.tanks
        ]
        rows += [(row.segment, None, row.measured_at, None, None, row.misplaced) for row in drift.segments]
        figures = [f"{name} {self._unit}" for name in ("Planned", "Measured", "Difference")]
        return View("Measurements", ("Tank or segment", "Product", "Taken", *figures), rows)

    def _interfaces(self) -> View:
        rows = [
            (station, self._time(contact.hour), contact.ahead, contact.behind, contact.batch)
            for station, contacts in self._digest.arrivals_at.items()
            for contact in contacts
        ]
        return View("Interfaces", ("Station", "Arrives", "Ahead", "Behind", "Batch behind"), rows)

    def _cuts(self) -> View:
        volumes = (f"{name} {self._unit}" for name in ("Mixed", "Drawn", "Lost ahead", "Lost behind"))
        rows = [
            (
                *(cut.station, self._time(cut.start), self._time(cut.end), cut.ahead, cut.behind),
                *(cut.kind, cut.into, cut.volume, cut.drawn, cut.lost_ahead, cut.lost_behind),
            )
            for cut in self._digest.replay.cuts
        ]
        return View("Cuts", ("Station", "Head", "Tail", "Ahead", "Behind", "Cut", "Into", *volumes), rows)

    def _line(self) -> View:
        rows = [
            (self._time(hour), name, position, slug.batch, slug.product, slug.volume)
            for hour in self._sample_hours()
            for name, tape in self._digest.tapes.items()
            for position, slug in enumerate(tape.contents(hour), start=1)
        ]
        return View(
            "Linefill", ("Time", "Segment", "Position", "Batch", "Product", f"Volume {self._unit}"), rows
        )

    def _tanks(self) -> View:
        names = ("Heel", "Capacity", "Target", "Lowest", "Highest", "Closing", "Most owed", "Turned away")
        volumes = (f"{name} {self._unit}" for name in (*names, "Safety stock", "Deepest under it"))
        risks = self._digest.risks
        rows: list[SheetRow] = []
        for use in self._digest.tanks:
            tank = use.tank or Tank(use.station, use.product, 0.0)
            limits = (tank.minimum, tank.capacity, tank.target)
            levels = (use.lowest, use.highest, use.closing, use.most_owed, use.curve.turned_away)
            safety = (tank.safety_stock, use.dip, use.dip_cost) if tank.safety_stock else (None,) * 3
            risk = risks.tanks.get(use.pair)
            chances: SheetRow = [100 * p for p in risk.chances_by(risks.until)] if risk else (None, None)
            rows.append((*use.pair, use.state, *limits, *levels, *safety, *chances))
        others = (f"Safety cost {self._money}", "Dry soon (%)", "Overflow soon (%)")
        return View("Tanks", ("Station", "Product", "State", *volumes, *others), rows)

    def _levels(self) -> View:
        tanks = [use for use in self._digest.tanks if use.tank]
        rows: list[SheetRow] = [
            (self._time(hour), *(use.level_at(hour) for use in tanks)) for hour in self._sample_hours()
        ]
        headings = ("Time", *(f"{use.station} {use.product} {self._unit}" for use in tanks))
        return View("Tank levels", headings, rows if tanks else [])

    def _segments(self) -> View:
        headings = ("Segment", f"Carried {self._unit}", "Capacity used (%)", "Running (h)")
        rows = [
            (
                u.segment.name,
                u.carried,
                100 * u.share,
                u.running_hours,
                u.peak_rate,
                u.rate_limit,
                u.limited_by,
            )
            for u in self._digest.segments
        ]
        return View("Segments", (*headings, f"Peak {self._rate}", f"Limit {self._rate}", "Limited by"), rows)

    def _operations(self) -> View:
        rows = [(row.name, row.asset, row.times, row.cost) for row in self._digest.operations]
        return View("Operations", ("What", "Where", "Times", f"Cost {self._money}"), rows)

    def _pumps(self) -> View:
        rows = [
            (u.pump.name, u.pump.station, u.hours, u.starts, u.energy, u.cost) for u in self._digest.pumps
        ]
        return View(
            "Pumps", ("Pump", "Station", "Running (h)", "Starts", "Energy (kWh)", f"Cost {self._money}"), rows
        )

    def _events(self) -> View:
        words = self._digest.words
        rows = [
            (
                e.asset,
                self._time(e.start),
                self._time(e.end) if e.end < inf else None,
                effect(e, words),
                label(e),
            )
            for e in (*self._digest.outages, *self._digest.other_events)
        ]
        return View("Outages", ("Asset", "From", "Until", "Effect", "Description"), rows)

    def _warnings(self) -> View:
        rows = [(f.file or f.table, f.row, f.column, f.value, f.message) for f in self._digest.warnings]
        return View("Warnings", ("Source", "Row", "Column", "Value", "Warning"), rows)

    def _inputs(self) -> View:
        rows = [(o.table, o.file, o.rows, o.modified, o.sha256) for o in self._digest.publication.origins]
        return View("Inputs", ("Table", "Source", "Rows", "Changed", "SHA-256"), rows)

    def _sample_hours(self) -> Iterator[float]:
        horizon = self._case.horizon
        every = next((h for h in (1, 2, 4, 6, 12) if horizon / h <= _MOST_SAMPLES / 2), 24)
        every *= ceil(horizon / every / _MOST_SAMPLES)
        yield from (float(hour) for hour in range(0, ceil(horizon), every))
        yield horizon


def render_workbook(publication: Publication) -> bytes:
    digest, content = digest_of(publication), BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        made = publication.made_at.astimezone(UTC).replace(tzinfo=None)
        book.set_properties({"author": "pipesched", "created": made})
        writer = _Writer(book, digest)
        for sheet in Views(digest).all():
            writer.add(sheet)
    return content.getvalue()


class _Writer:
    def __init__(self, book: Any, digest: Digest) -> None:
        self._book, self._zone, self._paints = book, ZoneInfo(digest.case.timezone), digest.paints
        self._formats: dict[tuple[tuple[str, object], ...], Any] = {}

    def add(self, sheet: View) -> None:
        page = self._book.add_worksheet(sheet.name)
        page.freeze_panes(1, 0)
        page.repeat_rows(0)
        page.set_landscape()
        page.fit_to_pages(1, 0)
        if sheet.editable:
            page.set_tab_color("#e69f00")
        if sheet.hidden:
            page.hide()
        if sheet.name == BATCHES:  # with no filter, since the order of its rows is that of pumping
            page.freeze_panes(1, 2)
        elif sheet.name != SUMMARY:
            page.autofilter(0, 0, len(sheet.rows), len(sheet.headings) - 1)
        look = {"align": "left"} if sheet.name == SUMMARY else {}
        for column, heading in enumerate(sheet.headings):
            self._text(page, 0, column, heading, bold=True, bg_color=INK, font_color="#ffffff")
            values = [row[column] for row in sheet.rows]
            page.set_column(column, column, min(_WIDEST, max([len(heading) + 4, *map(_width, values)])))
            for row, value in enumerate(values, start=1):
                if heading == "Product" and isinstance(value, str) and (paint := self._paints.get(value)):
                    self._text(page, row, column, value, bg_color=paint.fill, font_color=paint.ink)
                else:
                    self._cell(page, row, column, value, look)

    def _cell(self, page: Any, row: int, column: int, value: SheetValue, look: dict[str, str]) -> None:
        if isinstance(value, datetime):
            local = value.astimezone(self._zone)
            if is_ambiguous(local):  # a spreadsheet's date has no offset to tell the two apart
                self._text(page, row, column, local.isoformat(sep=" "))
            else:
                style = self._format(num_format="ddd yyyy-mm-dd hh:mm", **look)
                page.write_datetime(row, column, local.replace(tzinfo=None), style)
        elif isinstance(value, str):
            self._text(page, row, column, value, text_wrap=len(value) > _WIDEST)
        elif value is not None and isfinite(value):
            style = self._format(num_format="0" if isinstance(value, int) else "#,##0.00", **look)
            page.write_number(row, column, value, style)

    def _text(self, page: Any, row: int, column: int, text: str, **look: object) -> None:
        # The prefix keeps text as text when a planner edits the cell.
        style = self._format(quote_prefix=text.startswith(("=", "+", "-", "@")), **look)
        if text.startswith("<r>"):  # XlsxWriter would take it for its own markup, and not escape it
            page.write_rich_string(row, column, text[:1], self._format(bold=False), text[1:], style)
        elif text:
            page.write_string(row, column, text, style)

    def _format(self, **look: object) -> Any:
        key = tuple(look.items())
        if key not in self._formats:
            self._formats[key] = self._book.add_format({"valign": "top", **look})
        return self._formats[key]


def _width(value: SheetValue) -> int:
    if isinstance(value, datetime):
        return _TIME_WIDTH
    return 2 + len(f"{value:,.2f}" if isinstance(value, float) else str(value or ""))
