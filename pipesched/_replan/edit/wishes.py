"""A plan as one row for each batch, and what a planner asks for by changing those rows.

The impossible is refused. Times are hours from the case's start.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from itertools import count
from math import inf
from typing import Literal

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import Finding, InputError
from pipesched._domain.parts import FirmBatch, FirmDelivery
from pipesched._domain.plan import Plan
from pipesched._replay.result import PumpedBatch, Replay

Mark = Literal["", "yes", "table"]  # not firm, made firm in a workbook, or by the case's own table

# A cell shows minutes and two decimals, so what is typed again as it was shown is no change.
_SAME_HOUR, _SAME_VOLUME = 1 / 60, 0.00501


@dataclass(frozen=True)
class BatchRow:
    """None is a blank cell. A batch that is only found in the line has no source."""

    name: str
    product: str
    source: str | None = None
    volume: float | None = None
    start: float | None = None
    end: float | None = None
    firm: Mark = ""
    earliest: float | None = None
    latest: float | None = None
    arrives: Mapping[str, float] = field(default_factory=dict)  # by depot: when it begins to take the batch
    takes: Mapping[str, float] = field(default_factory=dict)
    firm_at: Mapping[str, Mark] = field(default_factory=dict)
    number: int = 0  # in the sheet


@dataclass(frozen=True)
class BatchSheet:
    """A workbook that has come back."""

    place: str  # as a message names the sheet
    rows: tuple[BatchRow, ...]
    written: tuple[BatchRow, ...]  # before the edits
    plan: Plan  # of its steps and shipments
    version: int | None = None  # of the stored plan that it came from


def pumped_by_id(played: Replay) -> dict[str, PumpedBatch]:
    """What is added to a batch later, or by another source, is `ID/2` and so on."""
    seen, batches = Counter[str](), {}
    for batch in played.batches:
        seen[batch.name] += 1
        batches[batch.name + f"/{seen[batch.name]}" * (seen[batch.name] > 1)] = batch
    return batches


def batch_rows(case: Case, played: Replay) -> list[BatchRow]:
    """What the line holds, the foremost first, and then all else in the order of pumping."""
    rows = {
        name: BatchRow(name, batch.product, batch.station, batch.volume, batch.start, batch.end)
        for name, batch in pumped_by_id(played).items()
    }
    for firm in case.firm_batches:
        rows[firm.name] = _marked(rows.get(firm.name), firm)
    found = {name: BatchRow(name, product) for name, product in _in_line(case, played) if name not in rows}
    arrives, takes = defaultdict[str, dict[str, float]](dict), defaultdict[str, dict[str, float]](dict)
    marks = defaultdict[str, dict[str, Mark]](dict)
    for move in played.moves:
        if move.kind == "delivery" and move.volume > case.tolerance:
            arrives[move.batch].setdefault(move.station, move.start)
    for (name, depot), volume in played.taken.items():
        if volume > case.tolerance:
            takes[name][depot] = volume
    for row in case.firm_deliveries:
        takes[row.batch][row.station] = row.volume
        marks[row.batch][row.station] = "yes" if row.edited else "table"
    in_order = sorted(
        rows.values(), key=lambda row: (row.earliest or 0.0) if row.start is None else row.start
    )
    return [
        replace(row, arrives=arrives[row.name], takes=takes[row.name], firm_at=marks[row.name])
        for row in (*found.values(), *in_order)
    ]


def _marked(row: BatchRow | None, firm: FirmBatch) -> BatchRow:
    """One that is deleted or not held has a row too, so that it can be released."""
    row = replace(row or BatchRow(firm.name, firm.product, firm.station), volume=firm.volume)
    latest = firm.latest if firm.latest < inf else None
    return replace(row, firm="yes" if firm.edited else "table", earliest=firm.earliest, latest=latest)


def _in_line(case: Case, played: Replay) -> Iterator[tuple[str, str]]:
    for segment in reversed(case.network.segments):
        for slug in reversed(played.frames[0].contents[segment.name]):
            if slug.batch and slug.volume > case.tolerance:
                yield slug.batch, slug.product


@dataclass(frozen=True)
class Wish:
    """A batch that is to be firm. With no volume, it is to be left out."""

    name: str
    source: str
    product: str
    volume: float
    was: str | None = None  # the id of the batch that it stands for in the old plan
    start: float | None = None  # None leaves it to its place in the order
    window: tuple[float, float] | None = None  # None is around its start
    moves: bool = False  # it leaves its place in the order, or had none
    after: str | None = None  # the row above it, of the same source


@dataclass
class Wishes:
    """All that the sheet makes firm, whether by this edit or an earlier one."""

    batches: list[Wish] = field(default_factory=list)
    deliveries: list[FirmDelivery] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def find_wishes(case: Case, sheet: BatchSheet, past: Replay, now: float, first_number: int) -> Wishes:
    """`past` is what has been run by `now`. New batches are numbered from `first_number`."""
    wishes = _WishReader(case, sheet, past, now, first_number).wishes
    if any(finding.severity == "error" for finding in wishes.findings):
        raise InputError(wishes.findings)
    return wishes


def _differ(one: float | None, other: float | None, margin: float) -> bool:
    return one is not other if one is None or other is None else abs(one - other) > margin


class _WishReader:
    def __init__(self, case: Case, sheet: BatchSheet, past: Replay, now: float, first_number: int) -> None:
        self._case, self._sheet, self._now, self.wishes = case, sheet, now, Wishes()
        self._taken, self._begun = past.taken, pumped_by_id(past)
        self._numbers = count(first_number)
        self._in_table = {firm.name for firm in case.firm_batches if not firm.edited}
        pairs, gone = self._paired()
        moved = self._out_of_order(pairs)
        above: dict[str | None, str] = {}
        for row, old in pairs:
            self._read(row, old, row.number in moved, above.get(row.source))
            if row.volume and (old is None or old.end is not None):
                above[row.source] = row.name
        for old in gone:
            self._delete(replace(old, number=0))

    def _paired(self) -> tuple[list[tuple[BatchRow, BatchRow | None]], list[BatchRow]]:
        """Each row, named, with what it was; and the rows that are gone."""
        names = {row.name for row in self._sheet.rows}
        written = {row.name: row for row in self._sheet.written}
        gone, pairs = [row for row in written.values() if row.name not in names], []
        for row in self._sheet.rows:
            old = written.get(row.name)
            if old is None and row.start is not None:  # the same batch under another id
                same = [
                    o for o in gone if o.source == row.source and not _differ(o.start, row.start, _SAME_HOUR)
                ]
                old = gone.pop(gone.index(same[0])) if same else None
            if old and old.source and (old.product, old.source) != (row.product, row.source):
                gone.append(replace(old, number=row.number))
                takes = {d: v for d, v in row.takes.items() if _differ(v, old.takes.get(d), _SAME_VOLUME)}
                row, old = replace(row, name="" if row.name == old.name else row.name, takes=takes), None
            if old is None and row.source is None and len(self._case.sources) == 1:
                row = replace(row, source=next(iter(self._case.sources)))
            if not row.name:
                start = self._case.time_at(self._now if row.start is None else row.start)
                name = self._case.batch_ids.name(next(self._numbers), row.product, row.source or "", start)
                row = replace(row, name=name)
            pairs.append((row, old))
        return pairs, gone

    def _out_of_order(self, pairs: Sequence[tuple[BatchRow, BatchRow | None]]) -> set[int]:
        """The fewest rows that must have been moved, of those whose start was left alone."""
        moved = set()
        for source in self._case.sources:
            own = [
                (row, old)
                for row, old in pairs
                if old and old.source == source and old.end is not None
                if row.start is None or not _differ(row.start, old.start, _SAME_HOUR)
            ]
            places = [old.number for _, old in own]
            blocks = SequenceMatcher(None, places, sorted(places), autojunk=False).get_matching_blocks()
            kept = {first + step for first, _, size in blocks for step in range(size)}
            if len(own) - len(kept) > max(2, len(own) / 4):
                message = f"the rows of {source} seem to have been sorted; sort them by Start again"
                self._note(None, None, message)
            else:
                moved |= {row.number for place, (row, _) in enumerate(own) if place not in kept}
        return moved

    def _read(self, row: BatchRow, old: BatchRow | None, moved: bool, above: str | None) -> None:
        if old and old.source is None:
            if replace(row, arrives={}, takes={}, firm_at={}, number=0) != BatchRow(old.name, old.product):
                self._note(row, None, f"{old.name} is already in the line; only what depots take can change")
            self._read_takes(row, old)
        elif row.volume is None or row.source is None:
            self._note(row, "Volume" if row.source else "Source", "is blank")
        elif old and old.end is not None and not row.volume:
            self._delete(replace(old, number=row.number))
        elif old is None and not row.volume:
            self._note(row, "Volume", "is 0, for a batch that the plan does not have")
        else:
            fixes = self._read_takes(row, old)
            self._read_batch(
                row, old, Wish(row.name, row.source, row.product, row.volume), moved, fixes, above
            )

    def _read_batch(
        self, row: BatchRow, old: BatchRow | None, wish: Wish, moved: bool, fixes: bool, above: str | None
    ) -> None:
        was = old or BatchRow("", "")
        resized = _differ(row.volume, was.volume, _SAME_VOLUME)
        timed = row.start is not None and _differ(row.start, was.start, _SAME_HOUR)
        bounded = _differ(row.earliest, was.earliest, _SAME_HOUR) or _differ(
            row.latest, was.latest, _SAME_HOUR
        )
        changed = resized or timed or bounded or moved or row.name != was.name
        if not changed and old and _differ(row.end, old.end, _SAME_HOUR):
            self._note(row, "End", "follows from the start and the volume, so it is not read", warn=True)
        if was.name in self._in_table or row.name in self._in_table:
            if changed or not row.firm:
                self._note(row, None, "this batch is fixed by the case's table `batches`; change it there")
            return
        if not (changed or fixes or row.firm == "yes"):
            return
        start = row.start if timed or not (resized or moved) else None
        wish = replace(wish, volume=wish.volume if resized else was.volume or 0.0, start=start, after=above)
        wish = replace(wish, was=was.name or None, moves=timed or moved or was.end is None)
        if (bounded or not (timed or moved)) and (row.earliest, row.latest) != (None, None):
            wish = self._bounded(row, wish, timed)
        if changed:
            self._check_time(row, wish, was, resized)
        if resized:
            self._check_size(row, wish, was)
        self.wishes.batches.append(wish)

    def _bounded(self, row: BatchRow, wish: Wish, timed: bool) -> Wish:
        """A batch that starts outside its window moves into it."""
        first, last = row.earliest or 0.0, inf if row.latest is None else row.latest
        wish = replace(wish, window=(first, last))
        if last < first:
            self._note(row, "Latest start", "is before the earliest start")
        elif row.start is not None and first - SECOND <= row.start <= last + SECOND:
            return wish
        elif timed:
            self._note(row, "Start", "is not between the earliest and the latest start")
        first = max(first, self._now)
        return replace(wish, start=min((first + last) / 2, first + 1), moves=True)

    def _check_size(self, row: BatchRow, wish: Wish, old: BatchRow) -> None:
        """A limit that the old volume broke does not bind it, as at either end of the plan."""
        product, slack, was = self._case.products[wish.product], self._case.tolerance, old.volume
        most = product.max_batch * len(self._case.network.leaving(wish.source))
        if wish.volume < product.min_batch <= (was or inf) + slack:
            self._note(row, "Volume", f"is under the min_batch of {product.name}, {product.min_batch:,.2f}")
        elif wish.volume > most:
            self._note(row, "Volume", f"is over the max_batch of {product.name}, {product.max_batch:,.2f}")

    def _check_time(self, row: BatchRow, wish: Wish, old: BatchRow, resized: bool) -> None:
        case, begun = self._case, self._begun.get(old.name)
        if begun and (wish.moves or wish.name != old.name):
            self._note(row, None, self._too_late(old))
        elif begun and resized and wish.volume < begun.volume - case.tolerance:
            self._note(row, "Volume", f"is less than the {begun.volume:,.2f} pumped by {self._clock()}")
        elif begun and resized and self._is_followed(begun):
            self._note(row, "Volume", f"{old.name} has ended by {self._clock()}, so it cannot change")
        elif wish.moves and wish.start is not None and wish.start < self._now - _SAME_HOUR:
            self._note(row, "Start", f"is before {self._clock()}")
        elif wish.moves and wish.start is not None and wish.start >= case.horizon:
            self._note(row, "Start", f"is after the plan's end, {case.time_text(case.horizon)}")

    def _read_takes(self, row: BatchRow, old: BatchRow | None) -> bool:
        """Whether it fixes any anew. Clearing a batch's firm mark releases what depots take of it too."""
        was, fixed, fixes = old or BatchRow("", ""), [], False
        in_table = {d.station for d in self._case.firm_deliveries if d.batch == row.name and not d.edited}
        if old and any(_differ(row.arrives.get(d), hour, _SAME_HOUR) for d, hour in old.arrives.items()):
            self._note(row, None, "arrivals follow from the pumping, so they are not read", warn=True)
        for depot in self._case.depots:
            volume, column = row.takes.get(depot, 0.0), f"{depot} volume"
            changed = _differ(volume, was.takes.get(depot, 0.0), _SAME_VOLUME)
            marks: tuple[Mark, Mark] = row.firm_at.get(depot, ""), was.firm_at.get(depot, "")
            if depot in in_table:
                if changed:
                    self._note(
                        row, column, "is fixed by the case's table `batch_deliveries`; change it there"
                    )
            elif changed or (marks[0] == "yes" and (row.firm or not was.firm or not marks[1])):
                taken = self._taken.get((row.name, depot), 0.0)
                if changed and volume < taken - self._case.tolerance:
                    self._note(row, column, f"is less than the {taken:,.2f} taken by {self._clock()}")
                fixed.append(
                    FirmDelivery(row.name, depot, volume if changed else was.takes.get(depot, 0.0), True)
                )
                fixes |= changed or not marks[1]
        total = sum(delivery.volume for delivery in fixed)
        if fixes and row.volume and len(self._case.sources) == 1 and total > row.volume + _SAME_VOLUME:
            self._note(row, None, f"its depots are to take {total:,.2f}, which is more than its volume")
        self.wishes.deliveries += fixed
        return fixes

    def _delete(self, old: BatchRow) -> None:
        """Deleting the row of one that is already left out, or is not held, only releases it."""
        if old.source is None:
            self._note(old, None, f"{old.name} is already in the line, so it cannot be deleted")
        elif old.name in self._in_table:
            self._note(old, None, f"{old.name} is fixed by the case's table `batches`; delete it there")
        elif old.name in self._begun:
            self._note(old, None, self._too_late(old))
        elif old.end is not None:
            self.wishes.batches.append(Wish(old.name, old.source, old.product, 0.0, old.name))

    def _is_followed(self, batch: PumpedBatch) -> bool:
        valve = batch.station, batch.segment
        return any((b.station, b.segment) == valve and b.start > batch.start for b in self._begun.values())

    def _too_late(self, old: BatchRow) -> str:
        return f"{old.name} has begun by {self._clock()}, so it cannot be moved, renamed or deleted"

    def _clock(self) -> str:
        return f"{self._case.time_text(self._now)}, which is {'now' if self._now else 'when the plan starts'}"

    def _note(self, row: BatchRow | None, column: str | None, message: str, *, warn: bool = False) -> None:
        number = (row and row.number) or None
        self.wishes.findings.append(
            Finding(
                "warning" if warn else "error", message, file=self._sheet.place, row=number, column=column
            )
        )
