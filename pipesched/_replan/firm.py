"""Hands what the planner has fixed in a workbook from one plan to the next, until it is done or too late."""

from dataclasses import replace

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import Finding
from pipesched._domain.parts import FirmBatch
from pipesched._replan.position import Position


def with_edits_of(old: Case, position: Position) -> tuple[Position, tuple[Finding, ...]]:
    """`old` is on the same clock. A table's row takes the place of an edit of the same batch."""
    case = position.case
    listed = {row.name for row in case.firm_batches}
    batches, findings = list(case.firm_batches), []
    for firm in (row for row in old.firm_batches if row.edited and row.name not in listed):
        if not (why := _lapse(case, firm)):
            batches.append(firm)
        elif firm.volume:
            findings.append(Finding("warning", f"Batch {firm.name} is no longer firm: {why}."))
    alive = {row.name for row in batches} | {slug.batch for slugs in case.linefill.values() for slug in slugs}
    stated = {(row.batch, row.station) for row in case.firm_deliveries}
    kept = (
        row
        for row in old.firm_deliveries
        if row.edited
        and row.batch in alive
        and row.station in case.depots
        and (row.batch, row.station) not in stated
    )
    case = replace(case, firm_batches=tuple(batches), firm_deliveries=(*case.firm_deliveries, *kept))
    return replace(position, case=case), tuple(findings)


def _lapse(case: Case, firm: FirmBatch) -> str | None:
    if firm.station not in case.sources or firm.product not in case.products:
        return f"the case no longer has {firm.product} at {firm.station}"
    begun = [
        batch
        for batch in case.carried.batches
        if (batch.station, batch.product) == (firm.station, firm.product)
        and firm.earliest - SECOND <= batch.start <= firm.latest + SECOND
    ]
    if firm.latest >= 0 or any(batch.volume <= firm.volume + 10 * case.tolerance for batch in begun):
        return None
    return "more than its volume has been pumped" if begun else "the time for its start has passed"
