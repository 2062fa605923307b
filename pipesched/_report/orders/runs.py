"""Each station's work on each batch, and each shipment, with exact figures."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Route
from pipesched._domain.plan import Plan
from pipesched._replay.result import Move

_SAME_RATE = 1e-3  # rates that differ by less read the same once rounded


@dataclass(frozen=True)
class Order:
    """One station's work on one batch, with exact figures."""

    kind: str  # "injection" or "delivery"
    station: str
    batch: str
    product: str
    start: float
    end: float
    volume: float
    least_rate: float
    most_rate: float
    segment: str | None = None  # None on a tree

    @property
    def verb(self) -> str:
        return "pump" if self.kind == "injection" else "receive"

    @property
    def steady(self) -> bool:
        return self.most_rate - self.least_rate <= _SAME_RATE * self.most_rate

    @property
    def rate(self) -> float:
        return self.volume / (self.end - self.start)


def steady_orders(moves: Iterable[Move]) -> list[Order]:
    """One order for as long as a station works on one batch at one rate. Earliest first."""
    orders = []
    for move in moves:
        if move.end > move.start and move.volume > 0:
            rate = move.volume / (move.end - move.start)
            where = (move.kind, move.station, move.batch, move.product)
            orders.append(Order(*where, move.start, move.end, move.volume, rate, rate, move.segment))
    return _join(orders, any_rate=False)


def runs(orders: Iterable[Order]) -> list[Order]:
    """One order for as long as a station works on one batch without a pause."""
    return _join(orders, any_rate=True)


def _join(orders: Iterable[Order], *, any_rate: bool) -> list[Order]:
    joined: list[Order] = []
    latest: dict[tuple[str, str, str | None], int] = {}
    for order in sorted(orders, key=lambda order: (order.start, order.kind != "injection", order.station)):
        at = latest.get(valve := (order.kind, order.station, order.segment))
        same = at is not None and (joined[at].batch, joined[at].product) == (order.batch, order.product)
        if at is not None and same and order.start - joined[at].end <= SECOND:
            both = _both(joined[at], order)
            if any_rate or both.steady:
                joined[at] = both
                continue
        latest[valve] = len(joined)
        joined.append(order)
    return joined


def _both(first: Order, second: Order) -> Order:
    return replace(
        first,
        end=second.end,
        volume=first.volume + second.volume,
        least_rate=min(first.least_rate, second.least_rate),
        most_rate=max(first.most_rate, second.most_rate),
    )


@dataclass(frozen=True)
class Load:
    """A shipment with its route."""

    route: Route
    product: str
    volume: float
    departs: float

    @property
    def arrives(self) -> float:
        return self.departs + self.route.lead_hours


def list_loads(case: Case, plan: Plan) -> list[Load]:
    shipments = sorted(plan.shipments, key=lambda row: (row.departs, row.route))
    return [
        Load(case.routes[row.route], row.product, row.volume, row.departs)
        for row in shipments
        if row.route in case.routes and row.volume > 0
    ]
