"""The stock of one product at one station, and all that is offered to it or asked of it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf

import numpy as np

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Demand, Pair, Supply
from pipesched._model.arrays import Floats


@dataclass
class Stream:
    """Volume that comes evenly between two hours, or at once where they are equal."""

    rows: list[tuple[float, float, float]] = field(default_factory=list)

    def add(self, start: float, end: float, volume: float, horizon: float) -> None:
        """Only the part inside the horizon counts."""
        start, end = instant(start), instant(end)
        first, last = max(start, 0.0), min(end, horizon)
        if start >= end and 0 <= start <= horizon:
            self.rows.append((start, start, volume))
        elif first < last:
            self.rows.append((first, last, volume * (last - first) / (end - start)))

    @property
    def total(self) -> float:
        return sum(row[2] for row in self.rows)

    @property
    def hours(self) -> set[float]:
        return {hour for row in self.rows for hour in row[:2]}

    def by_slot(self, marks: Floats) -> Floats:
        """The volume at each mark and between each two, in turn. Every row must start and end on a mark."""
        volumes = np.zeros(2 * len(marks) - 1)
        if self.rows:
            start, end, volume = np.hsplit(np.array(self.rows).T.ravel(), 3)
            first, last, even = np.searchsorted(marks, start), np.searchsorted(marks, end), end > start
            np.add.at(volumes, 2 * first[~even], volume[~even])
            rate, change = volume[even] / (end - start)[even], np.zeros(len(marks))
            np.add.at(change, first[even], rate)
            np.add.at(change, last[even], -rate)
            volumes[1::2] = np.maximum(np.cumsum(change)[:-1], 0.0) * np.diff(marks)
        return volumes


@dataclass
class Account:
    station: str
    product: str
    has_tank: bool = False
    level: float = 0.0
    floor: float = 0.0
    capacity: float = inf
    target: float = 0.0
    target_penalty: float = 0.0
    demand: Stream = field(default_factory=Stream)
    supply: Stream = field(default_factory=Stream)
    firm_supply: Stream = field(default_factory=Stream)  # the part of the supply that cannot be turned away
    penalties: dict[float, float] = field(default_factory=dict)  # by the hour at which a backlog is charged
    most_received: float = inf
    least_shipped: float = 0.0
    most_shipped: float = inf
    quota_penalty: float = 0.0
    gives: bool = False

    @property
    def takes(self) -> bool:
        return self.most_received > 0

    @property
    def is_store(self) -> bool:
        """Whether its stock turns on more than what it receives."""
        return self.gives or bool(self.supply.rows)

    @property
    def need(self) -> float:
        """What it must receive to meet its demand and its target."""
        closing = max(self.floor if self.demand.rows else 0.0, self.target if self.target_penalty else 0.0)
        return max(0.0, self.demand.total + closing - self.level - self.supply.total)


def open_accounts(case: Case, arrivals: Iterable[Supply], unit: float, coin: float) -> list[Account]:
    """One for each station and product that has a tank, supply, demand or a quota."""
    horizon, per_unit = instant(case.horizon), unit / coin
    orders: dict[Pair, list[Demand]] = defaultdict(list)
    for order in case.demand:
        orders[order.station, order.product].append(order)
    offered = {(row.station, row.product) for row in case.supply}
    pairs = sorted({*case.tanks, *orders, *offered, *case.backlog, *case.quotas})
    accounts = {pair: Account(*pair) for pair in pairs}
    for row in case.supply:
        accounts[row.station, row.product].supply.add(row.start, row.end, row.volume / unit, horizon)
    for row in arrivals:
        accounts[row.station, row.product].firm_supply.add(row.start, row.end, row.volume / unit, horizon)
    outlets = {*case.sources, *(route.origin for route in case.routes.values())}
    for pair, account in accounts.items():
        for order in orders[pair]:
            account.demand.add(order.start, order.due, order.volume / unit, horizon)
        if pair in case.backlog:
            account.demand.add(0.0, 0.0, case.backlog[pair] / unit, horizon)
        penalties = _penalties(case, orders[pair], pair in case.backlog)
        account.penalties = {hour: penalty * per_unit for hour, penalty in penalties.items()}
        if tank := case.tanks.get(pair):
            account.has_tank = True
            account.level, account.floor = tank.level / unit, tank.minimum / unit
            account.capacity, account.target = tank.capacity / unit, tank.target / unit
            account.target_penalty = tank.target_penalty * per_unit
        else:
            taken = case.received.get(pair, 0.0) / unit + account.firm_supply.total
            account.most_received = max(0.0, account.demand.total - taken)
        if quota := case.quotas.get(pair):
            account.least_shipped, account.most_shipped = quota.min_volume / unit, quota.max_volume / unit
            account.quota_penalty = case.penalty(quota) * per_unit
        account.gives = account.station in outlets and (account.has_tank or account.supply.total > 0)
    return list(accounts.values())


def _penalties(case: Case, orders: list[Demand], owes: bool) -> dict[float, float]:
    horizon = instant(case.horizon)
    penalties: dict[float, float] = {}
    for order in orders:
        start, due = instant(order.start), instant(order.due)
        if 0 <= start == due <= horizon or (due > 0 and start < horizon):
            penalties[min(due, horizon)] = max(penalties.get(min(due, horizon), 0.0), case.penalty(order))
    if penalties:
        penalties[horizon] = penalties[max(penalties)]
    elif owes:
        past = [(order.due, case.penalty(order)) for order in orders if order.due <= 0]
        penalties[horizon] = max(past)[1] if past else case.default_penalty
    return penalties
