"""The rows on stock at the marks: tanks, shortage, safety and closing stock, quotas and shipments.

A *store* is an account that gives or is supplied. It has a level and a backlog for each slot:

    level[t] - backlog[t] = level[t-1] - backlog[t-1] + received - given + supply accepted - demand

Any other account only receives. All that it costs is a sum of terms price * max(0, need - received by then).
"""

from dataclasses import dataclass

import numpy as np

from pipesched._solver.problem import Flags, Floats, Ints
from pipesched._solver.timing.flows import FlowColumns
from pipesched._solver.timing.program import FEASIBLE, LinearProgram, keyed, spread, totals
from pipesched._solver.timing.routing import DELIVER, INJECT, Routing
from pipesched._solver.timing.tree import TimeGrid

BRIMMING = 0.02  # the leaning against each unit in the room that a wary program would keep


@dataclass(frozen=True)
class Needs:
    """Each unit less than `volume` that an account has received by a slot costs `price`."""

    account: Ints
    column: Ints  # a mark, or one more for the target, or more again for safety stock
    slot: Ints
    volume: Floats
    price: Floats


class StockLimits:
    """What the accounts ask of any plan on one grid. Arrays are by account, and by slot or mark.

    A stock that starts outside its limits is treated as standing at the limit: the excess serves the
    first demand, or the first supply fills the gap, and until then nothing goes the other way.
    """

    def __init__(self, grid: TimeGrid) -> None:
        self.grid, accounts = grid, grid.problem.accounts
        self.floor, self.capacity, self.target, self.target_penalty, self.most_received, level = (
            np.array([getattr(account, name) for account in accounts], dtype=float)
            for name in ("floor", "capacity", "target", "target_penalty", "most_received", "level")
        )
        case = grid.problem.case
        outlets = {*case.sources, *(route.origin for route in case.routes.values())}
        self.is_store: Flags = (grid.supply.total[:, -1] > 0) | np.array(
            [account.has_tank and account.pair[0] in outlets for account in accounts], dtype=bool
        )
        excess, gap = (
            np.maximum(level - self.capacity, 0.0)[:, None],
            np.maximum(self.floor - level, 0.0)[:, None],
        )
        demand, supply = grid.demand.total, grid.supply.total
        self.closed: Flags = np.zeros((3, len(accounts) + 1, grid.periods + 1), dtype=bool)
        self.closed[DELIVER, :-1] = demand[:, ::2] < excess
        self.closed[INJECT, :-1] = (supply[:, ::2] < gap) & (supply[:, -1:] > 0)

        # What a depot has received by each mark must cover `need` and fit in `room`.
        headroom = (self.capacity - level)[:, None] + demand
        self.lifted = np.diff(demand, axis=1)[:, ::2]  # by period
        self.room = np.clip(headroom, 0.0, self.most_received[:, None])
        self.ceiling = headroom[:, ::2]
        wanted = self.target_penalty * (self.target > self.floor)
        self.penalty = np.column_stack([grid.penalty, wanted])
        self.need = (
            np.column_stack([grid.due + self.floor[:, None], demand[:, -1] + self.target]) - level[:, None]
        )
        # Stock stays at the floor while a backlog waits, so the target's price stops there.
        overlap = np.minimum(wanted, self.penalty[:, -2]) * (level >= self.floor)
        self.penalty[:, -2] -= overlap
        # The deepest dip of a day under the safety stock is taken for the mean of the dips at its marks.
        self.safety = np.array([account.safety_stock for account in accounts])
        share = np.append(0.0, grid.lengths / 24)
        self.safety_penalty = np.outer([account.safety_penalty for account in accounts], share)
        self.needs = self._list_needs(demand[:, ::2] + (self.safety - level)[:, None])

        self.level = np.clip(level, self.floor, np.maximum(self.capacity, self.floor))
        self.asked = np.diff(np.maximum(demand - excess, 0.0), axis=1, prepend=0.0)
        self.offered = np.diff(np.maximum(supply - gap, 0.0), axis=1, prepend=0.0)
        self.asked[:, 0] += np.maximum(gap[:, 0] - supply[:, -1], 0.0)
        self.firm = np.minimum(np.diff(grid.arrivals.total, axis=1, prepend=0.0), self.offered)
        self.refusal_penalty = np.array([account.refusal_penalty for account in accounts])

    def starvation(self, routing: Routing, slack: float, by_rate: bool) -> float:
        """The least that shortage costs if no phase moves by more than `slack` hours. It needs no program.

        It fills each tank at the pipe's full rate whenever its product passes, so what a tank has received by
        period k is R[k] = min(room[k], R[k-1] + rate * hours open). It counts what that still leaves short.
        Unless `by_rate`, a tank fills at once, so only the gaps between batches count.
        """
        grid, channels, needs = self.grid, routing.channels, self.needs
        takes, horizon = np.flatnonzero(channels.kind == DELIVER), grid.problem.horizon
        opens = np.minimum(routing.begins[channels.phase[takes]], horizon) - slack
        closes = np.minimum(routing.ends[channels.phase[takes]] + slack, horizon)
        row, period = spread(grid.period_at(opens), grid.period_at(closes))
        hours = np.minimum(closes[row], grid.marks[period + 1]) - np.maximum(opens[row], grid.marks[period])
        account = grid.problem.account_of[channels.station[takes], channels.product[takes]][row]
        volumes = np.maximum(hours, 0.0) * grid.top_rates[period, channels.segment[takes][row]]
        if not by_rate:
            volumes[:] = needs.volume.max(initial=0.0)
        room = self.room[:, np.maximum(2 * np.arange(grid.periods + 1) - 1, 0)]
        passed = (
            totals(account * room.shape[1] + period + 1, volumes, room.size)
            .reshape(room.shape)
            .cumsum(axis=1)
        )
        most = passed + np.minimum.accumulate(np.minimum(room - passed, 0.0), axis=1)
        most[[load.destination for load in grid.loads]] = np.inf
        return float(needs.price @ np.maximum(needs.volume - most[needs.account, needs.slot // 2], 0.0))

    def _list_needs(self, safe: Floats) -> Needs:
        """What settles must have come that much sooner, to be of use to customers."""
        grid, last = self.grid, self.grid.periods
        need, price = np.hstack([self.need, safe]), np.hstack([self.penalty, self.safety_penalty])
        account, column = np.nonzero((price > 0) & (need > 0) & ~self.is_store[:, None])
        mark = np.where(column > last + 1, column - last - 2, np.minimum(column, last))
        settling = np.array([row.settling_hours for row in grid.problem.accounts])[account] * (column <= last)
        slot = 2 * grid.mark_for(grid.marks[mark] - settling)
        return Needs(account, column, slot, need[account, column], price[account, column])


class StockRows:
    """Adds the rows to a program, and reads its shortages."""

    def __init__(
        self, program: LinearProgram, flows: FlowColumns, stocks: StockLimits, margin: float, wary: bool
    ) -> None:
        """In a rough period, room is kept in the tanks for a `margin` of its demand.

        A `wary` program would rather keep room for all of it, as a level peaks between the marks.
        """
        self._room, rough = stocks.room.copy(), flows.scope.exact
        self._room[:, 2 * rough + 1 :: 2] -= (
            margin * stocks.lifted[:, rough:] * (stocks.capacity < np.inf)[:, None]
        )
        self._brim = np.zeros_like(self._room)
        self._brim[:, 2 * rough + 1 :: 2] = wary * (1 - margin) * stocks.lifted[:, rough:]
        self._program, self.stocks, self._scope = program, stocks, flows.scope
        self._slots = 2 * flows.grid.periods + 1
        got = flows.deliveries, flows.account[flows.deliveries], 2 * flows.period[flows.deliveries] + 1
        gave = flows.injections, flows.account[flows.injections], 2 * flows.period[flows.injections] + 1
        self._quotas(*gave[:2])
        self.loads = np.zeros(0, dtype=np.int64)
        if flows.grid.loads:
            arriving, leaving = self._shipments()
            got = tuple(np.concatenate(pair) for pair in zip(got, arriving, strict=True))  # type: ignore[assignment]
            gave = tuple(np.concatenate(pair) for pair in zip(gave, leaving, strict=True))  # type: ignore[assignment]
        stored = stocks.is_store[got[1]]
        self._depots(*(array[~stored] for array in got))
        rows = self._stores()
        program.put(rows[got[1][stored], got[2][stored]], got[0][stored], -1.0)
        program.put(rows[gave[1], gave[2]], gave[0], 1.0)
        capped = stored & np.isfinite(stocks.most_received[got[1]])
        accounts, row = np.unique(got[1][capped], return_inverse=True)
        program.put(
            program.rows(keyed("stock.total", accounts), most=stocks.most_received[accounts])[row],
            got[0][capped],
        )

    def received(self, account: int, mark: int) -> tuple[Ints, float]:
        """The columns, and the settled volume, that add up to what a depot has received by a mark."""
        pieces = self._pieces[self._piece_group == self._group[account, 2 * mark]]
        return pieces, float(self.settled[account, 2 * mark])

    def put_received(self, rows: Ints, accounts: Ints, periods: Ints) -> None:
        """Add to each row what a depot has received by the end of a period in which it can receive."""
        row_of = np.full(self._groups, -1)
        row_of[self._group[accounts, 2 * periods + 1]] = rows
        counts = row_of[self._piece_group] >= 0
        self._program.put(row_of[self._piece_group[counts]], self._pieces[counts])

    def all_received(self, values: Floats) -> Floats:
        """The same in numbers, by account and mark."""
        sums = np.bincount(self._piece_group, values[self._pieces], self._groups + 1)
        return np.asarray(sums[self._group[:, ::2]] + self.settled[:, ::2])

    def shortage(self, values: Floats) -> Floats:
        """What is charged for it, by account and mark, and last for the target."""
        stocks, values = self.stocks, np.append(values, 0.0)
        needs, short = stocks.needs, np.zeros_like(stocks.need)
        received = self.all_received(values)[needs.account, needs.slot // 2]
        due = needs.column < short.shape[1]
        short[needs.account[due], needs.column[due]] = np.maximum(needs.volume - received, 0.0)[due]
        below_target = np.maximum(stocks.target - values[self.level[:, -1]], 0.0)
        owed = np.column_stack([values[self.backlog[:, ::2]], below_target])
        return np.asarray(np.where(stocks.is_store[:, None], owed, short) * stocks.penalty)

    def avoidable_cost(self, values: Floats) -> float:
        """What more batches might save: shortage, closing stock and transport."""
        prices = [load.price for load in self.stocks.grid.loads]
        return float(self.shortage(values).sum() + values[self.loads] @ prices)

    def _depots(self, columns: Ints, accounts: Ints, slots: Ints) -> None:
        """Until a depot next receives, its shortage is a convex function of what it has received so far.

        So it needs a row only where it can receive, and one column for each straight piece of that function.
        """
        program, stocks = self._program, self.stocks
        receives = np.zeros((len(stocks.floor), self._slots), dtype=bool)
        least, most = program.bounds(columns)
        cells, free = accounts * self._slots + slots, least < most
        inflow = totals(cells[~free], least[~free], receives.size).reshape(receives.shape)
        self.settled = settled = inflow.cumsum(axis=1)
        columns, accounts, slots = columns[free], accounts[free], slots[free]
        receives[accounts, slots] = True
        owner, slot = np.nonzero(receives)
        self._groups = len(owner)
        numbered = np.cumsum(receives).reshape(receives.shape) - 1
        self._group = np.where(np.cumsum(receives, axis=1) > 0, numbered, -1)
        rows = program.rows(keyed("stock.received", owner, slot), 0.0, 0.0)
        program.put(rows[self._group[accounts, slots]], columns, -1.0)

        needs, spare_room = stocks.needs, np.maximum(self._room - settled, 0.0)
        room, later = spare_room[receives], (inflow > 0) & (self._group >= 0)
        np.minimum.at(room, self._group[later], spare_room[later])
        volume = np.maximum(needs.volume - settled[needs.account, needs.slot], 0.0)
        program.constant += float(needs.price @ volume)
        group = self._group[needs.account, needs.slot]
        need = np.flatnonzero((group >= 0) & (volume > 0))
        need = need[np.lexsort((volume[need], group[need]))]
        group, penalty = group[need], needs.price[need]
        top = np.minimum(volume[need], room[group])
        bottom = np.where(np.diff(group, prepend=-1) == 0, np.roll(top, 1), 0.0)
        so_far = np.cumsum(penalty)
        saving = so_far[np.searchsorted(group, group, side="right") - 1] - so_far + penalty
        wide = top > bottom
        pieces = program.columns(keyed("stock.piece", need[wide]), -saving[wide], (top - bottom)[wide])
        filled = np.bincount(group[wide], (top - bottom)[wide], self._groups)
        full = np.maximum(room, filled)
        brim = np.clip(full - self._brim[receives], filled, full)
        high = np.flatnonzero(brim < full)
        spare = program.columns(keyed("stock.spare", owner, slot), 0.0, brim - filled)
        brimming = program.columns(keyed("stock.brim", owner[high], slot[high]), 0.0, full[high] - brim[high])
        program.lean(brimming, BRIMMING)
        self._pieces = np.concatenate([pieces, spare, brimming])
        self._piece_group = np.concatenate([group[wide], np.arange(self._groups), high])
        program.put(rows[self._piece_group], self._pieces, 1.0)
        below = np.concatenate([bottom[wide], filled, brim[high]])
        above = np.concatenate([top[wide], brim, full[high]])

        # Holding `self` would tie the program into a cycle, and keep it in memory long after its use.
        every_piece, piece_group = self._pieces, self._piece_group

        def fill_pieces(values: Floats) -> None:
            got = totals(cells[free], values[columns], receives.size).reshape(receives.shape)
            values[every_piece] = np.clip(np.cumsum(got, axis=1)[receives][piece_group], below, above) - below

        program.completions.append(fill_pieces)
        carried = np.append(owner[1:] == owner[:-1], False)[self._piece_group]
        program.put(rows[self._piece_group[carried] + 1], self._pieces[carried], -1.0)

    def _stores(self) -> Ints:
        """A level and a backlog for each slot in which anything happens. Gives each slot's row."""
        program, stocks = self._program, self.stocks
        shape = len(stocks.floor), self._slots
        busy = (stocks.asked > 0) | (stocks.offered > 0)
        busy[:, 0] = busy[:, 1::2] = True
        busy[self._touched] = True
        busy &= stocks.is_store[:, None]
        account, slot = np.nonzero(busy)
        latest = np.where(stocks.is_store[:, None], np.cumsum(busy).reshape(shape) - 1, -1)
        opening = np.where(slot == 0, stocks.level[account], 0.0) - stocks.asked[busy]
        least, most = opening + stocks.firm[busy], opening + stocks.offered[busy]
        priced = np.flatnonzero((stocks.refusal_penalty[account] > 0) & (most > least))
        refused = program.columns(
            keyed("stock.refused", account[priced], slot[priced]),
            stocks.refusal_penalty[account[priced]],
            (most - least)[priced],
        )
        least[priced] = most[priced]
        rows = program.rows(keyed("stock", account, slot), least, most)
        program.put(rows[priced], refused)
        ceiling = np.maximum(stocks.capacity, stocks.floor)[account]
        keys = keyed("stock.level", account, slot)
        if settled := self._scope.settled:  # supply that was turned away is gone
            ceiling = np.where(slot == 2 * self._scope.first - 1, settled.values_of(keys) + FEASIBLE, ceiling)
        level = program.columns(keys, 0.0, ceiling, stocks.floor[account])
        later = np.flatnonzero(slot > 0)
        program.put(rows, level, 1.0)
        program.put(rows[later], level[later - 1], -1.0)

        owes = np.flatnonzero(stocks.asked.any(axis=1)[account])
        backlog = np.full(len(account) + 1, -1)
        backlog[owes] = program.columns(keyed("stock.backlog", account[owes], slot[owes]))
        served = program.rows(keyed("stock.served", account[owes], slot[owes]), most=stocks.asked[busy][owes])
        follows = slot[owes] > 0
        for owing, sign in ((rows[owes], -1.0), (served, 1.0)):
            program.put(owing, backlog[owes], sign)
            program.put(owing[follows], backlog[owes[follows] - 1], -sign)
        self.level, self.backlog = np.append(level, -1)[latest], backlog[latest]  # columns, or -1
        due = self.backlog[:, ::2] >= 0
        program.charge(self.backlog[:, ::2][due], stocks.grid.penalty[due])

        wanted = np.flatnonzero(stocks.is_store & (stocks.target_penalty > 0))
        targets = program.rows(keyed("stock.target", wanted), least=stocks.target[wanted])
        program.put(targets, self.level[wanted, -1])
        program.put(targets, program.columns(keyed("stock.target", wanted), stocks.target_penalty[wanted]))
        self._safety_stock()
        return np.asarray(np.append(rows, -1)[latest])

    def _safety_stock(self) -> None:
        """For stores: level - backlog + dip >= safety stock, at each mark."""
        program, stocks = self._program, self.stocks
        account, mark = np.nonzero(stocks.safety_penalty * stocks.is_store[:, None])
        if len(account):
            keys, backlog = keyed("safety_stock", account, mark), self.backlog[account, 2 * mark]
            rows = program.rows(keys, least=stocks.safety[account])
            program.put(rows, self.level[account, 2 * mark])
            program.put(rows[backlog >= 0], backlog[backlog >= 0], -1.0)
            program.put(rows, program.columns(keys, stocks.safety_penalty[account, mark]))

    def _quotas(self, columns: Ints, accounts: Ints) -> None:
        program = self._program
        self._touched: tuple[Ints, Ints] = columns[:0], columns[:0]
        for number, account in enumerate(self.stocks.grid.problem.accounts):
            if account.least_injected > 0 or account.most_injected < np.inf:
                most = max(account.most_injected, 0.0)
                rows = program.rows(
                    keyed("stock.quota", number, [0, 1]), [account.least_injected, -np.inf], [np.inf, most]
                )
                for row in rows:
                    program.put(row, columns[accounts == number])
                program.put(rows[0], program.columns(keyed("stock.quota", number), account.quota_penalty))

    def _shipments(self) -> tuple[tuple[Ints, Ints, Ints], tuple[Ints, Ints, Ints]]:
        program, stocks, grid = self._program, self.stocks, self.stocks.grid
        trip, origin, destination = np.array(
            [(row.trip, row.origin, row.destination) for row in grid.loads]
        ).T
        departs, lands, most, price = np.array(
            [(row.departs, row.arrives, row.most, row.price) for row in grid.loads]
        ).T
        leaves, arrives = grid.mark_before(departs), grid.mark_after(lands)
        shut = stocks.closed[INJECT, origin, leaves] | stocks.closed[DELIVER, destination, arrives]
        keys = keyed("shipments.load", trip, origin)
        self.loads = program.columns(
            keys, price, *self._scope.bounds(keys, leaves >= self._scope.first, shut)
        )
        trips, first, row = np.unique(trip, return_index=True, return_inverse=True)
        program.put(program.rows(keyed("shipments", trips), most=most[first])[row], self.loads)
        self._touched = np.concatenate([origin, destination]), 2 * np.concatenate([leaves, arrives])
        return (self.loads, destination, 2 * arrives), (self.loads, origin, 2 * leaves)
