"""Batch sizes: the least that enters a segment, the most that a source injects there, and whole lots."""

from collections.abc import Iterable

from pipesched._domain.case import Case
from pipesched._replay.result import Fault
from pipesched._replay.rules.firm_batches import Injected
from pipesched._replay.rules.full_pipes import Parcel, Pipe


def check_least(case: Case, pipe: Pipe, batch: Parcel, hour: float, faults: list[Fault]) -> None:
    """A batch has finished entering."""
    least = case.products[batch.product].min_batch
    if not batch.from_linefill and batch.entered < least - case.tolerance:
        message = (
            f"a batch of {batch.entered:.9g} {batch.product} enters {pipe.name}, "
            f"under the minimum of {least:g}"
        )
        faults.append(Fault("batch sizes", hour, message, pipe.name, batch.batch))


def count_injection(
    case: Case, pipe: Pipe, batch: Parcel, volume: float, hour: float, faults: list[Fault]
) -> None:
    most = case.products[batch.product].max_batch
    batch.injected += volume
    if batch.injected > most + case.tolerance and not batch.oversized:
        batch.oversized = True
        message = (
            f"{pipe.inlet} injects more than the maximum batch of {most:g} {batch.product} into {pipe.name}"
        )
        faults.append(Fault("batch sizes", hour, message, pipe.name, batch.batch))


def check_lots(case: Case, batches: Iterable[Injected], faults: list[Fault]) -> None:
    """Not of a firm batch, one that began in the linefill, or one to which the plan adds nothing."""
    for batch in batches:
        lot = case.products[batch.product].lot_size
        if not lot or not batch.finished or batch.firm or batch.tops_up or batch.last is None:
            continue
        if abs(batch.volume - lot * round(batch.volume / lot)) > 10 * case.tolerance:
            message = (
                f"{batch.station} injects {batch.volume:.9g} {batch.product}, "
                f"not a whole number of lots of {lot:g}"
            )
            faults.append(Fault("batch sizes", batch.last.end, message, batch.station, step=batch.last.index))
