"""Stock: tanks' limits, settling, shortage, closing stock and quotas are priced, and so are reserves.

Tanks do not steer the flow, so each period's effect on an account is summed up once, as a *swing*, whatever
the level that it starts from. An edit early in the horizon then needs no new run of the later periods.

Supply may be turned away, so an account's net stock (level less backlog) can lie anywhere between two
paths. The high one takes all supply that fits, and shows shortage. The low one takes only what is needed,
and shows overflow.
"""

from pipesched._solver.simulation.layout import (
    NEVER,
    NONE,
    History,
    Ledger,
    Line,
    Record,
    Records,
    Running,
    compiled,
    inlined,
)
from pipesched._solver.simulation.rules.safety_stock import price_dip
from pipesched._solver.steering import STEEPNESS


@inlined
def close_piece(ledger: Ledger, now: Running, past: History, period: int, link: int, hour: float) -> None:
    """A link's valve has been steady until an hour. Enter that in its account, and pay for the pumping."""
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


@compiled
def sum_up(line: Line, ledger: Ledger, now: Running, past: History, period: int) -> None:
    """Work out each account's swing in a period that has been run."""
    start, end = line.periods[period].start, line.periods[period].end
    for account in range(len(ledger.accounts)):
        wait, count, unsettled = ledger.accounts[account].settling_hours, 0, 0.0
        earlier = period
        while earlier == period or (earlier >= 0 and line.periods[earlier].end + wait > start):
            page = past.page[earlier]
            number = past.swings[page, account, earlier].first
            while number != NONE and count + 5 < len(now.kinks):
                piece = past.pieces[page, earlier, number]
                got, gave, number = max(piece.rate, 0.0), max(-piece.rate, 0.0), piece.next
                at_once = got if wait <= 0 else 0.0
                if earlier == period:
                    count = _add_kink(now.kinks, count, piece.start, got, gave, at_once)
                    count = _add_kink(now.kinks, count, piece.end, -got, -gave, -at_once)
                if got > at_once and piece.end + wait > start:
                    unsettled += got * max(0.0, min(piece.end, start) - max(piece.start, start - wait))
                    count = _add_kink(
                        now.kinks, count, min(max(piece.start + wait, start), end), 0.0, 0.0, got
                    )
                    count = _add_kink(now.kinks, count, min(piece.end + wait, end), 0.0, 0.0, -got)
            earlier -= 1
        count = _add_kink(now.kinks, count, end, 0.0, 0.0, 0.0)
        swing = past.swings[past.page[period], account, period]
        _sweep(swing, ledger.entries[account, period], now.kinks, count, start, unsettled)
        before = past.swings[past.page[period - 1], account, period - 1].received if period else 0.0
        swing.received = before + swing.got


@inlined
def _add_kink(kinks: Records, count: int, hour: float, got: float, gave: float, settled: float) -> int:
    """Keeps them in order of time."""
    place = count
    while place and kinks[place - 1].hour > hour:
        kinks[place] = kinks[place - 1]
        place -= 1
    kink = kinks[place]
    kink.hour, kink.got, kink.gave, kink.settled = hour, got, gave, settled
    return count + 1


@inlined
def _sweep(swing: Record, entry: Record, kinks: Records, count: int, hour: float, unsettled: float) -> None:
    """`peak` is the most that the level gains with no supply, and `rise` with all. `fall` is from a rise."""
    got = gave = high = low = peak = rise = dip = fall = 0.0
    getting = giving = settling = 0.0
    usable_dip = -unsettled
    for place in range(count):
        kink = kinks[place]
        hours, hour = kink.hour - hour, kink.hour
        got, gave = got + getting * hours, gave + giving * hours
        low += (getting - giving - entry.demand) * hours
        high += (getting - giving - entry.demand + entry.supply) * hours
        unsettled += (getting - settling) * hours
        peak, rise, dip = max(peak, low), max(rise, high), min(dip, high)
        usable_dip, fall = min(usable_dip, high - unsettled), max(fall, rise - high + unsettled)
        getting, giving, settling = getting + kink.got, giving + kink.gave, settling + kink.settled
    swing.got, swing.gave, swing.peak, swing.rise, swing.dip = got, gave, peak, rise, dip
    swing.usable_dip, swing.fall, swing.unsettled = usable_dip, fall, unsettled


