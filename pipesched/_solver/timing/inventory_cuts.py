"""Keeps stocks within their limits between the marks too.

A level is linear inside a run, so it peaks where a run ends. Few of those rows bind, so each is added only
when an optimum breaks it. A rough period has no runs, and gets a row where each tank's product ends.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipesched._solver.problem import Floats, Ints
from pipesched._solver.timing.flows import FlowColumns
from pipesched._solver.timing.program import LazyRow, LinearProgram, keyed, spread, totals
from pipesched._solver.timing.routing import INJECT
from pipesched._solver.timing.runs import RunColumns
from pipesched._solver.timing.stock import StockRows

# A full tank turns supply away. After that it can give only its own volume, and ends that much lower.
_OVERFILLS, _RUNS_DRY, _DRY_AFTER_FULL, _ENDS_AFTER_FULL, _NETS_AFTER_FULL = range(5)
_SLACK = 1e-6


def hold_peaks_at_tails(program: LinearProgram, flows: FlowColumns, stock: StockRows) -> None:
    """In a rough period, a depot's tank is fullest when the tail of its product passes.

    What arrives after the tail takes time, and what customers lift in that time makes no room:

        received by the period's end + lifting rate * (later arrivals / greatest rate) <= room at its end
    """
    stocks, grid, scope = stock.stocks, flows.grid, flows.scope
    if grid.periods == 1:  # an outline has no times
        return
    last = flows.deliveries[::-1]
    last = last[np.unique(flows.account[last] * grid.periods + flows.period[last], return_index=True)[1]]
    account, period = flows.account[last], flows.period[last]
    lifting, fastest = grid.demand.slowest[account, period], grid.top_rates[period, flows.segment[last]]
    room = stocks.ceiling[account, period]  # at the period's start

    phases = len(flows.routing.station)
    turn = (flows.station * grid.periods + flows.period) * phases + flows.phase
    arrivals = np.flatnonzero(flows.kind != INJECT)
    arrivals = arrivals[np.argsort(turn[arrivals])]
    first = np.searchsorted(turn[arrivals], turn[last], side="right")
    end = np.searchsorted(turn[arrivals], turn[last] - flows.phase[last] + phases)
    binds = (period >= scope.exact) & (period < scope.last) & ~flows.closed[last] & ~stocks.is_store[account]
    binds &= (first < end) & (lifting > 0) & (fastest > 0) & (room >= 0) & (room < np.inf)

    most = room + stocks.lifted[account, period] - stock.settled[account, 2 * period + 1]
    account, period = account[binds], period[binds]
    rows = program.rows(keyed("stock.tail", account, period), most=np.maximum(most[binds], 0.0))
    stock.put_received(rows, account, period)
    row, later = spread(first[binds], end[binds] - 1)
    program.put(rows[row], arrivals[later], (lifting[binds] / fastest[binds])[row])


class Peak(NamedTuple):
    """One row, over the runs after `since` (or from the period's start) up to `until`, both by name."""

    kind: int
    account: int
    since: int | None
    until: int


class InventoryCuts:
    """Called with the values of an optimum, it gives the rows that they break; with None, the known ones."""

    def __init__(self, runs: RunColumns, stock: StockRows, known: Sequence[Peak]) -> None:
        self._runs, self._stock, self._stocks, self._known = runs, stock, stock.stocks, known
        self._grid, self._periods = runs.flows.grid, runs.list.periods
        account_of = self._grid.problem.account_of
        self._to, self._from = account_of[runs.depot, runs.delivered], account_of[runs.source, runs.injected]
        self._first = np.searchsorted(self._periods, np.arange(self._grid.periods + 1))
        self._opening = self._first[self._periods[0] : self._periods[-1] + 1]
        self._place = {name: place for place, name in enumerate(runs.list.names.tolist())}
        self._made: dict[int, Peak] = {}

    def __call__(self, values: Floats | None) -> list[LazyRow]:
        peaks = self._known if values is None else self._broken(values)
        return [cut for peak in peaks if (cut := self._cut(peak))]

    def tight(self, keys: Ints) -> tuple[Peak, ...]:
        return tuple(
            self._made[key] for key in np.intersect1d(keys, np.fromiter(self._made, np.int64)).tolist()
        )

    def _broken(self, values: Floats) -> list[Peak]:
        runs, stocks, stock, periods = self._runs, self._stocks, self._stock, self._periods
        shape, values = (len(stocks.floor), len(periods)), np.append(values, 0.0)
        got, gave = (
            totals(accounts * shape[1] + runs.run, values[runs.paths], shape[0] * shape[1]).reshape(shape)
            for accounts in (self._to, self._from)
        )
        moved, hours = self._so_far(got - gave), self._so_far(values[runs.lengths][None, :])
        lifted, offered = (
            curve.slowest[:, periods] * hours for curve in (self._grid.demand, self._grid.supply)
        )
        level, backlog = values[stock.level], values[stock.backlog]
        above_room = np.where(
            stocks.is_store[:, None],
            (level - backlog)[:, ::2] - stocks.capacity[:, None],
            stock.all_received(values) - stocks.ceiling,
        )
        unchecked = level[:, 2 * periods] + moved + offered  # as if no supply were turned away
        peaks = self._worst(_OVERFILLS, np.where(got > 0, above_room[:, periods] + moved - lifted, 0.0))
        peaks += self._worst(_RUNS_DRY, np.where(gave > 0, stocks.floor[:, None] - unchecked, 0.0))

        names = runs.list.names.tolist()
        spills = stocks.is_store[:, None] & (unchecked > stocks.capacity[:, None] + _SLACK)
        for account, period in np.argwhere(np.logical_or.reduceat(spills, self._opening, axis=1)).tolist():
            period += periods[0]
            first, end = self._first[period : period + 2]
            curve, capacity = unchecked[account, first:end], stocks.capacity[account]
            drop = np.maximum.accumulate(curve) - curve
            if drop[low := int(drop.argmax())] > capacity - stocks.floor[account] + _SLACK:
                peaks.append(
                    Peak(_DRY_AFTER_FULL, account, names[first + curve[:low].argmax()], names[first + low])
                )
            closing, owed = level[account, 2 * period + 1], backlog[account, 2 * period + 1]
            net = curve - lifted[account, first:end]
            for kind, stock_at_end, path in (
                (_ENDS_AFTER_FULL, closing, curve),
                (_NETS_AFTER_FULL, closing - owed, net),
            ):
                if stock_at_end > capacity + path[-1] - path.max() + _SLACK:
                    peaks.append(Peak(kind, account, *[names[first + path.argmax()]] * 2))
        return peaks

    def _so_far(self, by_run: Floats) -> Floats:
        """Sums from the start of each run's period to the run's end."""
        sums = np.cumsum(by_run, axis=1)
        return np.asarray(sums - (sums - by_run)[:, self._first[self._periods]])

    def _worst(self, kind: int, excess: Floats) -> list[Peak]:
        excess = np.maximum(excess, 0.0)
        worst = np.maximum.reduceat(excess, self._opening, axis=1)[:, self._periods - self._periods[0]]
        rises = np.diff(excess, axis=1, prepend=0.0) != 0
        places = np.argwhere(
            (excess > _SLACK) & (excess == worst) & (rises | (np.diff(self._periods, prepend=-1) > 0))
        )
        return [Peak(kind, int(account), None, int(self._runs.list.names[run])) for account, run in places]

    def _cut(self, peak: Peak) -> LazyRow | None:
        runs, stocks, stock, account = self._runs, self._stocks, self._stock, peak.account
        if peak.until not in self._place or (peak.since is not None and peak.since not in self._place):
            return None
        period = self._periods[self._place[peak.until]]
        first = self._first[period] if peak.since is None else self._place[peak.since] + 1
        end = self._first[period + 1] if peak.kind >= _ENDS_AFTER_FULL else self._place[peak.until] + 1
        if not self._first[period] <= first < end:
            return None
        lifted, offered = (
            self._grid.demand.slowest[account, period],
            self._grid.supply.slowest[account, period],
        )
        capacity, floor, slot = stocks.capacity[account], stocks.floor[account], 2 * period
        level, backlog = stock.level[account], stock.backlog[account]
        if peak.kind == _OVERFILLS and not stocks.is_store[account]:
            received, settled = stock.received(account, period)
            terms, sign, rate, limit = (
                [(column, 1.0) for column in received],
                1,
                -lifted,
                stocks.ceiling[account, period] - settled,
            )
        elif peak.kind == _OVERFILLS:
            terms, sign, rate, limit = [(level[slot], 1.0), (backlog[slot], -1.0)], 1, -lifted, capacity
        elif peak.kind == _RUNS_DRY:
            terms, sign, rate, limit = [(level[slot], -1.0)], -1, offered, -floor
        elif peak.kind == _DRY_AFTER_FULL:
            terms, sign, rate, limit = [], -1, offered, capacity - floor
        elif peak.kind == _ENDS_AFTER_FULL:
            terms, sign, rate, limit = [(level[slot + 1], 1.0)], -1, offered, capacity
        else:
            terms, sign, rate, limit = (
                [(level[slot + 1], 1.0), (backlog[slot + 1], -1.0)],
                -1,
                offered - lifted,
                capacity,
            )
        paths = np.arange(*np.searchsorted(runs.run, [first, end]))
        gain = (self._to[paths] == account) * 1.0 - (self._from[paths] == account)
        stocked = np.array([term for term in terms if term[0] >= 0]).reshape(-1, 2)
        columns = np.concatenate(
            [stocked[:, 0].astype(np.int64), runs.paths[paths[gain != 0]], runs.lengths[first:end]]
        )
        weights = np.concatenate([stocked[:, 1], sign * gain[gain != 0], np.full(end - first, sign * rate)])
        key = int(keyed("stock.peak", peak.kind, account, peak.since or 0, peak.until)[0])
        self._made[key] = peak
        return LazyRow(key, columns, weights, max(float(limit), 0.0) if sign > 0 else float(limit))
