"""Mixing: where an interface's mix is, which valves that shuts, and into which tank a depot draws it.

The head and the tail of a mix are events like the interface itself, so the rule holds by construction.
"""

from pipesched._solver.simulation.controls import read
from pipesched._solver.simulation.layout import (
    HEAD,
    NEVER,
    NONE,
    PURE,
    TAIL,
    TINY,
    Controls,
    Line,
    Running,
    compiled,
    inlined,
)

EDGE = 10 * TINY


@compiled
def find_mix(line: Line, now: Running, link: int) -> None:
    """At a segment's outlet: the mix that arrives, if any, and the volume until that changes."""
    flow = now.flows[link]
    arc, product = 2 * link + flow.side, flow.product
    behind = now.slugs[link, 1].product if flow.count > 1 else now.flows[flow.feeder].product
    coming = line.cuts[arc, product, behind]
    head = now.slugs[link, 0].volume - coming.half if coming.half > 0 else NEVER
    left = flow.mix_left if flow.side == flow.flowed_side else 0.0
    flow.mix_edge = min(head if head > EDGE else NEVER, left if left > EDGE else NEVER)
    flow.mix_into, flow.mix_behind, flow.mix_price = NONE, behind if head <= EDGE else NONE, 0.0
    if head > EDGE and left <= EDGE:
        return
    cut = line.cuts[arc, flow.mix_ahead, product] if left > EDGE else coming
    if head <= EDGE and coming.strictness > cut.strictness:
        cut = coming
    if cut.into != NONE and cut.into != product:
        flow.booked, flow.mix_into, flow.mix_price = cut.into, cut.into, cut.price
    if not line.links[link].takes_mix[flow.side]:
        flow.booked = NONE


@compiled
def may_enter(line: Line, controls: Controls, now: Running, link: int, hour: float) -> bool:
    """A segment stays shut to what would bury a mix in a batch. Notes how far that batch would then be."""
    flow = now.flows[link]
    feeder, inside = now.flows[flow.feeder], now.slugs[link, flow.count - 1].product
    reach = HEAD if inside != feeder.product else flow.reach if flow.side == flow.flowed_side else PURE
    if flow.feeder >= line.segments or feeder.mix_into == NONE:
        flow.next_reach = PURE
        return bool(reach != TAIL)
    flow.next_reach = HEAD if reach == HEAD else TAIL
    if reach == HEAD or feeder.mix_behind == NONE:
        return bool(reach == HEAD)
    return bool(read(controls, line.links[link].admit_track[flow.side] + feeder.mix_behind, hour)[0] > 0)


@inlined
def pass_middle(line: Line, now: Running, link: int) -> None:
    """The slug at a segment's outlet is spent."""
    flow, ahead = now.flows[link], now.slugs[link, 0].product
    flow.mix_ahead = ahead
    flow.mix_left = line.cuts[2 * link + flow.side, ahead, now.slugs[link, 1].product].half
