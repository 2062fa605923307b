"""A plan as schedulers list it: one row for each batch. Times are hours from the case's start."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Literal

from pipesched._domain.case import Case
from pipesched._domain.parts import FirmBatch
from pipesched._domain.plan import Plan
from pipesched._replay.result import PumpedBatch, Replay

Mark = Literal["", "yes", "table"]  # not firm, made firm in a workbook, or by the case's own table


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
