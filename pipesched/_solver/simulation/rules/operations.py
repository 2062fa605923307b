"""Operations: changes and restarts, and the least run, rest and opening.

A *desk* is a station's source or its depot. It has a valve for each product, which sums over all its links.
"""

from pipesched._solver.simulation.layout import NONE, TINY, Line, Record, Running, inlined

SAME_RATE = 0.009  # the rule allows 1%


@inlined
def short_of(size: float, least: float) -> float:
    """How far a size is from being allowed, which it also is when it is nothing."""
    return max(0.0, min(least - size, size + 0.2 * least)) if size > 0 else 0.0


@inlined
def begin_flow(line: Line, now: Running, tally: Record, link: int) -> None:
    """A segment that stood still pays for its restart."""
    tally.cost += line.links[link].restart_price * (now.flows[link].flowing == 0)
    now.flows[link].flowing = 1


@inlined
def turn_valve(line: Line, now: Running, flow: Record, desk: int, product: int) -> None:
    """Move a link's share of the valves to what it now takes."""
    products = len(line.products)
    valve = desk * products + product if product != NONE else NONE
    if valve == flow.valve and abs(flow.take - flow.valve_rate) <= TINY:
        return
    if flow.valve != NONE:
        now.valves[flow.valve].rate -= flow.valve_rate
        now.desks[flow.valve // products].stirred = 1
    if valve != NONE:
        now.valves[valve].rate += flow.take
        now.desks[desk].stirred = 1
    flow.valve, flow.valve_rate = valve, flow.take


@inlined
def price_changes(line: Line, now: Running, tally: Record, hour: float) -> bool:
    """Of the desks whose valves have been turned. Did any rate move?"""
    moved = False
    for desk in range(len(now.desks)):
        if now.desks[desk].stirred:
            moved |= _set_desk(line, now, tally, desk, hour)
    return moved


@inlined
def _set_desk(line: Line, now: Running, tally: Record, number: int, hour: float) -> bool:
    desk, rules, role, prices = now.desks[number], line.stations[number >> 1], number & 1, line.prices[0]
    first, last = number * len(line.products), (number + 1) * len(line.products)
    was_on = is_on = changed = drifts = False
    for place in range(first, last):
        valve = now.valves[place]
        valve.rate *= valve.rate > 10 * TINY
        was_on, is_on = was_on or valve.set_rate > 0, is_on or valve.rate > 0
        changed |= abs(valve.rate - valve.set_rate) > SAME_RATE * valve.set_rate
        drifts |= abs(valve.rate - valve.last_rate) > TINY and hour > 0
        valve.last_rate = valve.rate
    desk.stirred = 0
    if desk.known and not changed:
        tally.cost += drifts * prices.drift
        return drifts
    if desk.known:  # or else it is hour 0, when whatever runs is free
        tally.cost += rules.change_price[role]
        tally.cost += was_on * prices.short_run * max(0.0, 1 - (hour - desk.set_at) / prices.short_hours)
    if was_on != is_on:
        least = rules.min_run[role] if was_on else rules.min_rest[role]
        tally.breach += desk.known * short_of(hour - desk.switched_at, least) * rules.top_rate / 4
        desk.switched_at = hour
    for place in range(first, last):
        valve = now.valves[place]
        if valve.rate == 0:
            tally.breach += short_of(valve.opened, rules.min_opening * role)
            valve.opened = 0.0
        valve.set_rate = valve.rate
    desk.known, desk.set_at = 1, hour
    return True
