"""Firm batches: between two changes of its product, a source injects just the volume, starting in time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import FirmBatch, FirmDelivery, SourceBatch
from pipesched._domain.plan import Operation
from pipesched._replay.rules.stations import Flows


@dataclass(slots=True, eq=False)
class Injected:
    """A `SourceBatch` that can grow, with the steps that begin and end it in this plan."""

    station: str
    segment: str | None
    product: str
    volume: float
    start: float
    tops_up: bool
    first: Flows | None = None
    last: Flows | None = None
    finished: bool = False  # another product has followed it
    firm: str | None = None  # the firm batch that it holds

    def carried_to(self, hour: float) -> SourceBatch:
        return SourceBatch(
            self.station, self.segment, self.product, self.volume, self.start - hour, self.tops_up
        )


def source_batches(case: Case, steps: Iterable[Flows]) -> list[Injected]:
    """In the order in which they start. Pauses do not end a batch, and neither does a trace of another."""
    batches = [
        Injected(b.station, b.segment, b.product, b.volume, b.start, b.tops_up) for b in case.carried.batches
    ]
    latest = {(batch.station, batch.segment): batch for batch in batches}
    for flows in steps:
        for row in flows.injections:
            batch = latest.get((row.station, row.segment))
            if batch and batch.product == row.product:
                batch.volume += row.volume
                batch.last = flows
            elif row.volume > case.tolerance:
                if batch:
                    batch.finished = True
                tops_up = not batch and _is_at_inlet(case, row)
                batches.append(
                    Injected(
                        row.station, row.segment, row.product, row.volume, flows.start, tops_up, flows, flows
                    )
                )
                latest[row.station, row.segment] = batches[-1]
    return batches


def hold(case: Case, batches: list[Injected]) -> tuple[str, ...]:
    """Mark the batches that hold a firm one, the most urgent first, and give the names of those missed."""
    unheld = []
    for firm in sorted(case.firm_batches, key=lambda firm: (not firm.volume, firm.latest)):
        free = [batch for batch in batches if not batch.firm and _starts_as(batch, firm)]
        fitting = [batch for batch in free if abs(batch.volume - firm.volume) <= 10 * case.tolerance]
        if firm.volume and fitting:
            fitting[0].firm = firm.name
        elif firm.volume or free:
            unheld.append(firm.name)
    return tuple(unheld)


def missed(case: Case, taken: Mapping[tuple[str, str], float]) -> list[FirmDelivery]:
    """`taken` is by batch and depot."""
    return [
        row
        for row in case.firm_deliveries
        if abs(taken.get((row.batch, row.station), 0.0) - row.volume) > 10 * case.tolerance
    ]


def _starts_as(batch: Injected, firm: FirmBatch) -> bool:
    alike = (batch.station, batch.product) == (firm.station, firm.product)
    return alike and firm.earliest - SECOND <= batch.start <= firm.latest + SECOND


def _is_at_inlet(case: Case, row: Operation) -> bool:
    return any(
        case.linefill[segment.name][0 if segment.inlet == row.station else -1].product == row.product
        for segment in case.network.leaving(row.station)
        if row.segment in (None, segment.name)
    )
