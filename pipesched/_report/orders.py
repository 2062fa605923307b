"""The replay's moves, joined into the orders that a station works from, and those of the next hours."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Route
from pipesched._domain.plan import Plan
from pipesched._replay.result import Move
from pipesched._report.wording import Words, count, number

_SAME_RATE = 1e-3  # rates that differ by less read the same once rounded

_MOST_RATES = 10


@dataclass(frozen=True)
class Order:
    kind: str  # "injection" or "delivery"
    station: str
    batch: str
    product: str
    start: float
    end: float
    volume: float
    least_rate: float
    most_rate: float
    parts: int = 1  # with a pause between each two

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
            orders.append(Order(*where, move.start, move.end, move.volume, rate, rate))
    return _join(orders, pause=SECOND, any_rate=False)


def runs(orders: Iterable[Order]) -> list[Order]:
    """One order for as long as a station works on one batch without a pause."""
    return _join(orders, pause=SECOND, any_rate=True)


def by_batch(orders: Iterable[Order]) -> list[Order]:
    """One order for as long as a station works on one batch, across pauses."""
    return _join(orders, pause=inf, any_rate=True)


def between(orders: Iterable[Order], start: float, end: float) -> list[Order]:
    """The part of each steady order that falls in a span."""
    parts = []
    for order in orders:
        first, last = max(order.start, start), min(order.end, end)
        if last - first > SECOND:
            parts.append(replace(order, start=first, end=last, volume=order.rate * (last - first)))
    return parts


def rates(order: Order) -> str:
    least, most = number(order.least_rate), number(order.most_rate)
    return most if order.steady or least == most else f"{least}\N{EN DASH}{most}"


def orders_in_brief(orders: Sequence[Order], words: Words) -> str:
    volumes = {verb: sum(o.volume for o in orders if o.verb == verb) for verb in ("pump", "receive")}
    totals = [f"{verb}s {words.volume(volume)}" for verb, volume in volumes.items() if volume]
    return f"{' and '.join(totals)} in {count(len(orders), 'order')}"


def _join(orders: Iterable[Order], *, pause: float, any_rate: bool) -> list[Order]:
    joined: list[Order] = []
    latest: dict[tuple[str, str], int] = {}
    for order in sorted(orders, key=lambda order: (order.start, order.kind != "injection", order.station)):
        at = latest.get((order.kind, order.station))
        if at is not None and joined[at].batch == order.batch and order.start - joined[at].end <= pause:
            both = _both(joined[at], order)
            if any_rate or both.steady:
                joined[at] = both
                continue
        latest[order.kind, order.station] = len(joined)
        joined.append(order)
    return joined


def _both(first: Order, second: Order) -> Order:
    return replace(
        first,
        end=second.end,
        volume=first.volume + second.volume,
        least_rate=min(first.least_rate, second.least_rate),
        most_rate=max(first.most_rate, second.most_rate),
        parts=first.parts + second.parts - (second.start - first.end <= SECOND),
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


@dataclass(frozen=True)
class Agenda:
    start: float
    end: float
    pumping: list[Order]  # one for each run
    pump_orders: list[Order]  # the same, with a row for each rate where those are few
    deliveries: list[Order]  # by depot, in the order of the line
    loads: list[Load]
    later: Order | None  # the first pumping after `end`

    @property
    def title(self) -> str:
        return f"Next {count(max(1, round(self.end - self.start)), 'hour')}"


def list_loads(case: Case, plan: Plan) -> list[Load]:
    shipments = sorted(plan.shipments, key=lambda row: (row.departs, row.route))
    return [
        Load(case.routes[row.route], row.product, row.volume, row.departs)
        for row in shipments
        if row.route in case.routes and row.volume > 0
    ]


def agenda(case: Case, orders: list[Order], loads: Iterable[Load], start: float, hours: float) -> Agenda:
    """Each run that begins in the span is given to its real end, so that nobody stops it early."""
    end = min(start + hours, case.horizon)
    steady = between(orders, start, case.horizon)
    to_come = runs(steady)
    soon = [run for run in to_come if run.start < end - SECOND]
    pumping = [run for run in soon if run.kind == "injection"]
    ends = {run.station: run.end for run in pumping}
    by_rate = [row for row in steady if row.kind == "injection" and row.start < ends.get(row.station, start)]
    place = {station: at for at, station in enumerate(case.network.stations)}
    deliveries = by_batch(run for run in soon if run.kind == "delivery")
    return Agenda(
        start,
        end,
        pumping=pumping,
        pump_orders=by_rate if len(by_rate) <= _MOST_RATES else pumping,
        deliveries=sorted(deliveries, key=lambda run: place.get(run.station, 0)),
        loads=[load for load in loads if start - SECOND <= load.departs < end],
        later=next((run for run in to_come[len(soon) :] if run.kind == "injection"), None),
    )


def first_action(coming: Agenda, words: Words) -> str:
    """The agenda in a sentence or two."""
    named = coming.pumping if len(coming.pumping) <= 2 else coming.pumping[:1]
    sentences = [
        f"{run.station} pumps {words.volume(run.volume)} of {run.product} from {words.brief_when(run.start)}."
        for run in named
    ]
    if others := len(coming.pumping) - len(named):
        sentences.append(f"{others} more runs follow.")
    if not named:
        sentences.append("The line stands still.")
        if later := coming.later:
            sentences.append(f"{later.station} next pumps {later.product} from {words.when(later.start)}.")
    if coming.loads:
        sentences.append(f"{count(len(coming.loads), 'shipment')} to send.")
    return " ".join(sentences)
