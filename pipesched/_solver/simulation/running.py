"""Runs the line through one period, from event to event. At each, it asks the rules in turn."""

from pipesched._solver.simulation.controls import read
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
from pipesched._solver.simulation.rules import (
    batch_sizes,
    delivery_sizes,
    firm_batches,
    full_pipes,
    interfaces,
    mixing,
    operations,
    pressure,
    rates,
    reversal,
    stock,
)
from pipesched._solver.simulation.rules.stations import outlet_of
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
    delivery_sizes.begin_period(line, now, period)
    while hour < end - TINY:
        until = min(end, rates.set_rates(line, controls, now, period, hour))
        for link in range(line.segments):
            until = min(until, hour + _start_flow(line, now, tally, link, hour))
        for link in range(len(now.flows)):
            _book(line, ledger, now, past, period, link, hour)
            until = min(until, hour + _hours_left(line, now, link))
        changed = operations.price_changes(line, now, tally, hour)
        if line.periods[period].change_price > 0:
            until = _kept_until(line, controls, hour, until)
        if len(pumping.pumps):
            until, switched = pressure.run_pumps(line, pumping, controls, now, tally, period, hour, until)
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
        stock.close_piece(ledger, now, past, period, link, end)
        if period == len(line.periods) - 1 and link >= line.segments:
            firm_batches.end_batch(line, ledger, now, past, period, link)


@inlined
def _start_flow(line: Line, now: Running, tally: Record, link: int, hour: float) -> float:
    """Let a segment's flow begin. Gives the hours until an interface or an end of its mix arrives."""
    flow = now.flows[link]
    if flow.flow <= 0:
        flow.flowing = 0
        return NEVER
    reversal.begin_flow(line, now, tally, link)
    operations.begin_flow(line, now, tally, link)
    last, product = now.slugs[link, flow.count - 1], now.flows[flow.feeder].product
    if last.product != product:
        tally.cost += interfaces.price_of_entry(line, now, link)
        batch_sizes.end_batch(line, tally, last)
        if not full_pipes.open_slug(now, link, product):
            tally.breach += NEVER
            return NEVER
    volume = now.slugs[link, 0].volume if flow.count > 1 else NEVER
    if len(line.cuts):
        flow.reach, volume = flow.next_reach, min(volume, flow.mix_edge)
    return float(volume / flow.flow) if volume < NEVER else NEVER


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
        stock.close_piece(ledger, now, past, period, link, hour)
        flow.piece_account, flow.piece_rate = account, rate
    operations.turn_valve(line, now, flow, 2 * station + role, product)
    if role == SOURCE and product not in (NONE, flow.batch_product):
        firm_batches.end_batch(line, ledger, now, past, period, link)
        flow.batch_lot = batch_sizes.lot_of_new_batch(line, now, link)
        firm_batches.begin_batch(line, ledger, now, link, hour)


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
    """Move the liquid, and let each rule count it."""
    hours, tally = until - hour, past.tallies[past.page[period], period]
    for link in range(len(now.flows)):
        flow = now.flows[link]
        if flow.flow <= 0:
            continue
        volume, taken = flow.flow * hours, flow.take * hours
        if link >= line.segments:
            flow.batch_volume += volume
            tally.cost += flow.unwanted * line.prices[0].firm * volume
            continue
        full_pipes.push(line, now, link, volume)
        flow.mix_left, flow.flowed_until = max(0.0, flow.mix_left - volume), until
        if flow.feeder >= line.segments:
            batch_sizes.count_injected(line, tally, now.slugs[link, flow.count - 1], volume)
            if line.stations[line.links[flow.feeder].inlet[0]].receives:
                interfaces.use_rights(line, now, link)
        if flow.take > 0:
            now.valves[flow.valve].opened += taken
            now.rooms[flow.piece_account] -= taken
            tally.cost += taken * flow.mix_price
            delivery_sizes.count_taken(line, now, tally, period, link, taken)
            if flow.owed < NEVER / 2:
                firm_batches.count_taken(line, ledger, now, past, period, link, taken)
    _drop_spent_slugs(line, now, tally, period)


@inlined
def _drop_spent_slugs(line: Line, now: Running, tally: Record, period: int) -> None:
    for link in range(line.segments):
        if full_pipes.is_spent(now, link):
            delivery_sizes.end_delivery(line, now, tally, period, link)
            if len(line.cuts):
                mixing.pass_middle(line, now, link)
            full_pipes.drop_slug(now, link)
