"""The rows that keep every stock within its limits at the marks, and price what is short."""

import numpy as np

from pipesched._model.arrays import Flags, Floats, Ints
from pipesched._model.timeline import Timeline
from pipesched._model.trips import list_trips
from pipesched._search.flows import Flows
from pipesched._search.layout import DELIVER, INJECT
from pipesched._search.program import FEASIBLE, Program, keyed

_RECEIVED, _PIECE, _SPARE, _LEVEL, _BACKLOG, _CHAIN, _SERVED, _TARGET, _TOTAL, _QUOTA, _LOAD, _TRIP = range(
    20, 32
)


class Stocks:
    """What the accounts ask of any plan on one timeline. Arrays are by account, and by slot or mark.

    A stock that starts outside its limits is treated as standing at the limit: the excess serves the
    first demand, or the first supply fills the gap, and until then nothing goes the other way.
    """

    def __init__(self, timeline: Timeline, margin: float = 0.0) -> None:
        """`margin` is the share of a period's demand for which room is kept in the tanks."""
        self.timeline, accounts = timeline, timeline.problem.accounts
        self.floor, self.capacity, self.target, self.target_penalty, self.most_received, level = (
            np.array([getattr(account, name) for account in accounts], dtype=float)
            for name in ("floor", "capacity", "target", "target_penalty", "most_received", "level")
        )
        self.is_store: Flags = np.array([account.is_store for account in accounts], dtype=bool)
        excess, gap = (
            np.maximum(level - self.capacity, 0.0)[:, None],
            np.maximum(self.floor - level, 0.0)[:, None],
        )
        demand, supply = timeline.demand.total, timeline.supply.total
        self.closed: Flags = np.zeros((3, len(accounts) + 1, timeline.periods + 1), dtype=bool)
        self.closed[DELIVER, :-1] = demand[:, ::2] < excess
        self.closed[INJECT, :-1] = (supply[:, ::2] < gap) & (supply[:, -1:] > 0)

        # What a depot has received by each mark must cover `need` and fit in `room`.
        headroom = (self.capacity - level)[:, None] + demand
        headroom[:, 1::2] -= margin * timeline.demand.by_slot[:, 1::2]
        self.room = np.clip(headroom, 0.0, self.most_received[:, None])
        self.ceiling = headroom[:, ::2]
        wanted = self.target_penalty * (self.target > self.floor)
        self.penalty = np.column_stack([timeline.penalty, wanted])
        self.need = (
            np.column_stack([timeline.due + self.floor[:, None], demand[:, -1] + self.target])
            - level[:, None]
        )
        # Stock stays at the floor while a backlog waits, so the target's price stops there.
        overlap = np.minimum(wanted, self.penalty[:, -2]) * (level >= self.floor)
        self.penalty[:, -2] -= overlap

        self.level = np.clip(level, self.floor, np.maximum(self.capacity, self.floor))
        self.asked = np.diff(np.maximum(demand - excess, 0.0), axis=1, prepend=0.0)
        self.offered = np.diff(np.maximum(supply - gap, 0.0), axis=1, prepend=0.0)
        self.asked[:, 0] += np.maximum(gap[:, 0] - supply[:, -1], 0.0)
        self.firm = np.minimum(timeline.firm_supply.by_slot, self.offered)
        self.trips = list_trips(timeline.problem)
        self.loads = [(number, *load) for number, trip in enumerate(self.trips) for load in trip.loads]


