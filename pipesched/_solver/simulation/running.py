"""Runs the line through one period, from event to event, and tallies what that costs.

Full pipes, rates, stations, forbidden interfaces and reversals hold by construction. A size or a time
that breaks its limit is a *breach*, counted in volume, which the search prices out.
"""

from pipesched._solver.problem import TRACE
from pipesched._solver.simulation.controls import read
from pipesched._solver.simulation.interfaces import price_of_entry, use_rights
from pipesched._solver.simulation.layout import (
    DEPOT,
    NEVER,
    NONE,
    SOURCE,
    TINY,
    Controls,
    History,
    Ledger,
    Line,
    Pumping,
    Record,
    Running,
    Trace,
    compiled,
    inlined,
)
from pipesched._solver.simulation.mixing import pass_middle
from pipesched._solver.simulation.operations import price_changes, short_of, turn_valve
from pipesched._solver.simulation.pressure import run_pumps
from pipesched._solver.simulation.rates import outlet_of, set_rates
from pipesched._solver.steering import UNSEEN


@compiled
def run_period(
    line: Line,
    ledger: Ledger,
    pumping: Pumping,
    controls: Controls,
    now: Running,
    past: History,
    trace: Trace,
    period: int,
) -> None:
    """From `now`, which is left as the period ends. Steps are traced if `trace` has room for them."""
    page, hour, end = past.page[period], line.periods[period].start, line.periods[period].end
    tally = past.tallies[page, period]
    tally.cost, tally.breach, tally.pieces = 0.0, 0.0, 0
    tally.changed_at = past.tallies[past.page[period - 1], period - 1].changed_at if period else -NEVER
    for account in range(len(ledger.accounts)):
        past.swings[page, account, period].first = NONE
    past.misses[page, period, :] = NEVER
    _begin_deliveries(line, now, period)
    while hour < end - TINY:
        until = min(end, set_rates(line, controls, now, period, hour))
        for link in range(line.segments):
            until = min(until, hour + _start_flow(line, now, tally, link, hour))
        for link in range(len(now.flows)):
            _book(line, ledger, now, past, period, link, hour)
            until = min(until, hour + _hours_left(line, now, link))
        changed = price_changes(line, now, tally, hour)
        if line.periods[period].change_price > 0:
            until = _kept_until(line, controls, hour, until)
        if len(pumping.pumps):
            until, switched = run_pumps(line, pumping, controls, now, tally, period, hour, until)
            changed |= switched
        if changed:
            brief = 1 - (hour - tally.changed_at) / line.prices[0].brief_hours
            tally.cost += line.prices[0].brief_step * (1 + brief) * (brief > 0)
            tally.changed_at = hour
        if line.periods[period].change_price > 0:
            differing = _differing(line, controls, now, hour)
            tally.cost += differing * (until - hour) * line.periods[period].change_price
        if trace.steps[0] < len(trace.cells):
            _note_step(line, now, trace, hour, until)
        _advance(line, ledger, now, past, period, hour, until)
        hour = until
    for link in range(len(now.flows)):
        _close_piece(ledger, now, past, period, link, end)
        if period == len(line.periods) - 1 and link >= line.segments:
            _note_firm(line, ledger, now, past, period, link)


@inlined
def _sizes(line: Line, now: Running, period: int, link: int) -> Record:
    return line.limits[period, 2 * (line.segments + len(line.stations)) + outlet_of(line, now, link)]


@inlined
def _begin_deliveries(line: Line, now: Running, period: int) -> None:
    """A delivery is counted anew when its size limits change."""
    for link in range(line.segments if period else 0):
        old, new = _sizes(line, now, period - 1, link), _sizes(line, now, period, link)
        if old.least != new.least or old.most != new.most:
            now.slugs[link, 0].delivered = 0.0


@inlined
def _start_flow(line: Line, now: Running, tally: Record, link: int, hour: float) -> float:
    """Let a segment's flow begin. Gives the hours until an interface or an end of its mix arrives."""
    flow, fixed = now.flows[link], line.links[link]
    if flow.flow <= 0:
        flow.flowing = 0
        return NEVER
    if flow.side != flow.flowed_side:
        tally.cost += fixed.reversal_price
        flow.mix_left = 0.0
        _end_batch(line, tally, now.slugs[link, 0])
        last = now.slugs[link, flow.count - 1]
        last.inherited, last.injected, last.delivered, now.slugs[link, 0].inherited = 1, 0.0, 0.0, 1
        flow.flowing, flow.pumps, flow.flowed_side = min(flow.flowing, 0), min(flow.pumps, 0), flow.side
    tally.cost += fixed.restart_price * (flow.flowing == 0)
    flow.flowing = 1
    last, product = now.slugs[link, flow.count - 1], now.flows[flow.feeder].product
    if last.product != product:
        tally.cost += price_of_entry(line, now, link)
        _end_batch(line, tally, last)
        if flow.count + 2 >= now.slugs.shape[1]:
            tally.breach += NEVER
            return NEVER
        new = now.slugs[link, flow.count]
        new.product, new.ahead, new.used, new.inherited, last.behind = product, last.product, 0, 0, product
        new.volume = new.entered = new.injected = new.delivered = new.taken = 0.0
        new.tag = NONE  # until its feeder's batch is known
        flow.count += 1
    volume = now.slugs[link, 0].volume if flow.count > 1 else NEVER
    if len(line.cuts):
        flow.reach, volume = flow.next_reach, min(volume, flow.mix_edge)
    return float(volume / flow.flow) if volume < NEVER else NEVER


