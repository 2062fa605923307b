"""Prices a set of controls, running again only the periods that an edit bears on."""

from pipesched._solver.simulation.layout import (
    NEVER,
    NONE,
    TINY,
    Controls,
    History,
    Ledger,
    Line,
    Pumping,
    Records,
    Running,
    Trace,
    compiled,
    inlined,
)
from pipesched._solver.simulation.rules import firm_batches, shipments, stock
from pipesched._solver.simulation.running import run_period

REJOINED = 2e-3  # a difference in the line's contents, by volume, that is not followed any further


@compiled
def evaluate(
    line: Line,
    ledger: Ledger,
    pumping: Pumping,
    controls: Controls,
    now: Running,
    past: History,
    trace: Trace,
    pains: Records,
    span: tuple[float, float],
    to_beat: float,
) -> tuple[float, float, int, int]:
    """After an edit between two hours: the cost, the breach, and the range of periods whose page it turned.

    The run stops where the line is again as it was before the edit, or where the cost is out of reach.
    """
    first = 0
    while first < len(line.periods) - 1 and line.periods[first].end <= span[0]:
        first += 1
    loads_cost, loads_breach = shipments.book_loads(ledger, controls)
    _restore(line, ledger, now, past, first)
    cost = breach = 0.0
    last = check_at = first
    while last < len(line.periods):
        past.page[last] ^= 1
        run_period(line, ledger, pumping, controls, now, past, trace, last)
        stock.sum_up(line, ledger, now, past, last)
        _save(line, now, past, last)
        last += 1
        if last < len(line.periods) and line.periods[last - 1].end < span[1]:
            continue
        apart = _apart(line, now, past, last - 1) if last < len(line.periods) else 0.0
        if apart < REJOINED or last > check_at:
            cost, breach = _total(line, ledger, past, pains)
            cost, breach = cost + loads_cost + line.prices[0].breach * loads_breach, breach + loads_breach
            if apart < REJOINED or cost - line.prices[0].hope * apart > to_beat:
                break
            check_at = last + 2 * (cost < to_beat)
    return cost, breach, first, last


@inlined
def _total(line: Line, ledger: Ledger, past: History, pains: Records) -> tuple[float, float]:
    cost = breach = 0.0
    for period in range(len(line.periods)):
        tally = past.tallies[past.page[period], period]
        cost, breach = cost + tally.cost + line.prices[0].breach * tally.breach, breach + tally.breach
    for firm in range(len(ledger.firm)):
        cost += line.prices[0].firm * firm_batches.missed(line, ledger, past, firm)
    for account in range(len(ledger.accounts)):
        own, broken = stock.price_stock(line, ledger, past, account, pains)
        cost, breach = cost + own, breach + broken
    return cost, breach


@inlined
def _save(line: Line, now: Running, past: History, period: int) -> None:
    page = past.page[period]
    _copy(now.desks, past.desks[page, period + 1])
    _copy(now.valves, past.valves[page, period + 1])
    for link in range(len(now.flows)):
        past.flows[page, period + 1, link] = now.flows[link]
        for place in range(now.flows[link].count):
            past.slugs[page, period + 1, link, place] = now.slugs[link, place]


@inlined
def _restore(line: Line, ledger: Ledger, now: Running, past: History, period: int) -> None:
    page = past.page[period - 1] if period else 0
    for link in range(len(now.flows)):
        now.flows[link] = past.flows[page, period, link]
        flow = now.flows[link]
        flow.feed_until = flow.take_until = flow.admit_until = -NEVER
        for place in range(flow.count):
            now.slugs[link, place] = past.slugs[page, period, link, place]
    for account in range(len(ledger.accounts)):
        now.rooms[account] = ledger.accounts[account].most_received
        if now.rooms[account] < NEVER:
            now.rooms[account] -= past.swings[page, account, period - 1].received if period else 0.0
            for mark in range(len(line.periods) + 1):
                now.rooms[account] -= ledger.entries[account, mark].received
    _copy(past.desks[page, period], now.desks)
    _copy(past.valves[page, period], now.valves)


@inlined
def _copy(source: Records, target: Records) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@inlined
def _apart(line: Line, now: Running, past: History, period: int) -> float:
    """How far the line is from what it was at a period's end before the edit, as a volume."""
    page, apart = 1 - past.page[period], 0.0
    for account in range(len(now.rooms)):
        if now.rooms[account] < NEVER / 2:
            apart += abs(past.swings[0, account, period].received - past.swings[1, account, period].received)
    for link in range(len(now.flows)):
        new, old = now.flows[link], past.flows[page, period + 1, link]
        was_set = past.valves[page, period + 1, old.valve].set_rate * (old.valve != NONE)
        is_set = now.valves[new.valve].set_rate * (new.valve != NONE)
        apart += 0.05 * (new.valve != old.valve or abs(is_set - was_set) > 1e-3 * was_set)
        if link >= line.segments:
            apart += new.unwanted != old.unwanted
            if new.batch_due > 0 or new.batch_lot > 0 or new.held != old.held:
                apart += abs(new.batch_volume - old.batch_volume) + (new.held != old.held)
            continue
        if new.side != old.side or new.flowed_side != old.flowed_side:
            return NEVER
        apart += 0.05 * (new.flowing != old.flowing or new.pumps != old.pumps or new.reach != old.reach)
        apart += abs(new.mix_left - old.mix_left)
        apart += abs(now.slugs[link, 0].taken - past.slugs[page, period + 1, link, 0].taken)
        mine, theirs = now.slugs[link, new.count - 1], past.slugs[page, period + 1, link, old.count - 1]
        if line.products[mine.product].max_batch < NEVER:
            apart += abs(mine.injected - theirs.injected)
        here = there = 0
        reached, my_end, their_end = (
            0.0,
            now.slugs[link, 0].volume,
            past.slugs[page, period + 1, link, 0].volume,
        )
        while here < new.count and there < old.count:
            if now.slugs[link, here].product != past.slugs[page, period + 1, link, there].product:
                apart += min(my_end, their_end) - reached + TINY
            reached = min(my_end, their_end)
            if my_end <= their_end:
                here += 1
                my_end += now.slugs[link, here].volume
            else:
                there += 1
                their_end += past.slugs[page, period + 1, link, there].volume
    return apart