@inlined
def _hinge(excess: float, width: float) -> float:
    """max(0, excess), with its corner rounded over a width, so that the search can slide along a limit."""
    excess += 0.2 * width
    if excess <= 0:
        return 0.0
    return excess - width / 2 if excess >= width else excess * excess / (2 * width)


@inlined
def _inroad(excess: float, reserve: float, width: float) -> float:
    """What is used of a reserve, weighted so that its last unit counts far more than its first."""
    if reserve <= 0:
        return 0.0
    used = min(_hinge(excess, width), reserve)
    return used * (1 + STEEPNESS * (used / reserve) ** 2)


@compiled
def price_stock(
    line: Line, ledger: Ledger, past: History, account: int, pains: Records
) -> tuple[float, float]:
    """An account's cost, and its breach.

    `pains` gets the cost at each mark, above 0 for too little stock, and last of all the worst that
    customers lack or that a limit is broken by.
    """
    tank, prices, periods = ledger.accounts[account], line.prices[0], len(line.periods)
    width, floor, top = tank.softness, tank.floor, tank.capacity - prices.margin
    slack = 0.2 * width * (tank.most_received < NEVER)  # it cannot be given more than it needs
    high = low = tank.level
    cost = breach = got = gave = unsettled = deepest = refused = shipped = worst = 0.0
    for mark in range(periods + 1):
        entry = ledger.entries[account, mark]
        high += entry.high_jump + entry.received - entry.sent
        low += entry.low_jump + entry.received - entry.sent
        shipped += entry.received - entry.usable
        got += entry.received
        spilt = max(0.0, min(high - tank.capacity, entry.offered))
        high, refused, held = high - spilt, refused + spilt, entry.held + shipped
        lacking = entry.due_price * _hinge(floor - high + unsettled + held - slack, width)
        worst = max(worst, (floor - high + unsettled + held) * (entry.due_price > 0))
        over = low - top if entry.received > 0 else -NEVER
        under = floor + prices.margin - high + unsettled + held if entry.sent > 0 else -NEVER
        crowded = 0.0
        if mark < periods:
            swing, period = past.swings[past.page[mark], account, mark], line.periods[mark]
            hours = period.end - period.start
            spilt = max(0.0, min(high + swing.rise - tank.capacity, entry.supply * hours))
            lowest, usable = high + swing.dip, high + swing.usable_dip - held
            if spilt > 0:
                lowest = min(lowest, tank.capacity - swing.fall)
                usable = min(usable, tank.capacity - swing.fall - held)
            charge, deepest = price_dip(tank, period, deepest, _hinge(tank.safety_stock - lowest, width))
            lacking += charge
            if usable < tank.reserve + width:
                worst = max(worst, (floor - usable) * (entry.demand > 0))
                lacking += (
                    period.days
                    * tank.reserve_price
                    * _inroad(tank.reserve - usable, tank.reserve - floor, width)
                )
                lacking += tank.run_out_price * _hinge(floor + prices.margin - usable, width)
            if swing.gave > 0:
                under = max(under, min(floor + prices.margin - usable, swing.gave + width))
            if swing.got > 0:
                over = max(over, low + swing.peak - top)
                inroad = _inroad(low + swing.peak - tank.ceiling, tank.capacity - tank.ceiling, width)
                crowded = period.days * tank.reserve_price * inroad
            net = swing.got - swing.gave - entry.demand * hours
            high, refused = high + net + entry.supply * hours - spilt, refused + spilt
            low = max(low + net, min(floor, high + entry.uneven))
            if period.closes:
                lacking += tank.target_price * _hinge(tank.target - max(high, floor), width)
            got, gave, unsettled = got + swing.got, gave + swing.gave, swing.unsettled
        else:
            lacking += tank.target_price * _hinge(tank.target - max(high, min(floor, tank.level)), width)
            lacking += tank.target_price * 1e-3 * _hinge(tank.target - high, width)
            lacking += tank.quota_price * _hinge(tank.least_injected - gave, width)
            crowded = tank.refusal_price * refused
            under = max(under, gave - tank.most_injected)
            if got > tank.most_received + prices.margin:  # valves shut in time, so only shipments do this
                over = got - tank.most_received + prices.margin
        if max(over, under) > -width:
            breach += max(0.0, over - prices.margin) + max(0.0, under - prices.margin)
            lacking += tank.breach_price * _hinge(under, width)
            crowded += tank.breach_price * _hinge(over, width)
        cost += lacking + crowded
        pains[account, mark] = lacking - crowded
    pains[account, periods + 1] = max(worst, breach)
    return cost, breach
