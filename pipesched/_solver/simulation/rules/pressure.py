"""Pressure: which pumps run in a step, and what their power costs.

From the outlets up, each segment finds the pressure that it needs at its inlet if every pump beyond it
ran. From the sources down, each station then runs the cheapest set of pumps that gives that much. A
segment's loss is taken at the worse end of the step, so the pressure holds at every instant.
"""

from pipesched._solver.simulation.controls import read
from pipesched._solver.simulation.layout import (
    NEVER,
    NONE,
    Controls,
    Line,
    Pumping,
    Record,
    Running,
    compiled,
    inlined,
)

PAYBACK_HOURS = 6.0  # in which a change of pumps must earn its starts


@compiled
def run_pumps(
    line: Line,
    pumping: Pumping,
    controls: Controls,
    now: Running,
    tally: Record,
    period: int,
    hour: float,
    until: float,
) -> tuple[float, bool]:
    """Gives the step's end, which a change of tariff brings forward, and whether any pump was switched."""
    for link in range(line.segments):
        flow = now.flows[link]
        flow.tariff, changes_at = read(controls, line.links[link].tariff_track[flow.side], hour)
        flow.need, until = -NEVER, min(until, changes_at)
    for place in range(len(now.order) - 1, -1, -1):
        link = now.order[place]
        if link != NONE and link < line.segments and now.flows[link].flow > 0:
            flow = now.flows[link]
            outlet = line.stations[line.links[link].inlet[1 - flow.side]]
            flow.loss = _worst_loss(line, pumping, now, link, until - hour)
            flow.need = max(flow.need, outlet.min_pressure) + flow.loss
            boost = _duty(line, pumping, now, link, _available(line, pumping, flow, link, period))[0]
            now.flows[flow.feeder].need = max(now.flows[flow.feeder].need, flow.need - boost)
    switched = False
    for link in now.order:
        if link != NONE and link < line.segments and now.flows[link].flow > 0:
            switched |= _choose(line, pumping, now, tally, link, period, until - hour)
    for link in range(line.segments):
        now.flows[link].pumps *= now.flows[link].flow > 0
    return until, switched


@inlined
def _worst_loss(line: Line, pumping: Pumping, now: Running, link: int, hours: float) -> float:
    """Friction is convex in the rate, so the straight lines of the table never understate it."""
    flow, fixed, losses = now.flows[link], line.links[link], pumping.losses
    point = flow.flow / fixed.top_rate * (losses.shape[2] - 1)
    low, arc = min(int(point), losses.shape[2] - 2), 2 * link + flow.side
    total = leaving = own = 0.0
    for place in range(flow.count):
        slug = now.slugs[link, place]
        own = losses[arc, slug.product, low]
        own += (losses[arc, slug.product, low + 1] - own) * (point - low)
        total, leaving = total + own * slug.volume, leaving if place else own
    return float(total + max(0.0, own - leaving) * flow.flow * hours) / float(fixed.volume)


@inlined
def _available(line: Line, pumping: Pumping, flow: Record, link: int, period: int) -> int:
    """The pumps that are in service and on their curve, one bit each."""
    first, usable = line.links[link].first_pump[flow.side], 0
    for bit in range(line.links[link].pumps[flow.side]):
        usable |= int(flow.flow <= pumping.top_rates[period, first + bit]) << bit
    return usable


@inlined
def _duty(line: Line, pumping: Pumping, now: Running, link: int, running: int) -> tuple[float, float, float]:
    """Of a set of pumps: the pressure that they add, their kW, and the price of starting them."""
    flow, fixed = now.flows[link], line.links[link]
    weight = line.products[now.slugs[link, flow.count - 1].product].weight
    boost = power = starts = 0.0
    for bit in range(fixed.pumps[flow.side]):
        if running >> bit & 1:
            pump = pumping.pumps[fixed.first_pump[flow.side] + bit]
            own = weight * (pump.shutoff - pump.droop * flow.flow**2)
            boost, power = boost + own, power + own * flow.flow * pump.power
            starts += pump.start_price * (1 - (flow.pumps >> bit & 1))
    return boost, power, starts


@inlined
def _choose(
    line: Line, pumping: Pumping, now: Running, tally: Record, link: int, period: int, hours: float
) -> bool:
    flow, fixed = now.flows[link], line.links[link]
    injected = flow.feeder >= line.segments
    suction = line.stations[fixed.inlet[flow.side]].suction if injected else now.flows[flow.feeder].pressure
    best = trial = usable = _available(line, pumping, flow, link, period)
    least = NEVER
    while True:
        boost, power, starts = _duty(line, pumping, now, link, trial)
        price = power * max(flow.tariff, 1e-9) * PAYBACK_HOURS + starts - 1e-9 * (trial == flow.pumps)
        if suction + boost >= flow.need and price < least:
            best, least = trial, price
        if not trial:
            break
        trial = (trial - 1) & usable
    boost, power, starts = _duty(line, pumping, now, link, best)
    tally.cost += power * flow.tariff * hours + starts
    flow.pressure = min(suction + boost, fixed.max_pressure) - flow.loss
    lacking = line.stations[fixed.inlet[1 - flow.side]].min_pressure - flow.pressure
    if lacking > 1e-6:
        tally.breach += 0.01 * lacking * (1 + flow.flow * hours)
    switched, flow.pumps = best != flow.pumps, best
    return bool(switched)