@inlined
def _end_batch(line: Line, tally: Record, slug: Record) -> None:
    if not slug.inherited:
        least = max(TRACE, line.products[slug.product].min_batch)
        tally.breach += short_of(slug.entered + TINY, least)


@inlined
def _book(
    line: Line, ledger: Ledger, now: Running, past: History, period: int, link: int, hour: float
) -> None:
    """Enter a link's injection or delivery in its account, and at its desk."""
    flow, role = now.flows[link], SOURCE if link >= line.segments else DEPOT
    station, product = outlet_of(line, now, link), flow.product if flow.take > 0 else NONE
    account = (
        line.valves[role, station, flow.booked if role == DEPOT else product] if product != NONE else NONE
    )
    rate = flow.take if role == DEPOT else -flow.take
    if account != flow.piece_account or rate != flow.piece_rate:
        _close_piece(ledger, now, past, period, link, hour)
        flow.piece_account, flow.piece_rate = account, rate
    turn_valve(line, now, flow, 2 * station + role, product)
    if role == SOURCE and product not in (NONE, flow.batch_product):
        _note_firm(line, ledger, now, past, period, link)
        _begin_batch(line, ledger, now, link, hour)


@inlined
def _tops_up(line: Line, now: Running, stream: int) -> bool:
    for link in range(line.segments):
        flow = now.flows[link]
        if flow.feeder == stream and flow.flow > 0 and now.slugs[link, flow.count - 1].inherited:
            return True
    return False


@inlined
def _begin_batch(line: Line, ledger: Ledger, now: Running, stream: int, hour: float) -> None:
    """A batch that starts in the window of a firm one becomes that one."""
    flow = now.flows[stream]
    topped_up = flow.batch_product == NONE and _tops_up(line, now, stream)  # its whole size is not known
    before, flow.tag, flow.unwanted = flow.batch_start, 0, 0
    flow.batch_product, flow.batch_start, flow.batch_volume, flow.batch_due = flow.product, hour, 0.0, 0.0
    flow.batch_lot = 0.0 if topped_up else line.products[flow.product].lot_size
    for number in range(len(ledger.firm)):
        firm, bit = ledger.firm[number], 1 << (number % 63)
        fits = firm.station == line.links[stream].inlet[0] and firm.product == flow.product
        if before <= firm.latest + TINY < hour:  # its bit is free for a later one
            flow.held &= ~bit
        elif fits and firm.earliest - TINY <= hour <= firm.latest + TINY and flow.batch_due == 0:
            if firm.volume == 0:
                flow.unwanted = 1
            elif not flow.held & bit:
                flow.batch_due, flow.held, flow.tag, flow.unwanted = firm.volume, flow.held | bit, firm.tag, 0


@inlined
def _hours_left(line: Line, now: Running, link: int) -> float:
    """Until a source has finished a firm batch or a lot, or a depot has all that it may receive."""
    flow = now.flows[link]
    if flow.take <= 0:
        return NEVER
    left = flow.batch_due - flow.batch_volume if flow.batch_due > 0 else flow.owed
    if link < line.segments:
        left = min(now.rooms[flow.piece_account], flow.owed)
    return float(left / flow.take) if left > 10 * TINY else NEVER


@inlined
def _note_firm(line: Line, ledger: Ledger, now: Running, past: History, period: int, link: int) -> None:
    """How far the batch that a stream has finished is from holding each firm batch."""
    flow = now.flows[link]
    for number in range(len(ledger.firm)):
        firm = ledger.firm[number]
        if firm.station == line.links[link].inlet[0] and firm.product == flow.batch_product:
            late = max(0.0, firm.earliest - flow.batch_start, flow.batch_start - firm.latest)
            miss = abs(flow.batch_volume - firm.volume) + late * line.links[link].top_rate
            page = past.page[period]
            past.misses[page, period, number] = min(past.misses[page, period, number], miss)


@inlined
def _note_delivery(line: Line, ledger: Ledger, now: Running, past: History, period: int, link: int) -> None:
    slug = now.slugs[link, 0]
    for number in range(len(ledger.firm)):
        firm = ledger.firm[number]
        if firm.tag == slug.tag and firm.depot == outlet_of(line, now, link):
            past.misses[past.page[period], period, number] = abs(firm.volume - slug.taken)


