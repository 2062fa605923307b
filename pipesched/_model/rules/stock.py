"""Stock: each tank's level and backlog, with shortage, closing stock, settling and quotas.

    level' = level + received - given + accepted - lifted,   backlog' = backlog + ordered - lifted

A stock is checked at each mark, and before and after each step that moves it. Between checks it is
linear in time, so that is enough.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Pair, Tank
from pipesched._model.formulation import Formulation, Term, total
from pipesched._model.rules import safety_stock

FULL_ENOUGH = 0.4  # of its room: what a tank should hold where a window ends before the horizon


@dataclass
class StockTerms:
    """What the case itself brings to one stock and asks of it. Rows are start, end and volume."""

    tank: Tank
    offered: list[tuple[float, float, float]] = field(default_factory=list)
    arriving: list[tuple[float, float, float]] = field(default_factory=list)  # shipped by an earlier plan
    settling: list[tuple[float, float, float]] = field(default_factory=list)
    ordered: list[tuple[float, float, float]] = field(default_factory=list)
    penalties: dict[float, float] = field(default_factory=dict)  # by the hour at which a backlog is charged
    refusal: float = inf  # the least price of supply turned away


def wanted(case: Case) -> set[Pair]:
    """The stocks that can receive."""
    return {*case.tanks, *case.backlog, *((row.station, row.product) for row in case.demand)}


def stocked(case: Case) -> set[Pair]:
    """The stocks that can give."""
    return wanted(case) | {(row.station, row.product) for row in (*case.supply, *case.carried.arrivals)}


def accounts(case: Case) -> dict[Pair, StockTerms]:
    found = {pair: StockTerms(case.tanks.get(pair) or Tank(*pair, 0.0)) for pair in sorted(stocked(case))}
    for kind, rows in (
        ("offered", case.supply),
        ("arriving", case.carried.arrivals),
        ("settling", [row for row in case.carried.settling if (row.station, row.product) in case.tanks]),
    ):
        for row in rows:
            account = found[row.station, row.product]
            getattr(account, kind).append((instant(row.start), instant(row.end), row.volume))
            account.refusal = min(account.refusal, row.penalty) if kind == "offered" else account.refusal
    horizon, past = instant(case.horizon), defaultdict(list)
    for order in case.demand:
        account, start, due = found[order.station, order.product], instant(order.start), instant(order.due)
        if 0 <= start == due <= horizon or (due > 0 and start < horizon):
            account.ordered.append((start, due, order.volume))
            due = min(due, horizon)
            account.penalties[due] = max(account.penalties.get(due, 0.0), case.penalty(order))
        elif due <= 0:
            past[order.station, order.product].append((due, case.penalty(order)))
    for pair, account in found.items():
        if account.penalties:
            account.penalties[horizon] = account.penalties[max(account.penalties)]
        elif pair in case.backlog:
            account.penalties[horizon] = max(past[pair], default=(0.0, case.default_penalty))[1]
    return found


def accrued(rows: Sequence[tuple[float, float, float]], hours: Any, *, after: bool = True) -> Any:
    """The volume of the rows from hour 0 until each hour, with or without what comes at that instant."""
    at = np.asarray(hours, dtype=float)[:, None]
    start, end, volume = np.array(rows, dtype=float).reshape(-1, 3).T
    even = np.maximum(np.minimum(at, end) - np.maximum(start, 0.0), 0.0) / np.where(
        end > start, end - start, 1
    )
    return np.where(end > start, even, (start >= 0) & ((start <= at) if after else (start < at))) @ volume


def add(f: Formulation, books: dict[Pair, StockTerms]) -> None:
    """Comes after every rule that moves stock."""
    for pair, account in books.items():
        _TankBalance(f, pair, account).add()
    for pair, quota in f.case.quotas.items():
        injected = total(term for moment, terms in f.given[pair].items() if moment % 2 for term in terms)
        if not f.exact:  # there, a shipment can leave during a step
            rows = (f.injected[way, r].items() for way in f.ways if way.inlet == pair[0] for r in f.steps)
            injected = total(term for loads in rows for load, term in loads if load.product == pair[1])
        if quota.max_volume < inf:
            f.require("quotas", injected <= quota.max_volume + f.excess("over_quota", *pair))
        lacking = f.variable("below_quota", *pair)
        f.require(
            "quotas", lacking >= quota.min_volume * f.grid.hours[-1] / instant(f.case.horizon) - injected
        )
        f.charge(f.case.penalty(quota) * lacking)


class _TankBalance:
    def __init__(self, f: Formulation, pair: Pair, account: StockTerms) -> None:
        self._f, self._pair, self._account, self._tank = f, pair, account, account.tank
        self._received, self._given = f.received[pair], f.given[pair]
        self._owed = f.case.backlog.get(pair, 0.0)
        self._hours = [f.grid.hours[mark] for mark in f.grid.marks]
        self._ordered, self._offered, self._arriving = (
            np.diff(
                np.column_stack([accrued(rows, self._hours, after=side) for side in (False, True)]).ravel(),
                prepend=0.0,
            )[1:].tolist()
            for rows in (account.ordered, account.offered, account.arriving)
        )  # at each mark, and between each two

    def add(self) -> None:
        f, pair, tank = self._f, self._pair, self._tank
        level, backlog, costs, nets = tank.level, self._owed, [], []
        outside: list[Term] = [1, 1]  # under its minimum, over its capacity
        dues = sorted(self._account.penalties, reverse=True)
        for moments, hour, closes, ordered, offered, arriving in self._checks():
            last = moments[-1]
            received = total(term for moment in moments for term in self._received.get(moment, ()))
            given = total(term for moment in moments for term in self._given.get(moment, ()))
            lifted, before = 0.0, level
            if self._account.penalties:
                owed = f.variable("backlog", *pair, last)
                lifted, backlog = backlog + ordered - owed, owed
                f.require("stock", lifted >= 0)
            level = self._level(last, hour)
            accepted = level - before - received + given + lifted + self._strain(last)
            if _is_zero(offered) and _is_zero(arriving):
                f.require("stock", accepted == 0)
            else:
                f.require("stock", accepted >= 0)
                f.require("stock", accepted <= offered + arriving)
                if f.exact and not _is_zero(arriving):  # lost only where no plan could make room
                    spilt = f.variable("spilt", *pair, last)
                    f.require("stock", accepted + spilt >= arriving)
                    f.charge(f.case.default_penalty * spilt)
                if 0 < self._account.refusal < inf and not self._account.arriving:
                    f.charge(self._account.refusal * (offered - accepted))
            if f.exact:
                outside = self._recover(last, level, outside, given, lifted, received)
            if closes and (due := [dues.pop() for _ in dues[:] if dues[-1] <= hour]):
                costs.append(self._charge(due[-1], hour, backlog))
            nets.append((hour, closes, last, level - backlog))
        f.lost[pair] = f.variable("lost", *pair)
        f.require("stock", f.lost[pair] >= total([*costs, self._closing(level, backlog)]))
        f.charge(f.lost[pair])
        safety_stock.add(f, tank, nets)
        self._limit_receipts()

    def _checks(self) -> Iterator[tuple[range, float, bool, Term, Term, Term]]:
        """Runs of moments: their last hour, whether it is a mark gone by, and what the case adds in them."""
        f, marks, columns = self._f, self._f.grid.marks, (self._ordered, self._offered, self._arriving)

        def moves(moment: int) -> bool:
            return moment in self._received or moment in self._given

        def jumps(k: int) -> bool:
            return k == 0 or moves(2 * marks[k]) or any(column[2 * k] for column in columns)

        for k, mark in enumerate(marks):
            if jumps(k):
                ordered, offered, arriving = (column[2 * k] for column in columns)
                yield range(2 * mark, 2 * mark + 1), self._hours[k], True, ordered, offered, arriving
            first, end = mark, marks[min(k + 1, len(marks) - 1)]
            for r in range(mark, end):
                if r + 1 == end or moves(2 * r + 1) or moves(2 * r + 3):
                    share = 1.0 if r + 1 - first == end - mark else total(f.length[first : r + 1])
                    scale = 1.0 if r + 1 - first == end - mark else 1 / f.grid.longest(r)
                    ordered, offered, arriving = (
                        column[2 * k + 1] * scale * share if column[2 * k + 1] else 0.0 for column in columns
                    )
                    closes = r + 1 == end and not jumps(k + 1)
                    moments = range(2 * first + 1, 2 * r + 2)
                    yield moments, f.grid.hours[r + 1], closes, ordered, offered, arriving
                    first = r + 1

    def _level(self, moment: int, hour: float) -> Term:
        """A variable within the tank's limits, which are widened to take in its starting level."""
        f, tank, index = self._f, self._tank, (*self._pair, moment)
        floor, top = min(tank.minimum, tank.level), max(tank.capacity, tank.level)
        level = f.variable("level", *index, least=floor, most=top)
        if f.exact and (tank.settling_hours or self._account.settling):
            unsettled = [
                share * term
                for earlier, terms in self._received.items()
                if earlier <= moment and (share := self._unsettled(earlier, hour))
                for term in terms
            ]
            old = accrued(self._account.settling, [hour, 1e9]) @ [-1, 1]
            old = min(float(old), tank.level - floor)
            f.require("settling", level + f.excess("unsettled", *index) >= floor + old + total(unsettled))
        return level

    def _strain(self, moment: int) -> Term:
        """What is received with no room, less what is given with no stock."""
        over = self._f.excess("overfilled", *self._pair, moment) if moment in self._received else 0.0
        return over - self._f.excess("overdrawn", *self._pair, moment) if moment in self._given else over

    def _unsettled(self, moment: int, hour: float) -> float:
        """The share of a receipt that still rests at an hour, by the grid's first guess of the times."""
        start, end = self._f.grid.hours[moment // 2], self._f.grid.hours[(moment + 1) // 2]
        late = end + self._tank.settling_hours - hour
        return 0.0 if late <= 1e-9 else min(1.0, late / (end - start)) if end > start else 1.0

    def _recover(
        self, moment: int, level: Term, outside: list[Term], given: Term, lifted: Term, received: Term
    ) -> list[Term]:
        """A tank that starts outside its limits gives, or takes, nothing until it is back."""
        f, tank, (was_low, was_high) = self._f, self._tank, outside
        if tank.minimum <= tank.level + f.case.tolerance and tank.level <= tank.capacity + f.case.tolerance:
            return outside
        most = (
            f.fastest * f.grid.hours[-1] + tank.level + self._owed + sum(self._ordered) + sum(self._offered)
        )
        flag = f.whole("outside_limits", *self._pair, moment)
        if tank.level < tank.minimum:
            f.require("stock", level >= tank.minimum - (tank.minimum - tank.level) * flag)
            f.require("stock", given <= most * (1 - (was_low if moment % 2 else flag)))
            f.require("stock", lifted <= most * (1 - flag))
            f.require("stock", flag <= was_low)
            return [flag, was_high]
        f.require("stock", level <= tank.capacity + (tank.level - tank.capacity) * flag)
        f.require("stock", received <= most * (1 - (was_high if moment % 2 else flag)))
        f.require("stock", flag <= was_high)
        return [was_low, flag]

    def _charge(self, due: float, hour: float, backlog: Term) -> Term:
        """Between marks, a backlog is at least the later one less what was ordered since."""
        if due < hour:
            since = float(accrued(self._account.ordered, [due, hour]) @ [-1, 1])
            late = self._f.variable("late", *self._pair, due)
            self._f.require("stock", late >= backlog - since)
            backlog = late
        return self._account.penalties[due] * backlog

    def _closing(self, level: Term, backlog: Term) -> Term:
        """A window that ends early leaves each tank fit to go on, and has begun on the orders beyond it."""
        f, tank, end = self._f, self._tank, self._hours[-1]
        target, price = tank.target, tank.target_penalty
        if end < instant(f.case.horizon) and self._account.penalties:
            later = sum(volume * end / due for start, due, volume in self._account.ordered if start > end)
            room = tank.capacity - tank.minimum
            target = max(target, tank.minimum + min(later, FULL_ENOUGH * room))
            price = (
                2 * max(f.case.pumping_costs.values(), default=0.0)
                + max(self._account.penalties.values()) / 50
            )
            level = level - backlog
        if not price:
            return 0.0
        lacking = f.variable("below_target", *self._pair)
        f.require("stock", lacking >= target - level)
        return price * lacking

    def _limit_receipts(self) -> None:
        """A station with no tank receives no more than its demand."""
        case, account = self._f.case, self._account
        if self._pair not in case.tanks and self._received:
            asked, coming = (
                float(accrued(rows, [instant(case.horizon)])[0])
                for rows in (account.ordered, account.arriving)
            )
            allowed = max(0.0, self._owed + asked - case.received.get(self._pair, 0.0) - coming)
            received = total(term for terms in self._received.values() for term in terms)
            self._f.require("stock", received <= allowed + self._f.excess("unwanted", *self._pair))


def _is_zero(term: Term) -> bool:
    return isinstance(term, float) and not term
