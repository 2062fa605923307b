"""Reversal: a segment is looked at from the end that feeds it, and flows once it has rested."""

from pipesched._solver.simulation.layout import (
    NEVER,
    NONE,
    Line,
    Record,
    Running,
    compiled,
    inlined,
)
from pipesched._solver.simulation.rules import batch_sizes


@compiled
def turn(now: Running, link: int) -> None:
    """Look at a segment from its other end. It has reversed only once it flows."""
    flow, slugs, spare = now.flows[link], now.slugs, now.slugs.shape[1] - 1
    flow.side, flow.take_for, flow.admit_for = 1 - flow.side, NONE, NONE
    for place in range(flow.count // 2):
        slugs[link, spare] = slugs[link, place]
        slugs[link, place] = slugs[link, flow.count - 1 - place]
        slugs[link, flow.count - 1 - place] = slugs[link, spare]
    for place in range(flow.count):
        slug = slugs[link, place]
        slug.ahead, slug.behind, slug.used = slug.behind, slug.ahead, 0


@inlined
def resting_until(line: Line, now: Running, link: int) -> float:
    """The hour before which a segment may not flow the way that it is fed."""
    flow = now.flows[link]
    return flow.flowed_until + line.links[link].reversal_hours if flow.side != flow.flowed_side else -NEVER


@inlined
def begin_flow(line: Line, now: Running, tally: Record, link: int) -> None:
    """If it flows the other way, that is paid for, and ends the batch that was entering."""
    flow = now.flows[link]
    if flow.side != flow.flowed_side:
        tally.cost += line.links[link].reversal_price
        flow.mix_left = 0.0
        batch_sizes.end_batch(line, tally, now.slugs[link, 0])
        last = now.slugs[link, flow.count - 1]
        last.inherited, last.injected, last.delivered, now.slugs[link, 0].inherited = 1, 0.0, 0.0, 1
        flow.flowing, flow.pumps, flow.flowed_side = min(flow.flowing, 0), min(flow.pumps, 0), flow.side
