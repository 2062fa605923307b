"""Stations: each segment has one feeder, so nothing merges, and a depot takes only so many products at once.

The feed tracks make the links a forest, with a stream at each root.
"""

from pipesched._solver.simulation.controls import read
from pipesched._solver.simulation.layout import (
    DEPOT,
    NEVER,
    NONE,
    TINY,
    Controls,
    Line,
    Running,
    compiled,
    inlined,
)
from pipesched._solver.simulation.rules import reversal


@inlined
def outlet_of(line: Line, now: Running, link: int) -> int:
    return int(line.links[link].inlet[1 - now.flows[link].side])


@inlined
def read_feeds(line: Line, controls: Controls, now: Running, hour: float) -> float:
    """Put the links in order, all idle, and say until when they are fed so."""
    until, rerouted = NEVER, False
    for link in range(len(now.flows)):
        flow = now.flows[link]
        if hour + TINY >= flow.feed_until:
            value, flow.feed_until = read(controls, line.links[link].feed_track, hour)
            if link >= line.segments:
                flow.take_for = int(value)
                flow.admit, capped_until = read(controls, line.links[link].cap_track, hour)
                flow.feed_until = min(flow.feed_until, capped_until)
            else:
                rerouted, flow.feeder = True, int(value) >> 1
                if flow.side != int(value) & 1:
                    reversal.turn(now, link)
        until = min(until, flow.feed_until)
        flow.flow = flow.take = flow.below_least = flow.below_wish = flow.below_most = flow.most = 0.0
    if rerouted:
        _order_links(line, now)
    return until


@compiled
def _order_links(line: Line, now: Running) -> None:
    """Segments that no stream leads to are left out."""
    count = len(now.flows) - line.segments
    for place in range(len(now.order)):
        now.order[place] = line.segments + place if place < count else NONE
    for place in range(len(now.order)):
        feeder = now.order[place]
        for link in range(line.segments if feeder != NONE else 0):
            flow = now.flows[link]
            if flow.feeder == feeder and line.links[link].inlet[flow.side] == outlet_of(line, now, feeder):
                now.order[count] = link
                count += 1


@inlined
def may_take(line: Line, now: Running, station: int, product: int) -> bool:
    """Whether a depot has a stream for a product, beside what it takes from other segments."""
    use = now.uses[station]
    return bool(
        use.count[DEPOT] < line.stations[station].streams[DEPOT] or use.products[DEPOT] >> product & 1
    )


@inlined
def use_stream(now: Running, station: int, product: int) -> None:
    use = now.uses[station]
    use.count[DEPOT] += 1 - (use.products[DEPOT] >> product & 1)
    use.products[DEPOT] |= 1 << product