class StockRows:
    def __init__(self, program: Program, flows: Flows, stocks: Stocks) -> None:
        self._program, self.stocks, self._scope = program, stocks, flows.scope
        self._slots = 2 * flows.timeline.periods + 1
        got = flows.deliveries, flows.account[flows.deliveries], 2 * flows.period[flows.deliveries] + 1
        gave = flows.injections, flows.account[flows.injections], 2 * flows.period[flows.injections] + 1
        self._quotas(*gave[:2])
        self.loads = np.zeros(0, dtype=np.int64)
        if stocks.loads:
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
            program.rows(keyed(_TOTAL, accounts), most=stocks.most_received[accounts])[row], got[0][capped]
        )

    def received(self, account: int, mark: int) -> Ints:
        """The columns that add up to what a depot has received by a mark."""
        return np.asarray(self._pieces[self._piece_group == self._group[account, 2 * mark]])

    def all_received(self, values: Floats) -> Floats:
        """The same in numbers, by account and mark."""
        sums = np.bincount(self._piece_group, values[self._pieces], self._groups + 1)
        return np.asarray(sums[self._group[:, ::2]])

    def shortage(self, values: Floats) -> Floats:
        """What is charged for it, by account and mark, and last for the target."""
        stocks, values = self.stocks, np.append(values, 0.0)
        received = self.all_received(values)
        short = np.maximum(stocks.need - np.column_stack([received, received[:, -1]]), 0.0)
        below_target = np.maximum(stocks.target - values[self.level[:, -1]], 0.0)
        owed = np.column_stack([values[self.backlog[:, ::2]], below_target])
        return np.asarray(np.where(stocks.is_store[:, None], owed, short) * stocks.penalty)

    def avoidable_cost(self, values: Floats) -> float:
        """What more batches might save: shortage, closing stock and transport."""
        prices = [self.stocks.trips[number].price for number, _, _ in self.stocks.loads]
        return float(self.shortage(values).sum() + values[self.loads] @ prices)

    def _depots(self, columns: Ints, accounts: Ints, slots: Ints) -> None:
        """Until a depot next receives, its shortage is a convex function of what it has received so far.

        So it needs a row only where it can receive, and one column for each straight piece of that function.
        """
        program, stocks = self._program, self.stocks
        receives = np.zeros((len(stocks.floor), self._slots), dtype=bool)
        receives[accounts, slots] = True
        owner, slot = np.nonzero(receives)
        self._groups = len(owner)
        numbered = np.cumsum(receives).reshape(receives.shape) - 1
        self._group = np.where(np.cumsum(receives, axis=1) > 0, numbered, -1)
        rows = program.rows(keyed(_RECEIVED, owner, slot), 0.0, 0.0)
        program.put(rows[self._group[accounts, slots]], columns, -1.0)

        charged = (stocks.penalty > 0) & (stocks.need > 0) & ~stocks.is_store[:, None]
        account, mark = np.nonzero(charged)
        program.constant += float(stocks.penalty[charged] @ stocks.need[charged])
        group = self._group[account, np.minimum(2 * mark, self._slots - 1)]
        account, mark, group = account[group >= 0], mark[group >= 0], group[group >= 0]
        room = stocks.room[owner, slot]
        top = np.minimum(stocks.need[account, mark], room[group])
        bottom = np.where(np.diff(group, prepend=-1) == 0, np.roll(top, 1), 0.0)
        penalty = stocks.penalty[account, mark]
        so_far = np.cumsum(penalty)
        saving = so_far[np.searchsorted(group, group, side="right") - 1] - so_far + penalty
        wide = top > bottom
        pieces = program.columns(
            keyed(_PIECE, account[wide], mark[wide]), -saving[wide], (top - bottom)[wide]
        )
        filled = np.bincount(group[wide], (top - bottom)[wide], self._groups)
        spare = program.columns(keyed(_SPARE, owner, slot), 0.0, np.maximum(room - filled, 0.0))
        self._pieces = np.concatenate([pieces, spare])
        self._piece_group = np.concatenate([group[wide], np.arange(self._groups)])
        program.put(rows[self._piece_group], self._pieces, 1.0)
        below = np.concatenate([bottom[wide], filled])
        above = np.concatenate([top[wide], np.maximum(room, filled)])

        # Holding `self` would tie the program into a cycle, and keep it in memory long after its use.
        every_piece, piece_group = self._pieces, self._piece_group

        def fill_pieces(values: Floats) -> None:
            got = np.zeros(receives.shape)
            np.add.at(got, (accounts, slots), values[columns])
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
        rows = program.rows(
            keyed(_CHAIN, account, slot), opening + stocks.firm[busy], opening + stocks.offered[busy]
        )
        ceiling = np.maximum(stocks.capacity, stocks.floor)[account]
        keys = keyed(_LEVEL, account, slot)
        if settled := self._scope.settled:  # supply that was turned away is gone
            ceiling = np.where(slot == 2 * self._scope.first - 1, settled.values_of(keys) + FEASIBLE, ceiling)
        level = program.columns(keys, 0.0, ceiling, stocks.floor[account])
        later = np.flatnonzero(slot > 0)
        program.put(rows, level, 1.0)
        program.put(rows[later], level[later - 1], -1.0)

        owes = np.flatnonzero(stocks.asked.any(axis=1)[account])
        backlog = np.full(len(account) + 1, -1)
        backlog[owes] = program.columns(keyed(_BACKLOG, account[owes], slot[owes]))
        served = program.rows(keyed(_SERVED, account[owes], slot[owes]), most=stocks.asked[busy][owes])
        follows = slot[owes] > 0
        for owing, sign in ((rows[owes], -1.0), (served, 1.0)):
            program.put(owing, backlog[owes], sign)
            program.put(owing[follows], backlog[owes[follows] - 1], -sign)
        self.level, self.backlog = np.append(level, -1)[latest], backlog[latest]  # columns, or -1
        due = self.backlog[:, ::2] >= 0
        program.charge(self.backlog[:, ::2][due], stocks.timeline.penalty[due])

        wanted = np.flatnonzero(stocks.is_store & (stocks.target_penalty > 0))
        targets = program.rows(keyed(_TARGET, wanted), least=stocks.target[wanted])
        program.put(targets, self.level[wanted, -1])
        program.put(targets, program.columns(keyed(_TARGET, wanted), stocks.target_penalty[wanted]))
        return np.asarray(np.append(rows, -1)[latest])

    def _quotas(self, columns: Ints, accounts: Ints) -> None:
        program = self._program
        self._touched: tuple[Ints, Ints] = columns[:0], columns[:0]
        for number, account in enumerate(self.stocks.timeline.problem.accounts):
            if account.least_shipped > 0 or account.most_shipped < np.inf:
                most = max(account.most_shipped, 0.0)
                rows = program.rows(
                    keyed(_QUOTA, number, [0, 1]), [account.least_shipped, -np.inf], [np.inf, most]
                )
                for row in rows:
                    program.put(row, columns[accounts == number])
                program.put(rows[0], program.columns(keyed(_QUOTA, number), account.quota_penalty))

    def _shipments(self) -> tuple[tuple[Ints, Ints, Ints], tuple[Ints, Ints, Ints]]:
        program, stocks, timeline = self._program, self.stocks, self.stocks.timeline
        trip, origin, destination = np.array(stocks.loads).T
        leaves = np.array([timeline.mark_before(row.departs) for row in stocks.trips])[trip]
        arrives = np.array([timeline.mark_after(row.arrives) for row in stocks.trips])[trip]
        shut = stocks.closed[INJECT, origin, leaves] | stocks.closed[DELIVER, destination, arrives]
        price = np.array([row.price for row in stocks.trips])[trip]
        keys = keyed(_LOAD, trip, origin)
        self.loads = program.columns(
            keys, price, *self._scope.bounds(keys, leaves >= self._scope.first, shut)
        )
        rows = program.rows(
            keyed(_TRIP, np.arange(len(stocks.trips))), most=[row.most for row in stocks.trips]
        )
        program.put(rows[trip], self.loads)
        self._touched = np.concatenate([origin, destination]), 2 * np.concatenate([leaves, arrives])
        return (self.loads, destination, 2 * arrives), (self.loads, origin, 2 * leaves)
