"""A case as the solver sees it: numbered, scaled, and with an account for each stock.

Stations, segments and products are numbered. An *arc* is a segment in one direction: arc 2s flows from
segment s's `from` end, and arc 2s + 1 from its `to` end. Volumes are in `unit`s, so that the network holds
100, and money is in `coin`s, so that pumping a unit costs about 1. Times stay hours.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import inf

import numpy as np
from numpy.typing import NDArray

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Demand, Pair, Slug, joined_slugs

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

LINE_VOLUME = 100.0
TOLERANCE = 1e-6 * LINE_VOLUME
TRACE = 100 * TOLERANCE  # the least volume that is planned as a batch


class Sequencer:
    """`lengths` is what it costs to get from each product to each other, the dearest interface being 1."""

    def __init__(
        self,
        costs: NDArray[np.float64],
        forbidden: NDArray[np.bool_],
        gives: NDArray[np.bool_],
        sells: NDArray[np.bool_],
    ) -> None:
        """The first two go by the product ahead and behind, and the others by product."""
        from scipy.sparse.csgraph import shortest_path  # slow to load, and only the workers need it

        # One more batch is never free, and one that this source cannot supply or sell is a last resort.
        weights = costs / max(costs[~forbidden].max(), 1e-9) + 0.05
        weights = weights + np.where(gives & sells, 0.0, np.where(gives, 3.0, 100.0))
        lengths, self._previous = shortest_path(np.where(forbidden, 0.0, weights), return_predecessors=True)
        self.lengths: NDArray[np.float64] = np.minimum(lengths, 1e6)
        self._forbidden = forbidden

    def between(self, ahead: int, behind: int) -> list[int]:
        """The cheapest products to put between two. There are none if there is no need, or no way."""
        way = [behind]
        while way[0] != ahead and self._previous[ahead, way[0]] >= 0:
            way.insert(0, int(self._previous[ahead, way[0]]))
        return way[1:-1]

    def bridges(self) -> NDArray[np.int64]:
        """By the product ahead and behind: the first that must come between them, or -1."""
        table = np.full(self._forbidden.shape, -1)
        for ahead, behind in np.argwhere(self._forbidden).tolist():
            table[ahead, behind] = next(iter(self.between(ahead, behind)), -1)
        return table

    def cycle(self, products: list[int], random: np.random.Generator) -> list[int]:
        """A round trip through the products, built by cheapest insertion at prices blurred for variety."""
        lengths = self.lengths * random.uniform(0.85, 1.15, self.lengths.shape)
        best: tuple[float, list[int]] = np.inf, products
        for _ in range(4 if len(products) > 1 else 0):
            tour: list[int] = []
            for product in random.permutation(products).tolist():
                detours = [
                    lengths[a, product] + lengths[product, b] - lengths[a, b]
                    for a, b in pairwise(tour + tour[:1])
                ]
                tour.insert(int(np.argmin(detours)) + 1 if tour else 0, product)
            best = min(best, (sum(lengths[a, b] for a, b in pairwise(tour + tour[:1])), tour))
        tour = best[1]
        return [p for a, b in pairwise(tour + tour[:1]) for p in (a, *self.between(a, b))]


@dataclass
class Ramps:
    """Volumes that each come evenly between two hours, or at once where those are equal."""

    rows: list[tuple[float, float, float]] = field(default_factory=list)

    def add(self, start: float, end: float, volume: float, horizon: float) -> None:
        """Only the part inside the horizon counts."""
        start, end = instant(start), instant(end)
        first, last = max(start, 0.0), min(end, horizon)
        if start >= end and 0 <= start <= horizon:
            self.rows.append((start, start, volume))
        elif first < last:
            self.rows.append((first, last, volume * (last - first) / (end - start)))

    @cached_property
    def total(self) -> float:
        return sum(row[2] for row in self.rows)

    @property
    def hours(self) -> set[float]:
        return {hour for row in self.rows for hour in row[:2]}

    def steepest(self, hours: float) -> float:
        """The most that comes evenly within so many hours, while no row starts or ends."""
        marks = np.array(sorted({0.0, *self.hours}))
        return float((self.by_slot(marks)[1::2] * np.minimum(hours / np.diff(marks), 1.0)).max(initial=0.0))

    def by_slot(self, marks: Floats) -> Floats:
        """The volume at each mark and between each two, in turn. Every row must start and end on a mark."""
        volumes = np.zeros(2 * len(marks) - 1)
        if self.rows:
            start, end, volume = (np.array(column) for column in zip(*self.rows, strict=True))
            first, last, even = np.searchsorted(marks, start), np.searchsorted(marks, end), end > start
            np.add.at(volumes, 2 * first[~even], volume[~even])
            rate, change = volume[even] / (end - start)[even], np.zeros(len(marks))
            np.add.at(change, first[even], rate)
            np.add.at(change, last[even], -rate)
            volumes[1::2] = np.maximum(np.cumsum(change)[:-1], 0.0) * np.diff(marks)
        return volumes


@dataclass
class Account:
    """The stock of one product at one station, and all that is offered to it or asked of it."""

    station: int
    product: int
    pair: Pair
    has_tank: bool = False
    level: float = 0.0
    floor: float = 0.0
    capacity: float = inf
    target: float = 0.0
    target_penalty: float = 0.0
    safety_stock: float = 0.0
    safety_penalty: float = 0.0
    settling_hours: float = 0.0
    demand: Ramps = field(default_factory=Ramps)
    supply: Ramps = field(default_factory=Ramps)
    arrivals: Ramps = field(default_factory=Ramps)  # shipments under way, which cannot be turned away
    settling: Ramps = field(default_factory=Ramps)  # when stock that is not yet usable becomes so
    unsettled: float = 0.0  # at the start
    refusal_penalty: float = 0.0  # the highest price of turning a unit of its supply away
    penalties: dict[float, float] = field(default_factory=dict)  # by the hour at which a backlog is charged
    most_received: float = inf
    least_injected: float = 0.0
    most_injected: float = inf
    quota_penalty: float = 0.0

    @property
    def takes(self) -> bool:
        return self.most_received > 0

    @property
    def has_stock(self) -> bool:
        return self.has_tank or self.supply.total > 0

    @property
    def surplus(self) -> float:
        """What is left after its demand and its target if it receives nothing. Below zero, what it needs."""
        closing = max(self.floor, self.target if self.target_penalty else 0.0)
        return self.level + self.supply.total + self.arrivals.total - self.demand.total - closing


class Problem:
    def __init__(self, case: Case) -> None:
        self.case, self.horizon = case, instant(case.horizon)
        network = case.network
        self.unit = network.volume / LINE_VOLUME
        self.coin = self.unit * _typical_price(case, self.unit)
        ends = {station for route in case.routes.values() for station in (route.origin, route.destination)}
        stocked = {row.station for row in case.demand} | {station for station, _ in case.tanks}
        self.stations = (*network.stations, *sorted((ends | stocked) - set(network.stations)))
        self.products = tuple(sorted(case.products))
        self.segments = network.segments
        self.station_number = {name: number for number, name in enumerate(self.stations)}
        self.product_number = {name: number for number, name in enumerate(self.products)}
        self.segment_number = {row.name: number for number, row in enumerate(self.segments)}

        self.volume: Floats = np.array([row.volume / self.unit for row in self.segments])
        self.inlet = [self.station_number[end] for row in self.segments for end in (row.inlet, row.outlet)]
        self.outlet = [self.inlet[arc ^ 1] for arc in range(len(self.inlet))]
        self.arcs = [a for a in range(len(self.inlet)) if a % 2 == 0 or self.segments[a // 2].reversible]
        self.leaving = [[a for a in self.arcs if self.inlet[a] == j] for j in range(len(self.stations))]
        self.arriving = [[a for a in self.arcs if self.outlet[a] == j] for j in range(len(self.stations))]
        self.turned = [int(row.name in case.carried.turned) for row in self.segments]
        self.linefill = [self._scaled(case.linefill[row.name]) for row in self.segments]  # from `from`

        rules = [[case.interface(ahead, behind) for behind in self.products] for ahead in self.products]
        differ = ~np.eye(len(self.products), dtype=bool)
        self.interface_cost: Floats = np.array([[r.cost / self.coin for r in row] for row in rules]) * differ
        self.forbidden: Flags = np.array([[r.forbidden for r in row] for row in rules]) & differ
        self.min_batch, self.max_batch, self.lot_size = (
            np.array([getattr(case.products[name], size) / self.unit for name in self.products])
            for size in ("min_batch", "max_batch", "lot_size")
        )

        self.accounts = self._open_accounts()
        self.account_of: Ints = np.full((len(self.stations), len(self.products)), -1)
        self.accepts: Flags = np.zeros(self.account_of.shape, dtype=bool)
        self.gives: Flags = np.zeros_like(self.accepts)
        for number, account in enumerate(self.accounts):
            j, p, name = account.station, account.product, account.pair[0]
            self.account_of[j, p] = number
            self.accepts[j, p] = account.takes and name in case.depots and bool(self.arriving[j])
            self.gives[j, p] = account.has_stock and name in case.sources and bool(self.leaving[j])
        self.sources = [j for j in range(len(self.stations)) if self.gives[j].any()]

    def feeders(self, arc: int) -> list[int]:
        """The arcs whose flow can pass into an arc."""
        return [other for other in self.arriving[self.inlet[arc]] if other != arc ^ 1]

    def slugs(self, arc: int) -> list[Slug]:
        """What an arc's segment holds at the start, outlet first."""
        return self.linefill[arc // 2][:: 1 if arc % 2 else -1]

    def credit(self, arc: int, place: int, onward: int) -> int:
        """The product that one of `slugs(arc)` may follow into an onward arc for free, or -1."""
        slugs = self.slugs(arc)
        follows = slugs[place].follows_back if arc % 2 else slugs[place].follows
        if follows is not None:
            return self.product_number.get(follows.get(self.segments[onward // 2].name, ""), -1)
        return self.product_number[(slugs[place - 1] if place else self.slugs(onward)[-1]).product]

    @cached_property
    def wanted(self) -> Flags:
        """By arc and product: whether a depot that the arc leads to can take it."""
        wanted = self.accepts[self.outlet]
        for _ in self.segments:
            for arc in self.arcs:
                wanted[self.feeders(arc)] |= wanted[arc]
        return wanted

    @cached_property
    def sequencers(self) -> list[Sequencer]:
        """By station."""
        return [
            Sequencer(self.interface_cost, self.forbidden, gives, self.wanted[leaving].sum(axis=0) > 0)
            for gives, leaving in zip(self.gives, self.leaving, strict=True)
        ]

    @cached_property
    def dearest_unit(self) -> float:
        """No unit of product is worth more than this."""
        worth = [
            sum(row.penalties.values())
            + row.target_penalty
            + row.quota_penalty
            + row.refusal_penalty
            + row.safety_penalty * (self.horizon / 24 + 1)
            for row in self.accounts
        ]
        prices = [*self.case.pumping_costs.values(), *(e.pumping_cost or 0.0 for e in self.case.events)]
        return max(worth, default=0.0) + max(prices, default=0.0) * self.unit / self.coin + 1.0

    def _scaled(self, slugs: tuple[Slug, ...]) -> list[Slug]:
        scaled = []
        for slug in joined_slugs(slugs):
            volume = slug.volume / self.unit
            entered = None if slug.entered is None else slug.entered / self.unit
            injected, delivered = slug.injected / self.unit, slug.delivered / self.unit
            scaled.append(
                replace(slug, volume=volume, entered=entered, injected=injected, delivered=delivered)
            )
        return scaled

    def _open_accounts(self) -> list[Account]:
        """One for each station and product that has a tank, supply, demand or a quota."""
        case, unit, horizon = self.case, self.unit, self.horizon
        orders: dict[Pair, list[Demand]] = defaultdict(list)
        for order in case.demand:
            orders[order.station, order.product].append(order)
        offered = {(row.station, row.product) for row in (*case.supply, *case.carried.arrivals)}
        accounts = {
            pair: Account(self.station_number[pair[0]], self.product_number[pair[1]], pair)
            for pair in sorted({*case.tanks, *orders, *offered, *case.backlog, *case.quotas})
            if pair[0] in self.station_number
        }
        for row in case.supply:
            if account := accounts.get((row.station, row.product)):
                account.supply.add(row.start, row.end, row.volume / unit, horizon)
                account.refusal_penalty = max(account.refusal_penalty, row.penalty * unit / self.coin)
        for row in case.carried.arrivals:
            account = accounts[row.station, row.product]
            account.arrivals.add(row.start, row.end, row.volume / unit, horizon)
        for row in case.carried.settling:
            account = accounts[row.station, row.product]
            account.unsettled += row.volume / unit
            account.settling.add(row.start, row.end, row.volume / unit, horizon)
        for pair, account in accounts.items():
            self._enter_orders(account, orders[pair])
            self._enter_limits(account)
        return list(accounts.values())

    def _enter_orders(self, account: Account, orders: list[Demand]) -> None:
        case, horizon, penalties = self.case, self.horizon, account.penalties
        for order in orders:
            account.demand.add(order.start, order.due, order.volume / self.unit, horizon)
            start, due = instant(order.start), instant(order.due)
            if 0 <= start == due <= horizon or (due > 0 and start < horizon):
                penalties[min(due, horizon)] = max(penalties.get(min(due, horizon), 0.0), case.penalty(order))
        if account.pair in case.backlog:
            account.demand.add(0.0, 0.0, case.backlog[account.pair] / self.unit, horizon)
        if penalties:
            penalties[horizon] = penalties[max(penalties)]
        elif account.pair in case.backlog:
            past = [(order.due, case.penalty(order)) for order in orders if order.due <= 0]
            penalties[horizon] = max(past)[1] if past else case.default_penalty
        account.penalties = {hour: penalty * self.unit / self.coin for hour, penalty in penalties.items()}

    def _enter_limits(self, account: Account) -> None:
        case, unit, per_unit = self.case, self.unit, self.unit / self.coin
        if tank := case.tanks.get(account.pair):
            account.has_tank, account.settling_hours = True, tank.settling_hours
            account.level, account.floor = tank.level / unit, tank.minimum / unit
            account.capacity, account.target = tank.capacity / unit, tank.target / unit
            account.target_penalty = tank.target_penalty * per_unit
            if tank.safety_stock is not None:
                account.safety_stock = tank.safety_stock / unit
                account.safety_penalty = (tank.safety_penalty or 0.0) * per_unit
        else:
            taken = case.received.get(account.pair, 0.0) / unit + account.arrivals.total
            account.most_received = max(0.0, account.demand.total - taken)
        if quota := case.quotas.get(account.pair):
            account.least_injected, account.most_injected = quota.min_volume / unit, quota.max_volume / unit
            account.quota_penalty = case.penalty(quota) * per_unit


def _typical_price(case: Case, unit: float) -> float:
    """A cost per unit of the size that choices turn on."""
    for prices in (
        case.pumping_costs.values(),
        [row.cost / unit / 20 for row in case.interfaces.values()],
        [case.penalty(row) / 100 for row in case.demand],
    ):
        if positive := [price for price in prices if price > 0]:
            return float(np.median(positive))
    return 1.0