@inlined
def _close_piece(ledger: Ledger, now: Running, past: History, period: int, link: int, hour: float) -> None:
    flow, page = now.flows[link], past.page[period]
    tally, account = past.tallies[page, period], flow.piece_account
    if account != NONE and hour > flow.piece_start:
        if tally.pieces == past.pieces.shape[2]:
            tally.breach += NEVER
            return
        piece, swing = past.pieces[page, period, tally.pieces], past.swings[page, account, period]
        piece.next, piece.start, piece.end, piece.rate = swing.first, flow.piece_start, hour, flow.piece_rate
        swing.first = tally.pieces
        tally.pieces += 1
        if piece.rate < 0:
            tally.cost -= piece.rate * (hour - piece.start) * ledger.entries[account, period].price
    flow.piece_start = hour


@inlined
def _kept_until(line: Line, controls: Controls, hour: float, until: float) -> float:
    for link in line.links:
        until = min(
            until, read(controls, link.kept_track, hour)[1], read(controls, link.kept_track + 1, hour)[1]
        )
    return until


@inlined
def _differing(line: Line, controls: Controls, now: Running, hour: float) -> float:
    """How many valves differ from the plan in force. One that differs much counts for more."""
    differing = 0.0
    for link in range(len(now.flows)):
        flow, track = now.flows[link], line.links[link].kept_track
        product, rate = read(controls, track, hour)[0], read(controls, track + 1, hour)[0]
        apart = abs(flow.take - rate) / max(flow.take, rate, TINY)
        if rate > 0 and flow.take > 0 and flow.product != int(product):
            apart = 1.0
        if apart > 1e-6:
            differing += 1 + apart / 2 if apart > UNSEEN else 0.1
    return differing


@inlined
def _note_step(line: Line, now: Running, trace: Trace, hour: float, until: float) -> None:
    step = trace.steps[0]
    trace.steps[0], trace.hours[step], trace.hours[step + 1] = step + 1, hour, until
    for link in range(len(now.flows)):
        flow, cell = now.flows[link], trace.cells[step, link]
        cell.side, cell.feeder, cell.flow, cell.take = flow.side, flow.feeder, flow.flow, flow.take
        cell.pumps = max(flow.pumps, 0)
        cell.product = now.slugs[link, 0].product if link < line.segments else flow.product
        cell.inlet_product = now.slugs[link, flow.count - 1].product if link < line.segments else NONE


@inlined
def _advance(
    line: Line, ledger: Ledger, now: Running, past: History, period: int, hour: float, until: float
) -> None:
    """Move the liquid, and keep count of each batch's and delivery's size."""
    hours, slugs, tally = until - hour, now.slugs, past.tallies[past.page[period], period]
    for link in range(len(now.flows)):
        flow = now.flows[link]
        if flow.flow <= 0:
            continue
        volume = flow.flow * hours
        if link >= line.segments:
            flow.batch_volume += volume
            tally.cost += flow.unwanted * line.prices[0].firm * volume
            continue
        first, last = slugs[link, 0], slugs[link, flow.count - 1]
        first.volume -= volume
        flow.mix_left = max(0.0, flow.mix_left - volume)
        last.volume += volume
        last.entered += volume
        last.behind, flow.flowed_until = NONE, until
        if last.tag == NONE:
            last.tag = (
                now.flows[flow.feeder].tag if flow.feeder >= line.segments else slugs[flow.feeder, 0].tag
            )
        if flow.feeder >= line.segments:
            last.injected += volume
            if line.stations[line.links[flow.feeder].inlet[0]].receives:
                use_rights(line, now, link)
            tally.breach += max(0.0, min(volume, last.injected - line.products[last.product].max_batch))
        else:
            slugs[flow.feeder, 0].used |= 1 << (link & 63)
            last.inherited |= slugs[flow.feeder, 0].inherited
        if flow.take > 0:
            taken = flow.take * hours
            now.valves[flow.valve].opened += taken
            now.rooms[flow.piece_account] -= taken
            first.delivered += taken
            tally.cost += taken * flow.mix_price
            if flow.owed < NEVER / 2:
                first.taken += taken
                _note_delivery(line, ledger, now, past, period, link)
            tally.breach += max(0.0, min(taken, first.delivered - _sizes(line, now, period, link).most))
    _drop_spent_slugs(line, now, tally, period)


@inlined
def _drop_spent_slugs(line: Line, now: Running, tally: Record, period: int) -> None:
    slugs = now.slugs
    for link in range(line.segments):
        flow = now.flows[link]
        if flow.count > 1 and flow.flow > 0 and slugs[link, 0].volume < 10 * TINY:
            tally.breach += short_of(slugs[link, 0].delivered, _sizes(line, now, period, link).least)
            if len(line.cuts):
                pass_middle(line, now, link)
            slugs[link, 1].volume += slugs[link, 0].volume
            flow.count -= 1
            for place in range(flow.count):
                slugs[link, place] = slugs[link, place + 1]
