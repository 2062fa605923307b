"""Batch sizes: too little into a segment, or too much from a source, is priced. A lot is always finished."""

from pipesched._solver.problem import TRACE
from pipesched._solver.simulation.layout import (
    NONE,
    TINY,
    Line,
    Record,
    Running,
    inlined,
)
from pipesched._solver.simulation.rules.operations import short_of


@inlined
def end_batch(line: Line, tally: Record, slug: Record) -> None:
    if not slug.inherited:
        least = max(TRACE, line.products[slug.product].min_batch)
        tally.breach += short_of(slug.entered + TINY, least)


@inlined
def count_injected(line: Line, tally: Record, slug: Record, volume: float) -> None:
    slug.injected += volume
    tally.breach += max(0.0, min(volume, slug.injected - line.products[slug.product].max_batch))


@inlined
def lot_of_new_batch(line: Line, now: Running, stream: int) -> float:
    """A first batch that tops up the linefill has none, since its whole size is not known."""
    for link in range(line.segments if now.flows[stream].batch_product == NONE else 0):
        flow = now.flows[link]
        if flow.feeder == stream and flow.flow > 0 and now.slugs[link, flow.count - 1].inherited:
            return 0.0
    return float(line.products[now.flows[stream].product].lot_size)


@inlined
def rest_of_lot(stream: Record) -> float:
    return float((10 * TINY - stream.batch_volume) % stream.batch_lot - 10 * TINY)
