"""Rates: turns what the controls wish into rates that every asset can run at.

From the leaves up, each link finds the least and the most that it can carry with the valves below it open,
and what they wish. From the roots down, each flow is then shared out. A depot gets its wish first, and the
line beyond it takes up the difference, so that one opening valve disturbs few others.
"""

from pipesched._solver.simulation.controls import read
from pipesched._solver.simulation.layout import (
    DEPOT,
    NEVER,
    NONE,
    SAME,
    SOURCE,
    TINY,
    Controls,
    Line,
    Record,
    Running,
    inlined,
)
from pipesched._solver.simulation.rules import batch_sizes, interfaces, mixing, reversal, stations
from pipesched._solver.simulation.rules.stations import outlet_of


@inlined
def set_rates(line: Line, controls: Controls, now: Running, period: int, hour: float) -> float:
    """Give each link its `flow` and `take`, and say until when the controls leave them so."""
    until = stations.read_feeds(line, controls, now, hour)
    until = min(until, _open_links(line, controls, now, period, hour))
    for place in range(len(now.order) - 1, -1, -1):
        link = now.order[place]
        if link != NONE and link < line.segments and now.flows[link].most > 0:
            _gather(line, now, period, link)
    for link in now.order:
        if link >= line.segments:
            _inject(line, now, period, link)
        elif link != NONE:
            _share(now, link)
    return until


@inlined
def _open_links(line: Line, controls: Controls, now: Running, period: int, hour: float) -> float:
    """Find what arrives at each outlet, and the `most` that may enter each link."""
    until = NEVER
    for link in now.order:
        if link == NONE:
            break
        flow, fixed = now.flows[link], line.links[link]
        station = outlet_of(line, now, link)
        use = now.uses[station]
        use.rate[SOURCE] = use.rate[DEPOT] = 0.0
        use.products[DEPOT] = use.count[DEPOT] = 0
        if link >= line.segments:
            _offer(flow)
            continue
        feeder, inside = now.flows[flow.feeder], now.slugs[link, flow.count - 1].product
        flow.product = flow.booked = now.slugs[link, 0].product
        if feeder.most <= 0:
            continue
        if feeder.product == SAME:
            feeder.product = inside
        if flow.admit_for != feeder.product or hour + TINY >= flow.admit_until:
            flow.admit_for = feeder.product
            flow.admit, flow.admit_until = read(controls, fixed.admit_track[flow.side] + feeder.product, hour)
        if flow.take_for != flow.product or hour + TINY >= flow.take_until:
            flow.take_for = flow.product
            flow.take_wish, flow.take_until = read(controls, fixed.take_track[flow.side] + flow.product, hour)
        until = min(until, flow.admit_until, flow.take_until)
        flow.owed = line.dues[max(now.slugs[link, 0].tag, 0), station] - now.slugs[link, 0].taken
        rested = reversal.resting_until(line, now, link)
        if hour + TINY < rested:
            until = min(until, rested)
        elif feeder.product == inside or interfaces.price_of_entry(line, now, link) < NEVER:
            limit = line.limits[period, 2 * link + flow.side]
            flow.most = _rounded(flow.admit, limit.least, limit.most)
            if len(line.cuts):
                mixing.find_mix(line, now, link)
                flow.most *= mixing.may_enter(line, controls, now, link, hour)
    return until


@inlined
def _offer(stream: Record) -> None:
    """A firm batch, or a lot, is finished before the product changes. A firm batch is not added to."""
    stream.product, stream.most, stream.owed = stream.take_for, stream.admit, 0.0
    goes_on = stream.take_for in (stream.batch_product, SAME)
    if stream.batch_due > 0:
        stream.owed = stream.batch_due - stream.batch_volume
    elif stream.batch_lot > 0 and not goes_on:
        stream.owed = batch_sizes.rest_of_lot(stream)
    if stream.owed > 10 * TINY:
        stream.product = stream.batch_product
    else:
        stream.owed = 0.0
        stream.most *= not (stream.batch_due > 0 and goes_on)


@inlined
def _rounded(wish: float, least: float, most: float) -> float:
    """The nearest rate at which an asset can run, or stand still."""
    return 0.0 if wish < least / 2 or least > most else min(max(wish, least), most)


