"""Interfaces: what it costs to let another product into a segment."""

from pipesched._solver.simulation.layout import CARRIED, Line, Running, compiled


@compiled
def price_of_entry(line: Line, now: Running, link: int) -> float:
    """Of what a segment's feeder offers: nothing if the same interface has come down the line."""
    flow = now.flows[link]
    inside, offered = now.slugs[link, flow.count - 1].product, now.flows[flow.feeder].product
    station, injected = line.links[link].inlet[flow.side], flow.feeder >= line.segments
    for other in range(0 if injected else flow.feeder, line.segments if injected else flow.feeder + 1):
        waiting, side = (
            now.slugs[other, 0],
            now.flows[other].flowed_side if injected else now.flows[other].side,
        )
        if side != now.flows[other].side or line.links[other].inlet[1 - side] != station or other == link:
            continue
        ahead = line.credits[2 * other + side, link] if waiting.ahead == CARRIED else waiting.ahead
        if waiting.product == offered and ahead == inside and not waiting.used >> (link & 63) & 1:
            return 0.0
    return float(line.contacts[inside, offered])


@compiled
def use_rights(line: Line, now: Running, link: int) -> None:
    """An injection uses up the free interface of a batch of its product that waits at the source."""
    flow = now.flows[link]
    for other in range(line.segments):
        is_here = line.links[other].inlet[1 - now.flows[other].side] == line.links[link].inlet[flow.side]
        if is_here and now.slugs[other, 0].product == now.flows[flow.feeder].product:
            now.slugs[other, 0].used |= 1 << (link & 63)