@inlined
def _gather(line: Line, now: Running, period: int, link: int) -> None:
    flow, least = now.flows[link], line.limits[period, 2 * link + now.flows[link].side].least
    station = outlet_of(line, now, link)
    _open_valve(line, now, period, flow, station)
    if flow.take_least + flow.below_least > flow.most:
        if flow.take > 0 and flow.take_least <= flow.most and flow.take_most >= least:
            flow.below_least = flow.below_wish = flow.below_most = 0.0
        else:
            flow.take_least = flow.take = flow.take_most = 0.0
    flow.least = max(least, flow.take_least + flow.below_least)
    flow.most = min(flow.most, flow.take_most + flow.below_most)
    flow.wish = flow.take + flow.below_wish
    if flow.wish <= 0 or flow.wish < least / 2 or flow.least > flow.most:
        flow.most = flow.take = 0.0
        return
    flow.wish = min(max(flow.wish, flow.least), flow.most)
    feeder, use = now.flows[flow.feeder], now.uses[station]
    feeder.below_least += flow.least
    feeder.below_wish += flow.wish
    feeder.below_most += flow.most
    if flow.take > 0 and line.stations[station].shared[DEPOT]:
        flow.take_most = min(flow.take_most, max(flow.take, flow.wish - flow.below_wish))
        use.rate[DEPOT] += min(flow.take_most, flow.most)
        stations.use_stream(now, station, flow.product)
        most = min(flow.most, flow.take_most + flow.below_most)
        feeder.below_most -= flow.most - most
        flow.most = most


@inlined
def _open_valve(line: Line, now: Running, period: int, flow: Record, station: int) -> None:
    """What the depot at a segment's outlet can take, beside what it takes from other segments."""
    flow.take_least = flow.take_most = 0.0
    account = line.valves[DEPOT, station, flow.booked] if flow.booked != NONE else NONE
    wish = flow.take_wish
    if flow.owed < NEVER / 2:  # a firm delivery keeps the valve open until it is done, and then shut
        wish = (wish if wish > 0 else flow.most) * (flow.owed > 10 * TINY)
    if wish <= 0 or account == NONE or now.rooms[account] < 10 * TINY:
        return
    use, limit = now.uses[station], line.limits[period, 2 * line.segments + len(line.stations) + station]
    if stations.may_take(line, now, station, flow.product):
        flow.take = _rounded(wish, limit.least, limit.most - use.rate[DEPOT])
        if flow.take > 0:
            flow.take_least, flow.take_most = limit.least, limit.most - use.rate[DEPOT]


@inlined
def _inject(line: Line, now: Running, period: int, link: int) -> None:
    flow, station = now.flows[link], line.links[link].inlet[0]
    if flow.below_wish > 0 and line.valves[SOURCE, station, flow.product] != NONE:
        use, limit = now.uses[station], line.limits[period, 2 * line.segments + station]
        least = max(flow.below_least, limit.least - use.rate[SOURCE])
        most = min(_rounded(flow.most, least, limit.most - use.rate[SOURCE]), flow.below_most)
        flow.flow = flow.take = _rounded(flow.below_wish, least, most)
        use.rate[SOURCE] += flow.flow
    flow.gap = flow.flow - flow.below_wish
    flow.below_most = flow.flow


@inlined
def _share(now: Running, link: int) -> None:
    """`gap` is what a feeder passes on, less what the links that it feeds wish."""
    flow, feeder = now.flows[link], now.flows[now.flows[link].feeder]
    if flow.most <= 0 or feeder.below_most <= 0:
        flow.take = flow.below_most = 0.0
        return
    flow.flow = min(max(flow.wish + feeder.gap, flow.least), flow.most)
    feeder.gap -= flow.flow - flow.wish
    onward = min(max(flow.flow - flow.take, flow.below_least), flow.below_most)
    if flow.flow - flow.take < flow.below_least / 2 and flow.flow <= flow.take_most:
        onward = 0.0
    if flow.flow < TINY:
        flow.flow = onward = 0.0
    flow.take = flow.flow - onward if flow.flow - onward > TINY else 0.0
    flow.gap, flow.below_most = onward - flow.below_wish, onward
