"""What a control room does to run a plan: the exact work on each batch, and a line for each real change.

A change is real by the rule on operations: a start, a stop, another product, or 1% in rate.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf
from typing import Literal, get_args

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Route
from pipesched._domain.plan import Plan
from pipesched._replay.result import Move, Replay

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
class RoutedShipment:
    """A shipment with its route."""

    route: Route
    product: str
    volume: float
    departs: float

    @property
    def arrives(self) -> float:
        return self.departs + self.route.lead_hours


def list_loads(case: Case, plan: Plan) -> list[RoutedShipment]:
    shipments = sorted(plan.shipments, key=lambda row: (row.departs, row.route))
    return [
        RoutedShipment(case.routes[row.route], row.product, row.volume, row.departs)
        for row in shipments
        if row.route in case.routes and row.volume > 0
    ]


_SAME_SETTING = 0.01
NO_STOP = 2 * SECOND

# Both in the order of work at one instant: a way is open before anything is pushed into it.
InstructionKind = Literal["reversal", "lineup", "delivery", "injection", "pump"]
Cue = Literal["interface", "head", "tail", "meter", "outage", ""]
Action = Literal["keep", "start", "switch", "raise", "lower", "stop"]
_Duty = tuple[InstructionKind, str, str]  # with its station, and on a network its segment
_Span = tuple[float, float]


@dataclass(frozen=True)
class Instruction:
    """One line of the orders. Its figures are exact; `OrderBook` rounds them as it words them."""

    hour: float
    kind: InstructionKind
    station: str
    segment: str  # that is fed, drawn from or reversed; none for a valve of a tree
    action: Action
    product: str = ""
    rate: float = 0.0
    batches: tuple[str, ...] = ()  # these three say what a line that opens a valve is for
    volume: float = 0.0
    until: float = 0.0
    cue: Cue = ""  # what the operator acts on, if not the clock
    after: float = 0.0  # the volume of what it ends
    asset: str = ""  # the pump, or the segment that is lined up into `segment`

    @property
    def opens(self) -> bool:
        return bool(self.product) and self.action in ("keep", "start", "switch")


@dataclass
class _Opening:
    """A station pumps or receives one product without a stop. Each of `settings` is a rate as it is set."""

    product: str
    settings: list[tuple[float, float]]  # from which hour, and the rate
    moves: list[Move]
    end: float

    @property
    def start(self) -> float:
        return self.settings[0][0]

    def volume_from(self, hour: float) -> float:
        return sum(
            m.volume * min(1.0, (m.end - hour) / (m.end - m.start)) for m in self.moves if m.end > hour
        )

    def batches_from(self, hour: float) -> tuple[str, ...]:
        to_come = (move for move in self.moves if move.end > hour + SECOND and not move.downgraded)
        return tuple(dict.fromkeys(move.batch for move in to_come))


class Instructions:
    def __init__(self, case: Case, plan: Plan, replay: Replay) -> None:
        self._case = case
        lanes: dict[tuple[_Duty, str], list[Move]] = {}
        for move in (*_carried_moves(case, replay), *replay.valve_moves):
            lanes.setdefault(((move.kind, move.station, move.segment or ""), move.product), []).append(move)
        self._openings: dict[_Duty, list[_Opening]] = {}
        for (post, _), moves in lanes.items():
            self._openings.setdefault(post, []).extend(_openings(moves, case.tolerance))
        self._interfaces: dict[tuple[str, str], list[float]] = {}
        for contact in sorted(replay.arrivals, key=lambda contact: contact.hour):
            segment = "" if case.is_tree else contact.segment
            self._interfaces.setdefault((contact.station, segment), []).append(contact.hour)
        self._mixes: dict[tuple[str, str, Cue], list[float]] = {}
        for cut in replay.cuts:
            valve = cut.station, "" if case.is_tree else cut.segment
            self._mixes.setdefault((*valve, "head"), []).extend([cut.start] * (cut.start > 0))
            self._mixes.setdefault((*valve, "tail"), []).append(cut.end)
        self._outage_starts = sorted(event.start for event in case.events if event.max_rate is not None)
        self._equipment = _equipment(case, plan)
        self._reversals = list(_reversals(case, replay))

    def since(self, hour: float) -> list[Instruction]:
        """In time order. Of changes at one instant, the one that the others wait for comes first."""
        found = [row for post in self._openings for row in self._at_post(post, hour)]
        found += [*self._of_equipment(hour), *(row for row in self._reversals if row.hour >= hour - SECOND)]
        place = {station: at for at, station in enumerate(self._case.network.stations)}
        found.sort(key=lambda row: row.hour)
        instant, ranks = -inf, list[tuple[float, ...]]()
        for row in found:
            instant = row.hour if row.hour - instant > NO_STOP else instant
            # What stops or slows goes in the other order: the pumps first, and the far valves last.
            turn = get_args(InstructionKind).index(row.kind)
            turn = 2 * len(get_args(InstructionKind)) - turn if row.action in ("stop", "lower") else turn
            ranks.append((instant, get_args(Cue).index(row.cue), turn, place[row.station], row.hour))
        return [found[at] for at in sorted(range(len(found)), key=ranks.__getitem__)]

    def _at_post(self, post: _Duty, since: float) -> Iterator[Instruction]:
        openings = sorted(self._openings[post], key=lambda opening: opening.start)
        closing = [opening for opening in openings if opening.end >= since - SECOND]
        for opening in openings:
            if opening.end <= since + SECOND:
                continue
            ended = next((other for other in closing if _hands_over(other, opening)), None)
            if ended:
                closing.remove(ended)
            yield from self._of_opening(post, opening, ended, since)
        for opening in closing:
            if opening.end < self._case.horizon - NO_STOP:  # the next plan says what follows the horizon
                stop = Instruction(max(since, opening.end), *post, "stop", opening.product)
                yield self._cued(stop, opening, since)

    def _of_opening(
        self, post: _Duty, opening: _Opening, ended: _Opening | None, since: float
    ) -> Iterator[Instruction]:
        current = max(0, bisect_right(opening.settings, (since + SECOND, inf)) - 1)
        hour, rate = max(since, opening.start), opening.settings[current][1]
        action: Action = "keep" if opening.start < since - SECOND else "switch" if ended else "start"
        extent = (opening.batches_from(hour), opening.volume_from(hour), opening.end)
        first = Instruction(hour, *post, action, opening.product, rate, *extent)
        yield first if action == "keep" else self._cued(first, ended, since)
        for (_, old), (hour, new) in pairwise(opening.settings[current:]):
            yield Instruction(hour, *post, "raise" if new > old else "lower", opening.product, new)

    def _of_equipment(self, since: float) -> Iterator[Instruction]:
        for (post, asset), spans in self._equipment.items():
            for start, end in spans:
                rows: list[tuple[float, Action]] = []
                if end > since + SECOND:
                    rows.append((max(start, since), "keep" if start < since - SECOND else "start"))
                if since - SECOND <= end < self._case.horizon - NO_STOP:
                    rows.append((max(end, since), "stop"))
                arrivals = self._interfaces.get((post[1], asset), []) if post[0] == "lineup" else []
                for hour, action in rows:
                    cue: Cue = "interface" if action != "keep" and is_among(arrivals, hour, NO_STOP) else ""
                    yield Instruction(hour, *post, action, cue=cue, asset=asset)

    def _cued(self, row: Instruction, ended: _Opening | None, since: float) -> Instruction:
        after = ended.volume_from(since) if ended else 0.0
        arrivals = self._interfaces.get((row.station, row.segment), [])
        cue: Cue = ""
        if row.kind == "delivery" and is_among(arrivals, row.hour, NO_STOP):
            cue = "interface"
        elif row.kind == "delivery" and (edge := self._edge_of_mix(row)):
            cue = edge
        elif row.action == "stop" and is_among(self._outage_starts, row.hour, NO_STOP):
            cue = "outage"
        elif after > self._case.tolerance:
            cue = "meter"
        return replace(row, cue=cue, after=after)

    def _edge_of_mix(self, row: Instruction) -> Cue:
        edges: tuple[Cue, ...] = ("head", "tail")
        hours = {edge: self._mixes.get((row.station, row.segment, edge), []) for edge in edges}
        return next((edge for edge in edges if is_among(hours[edge], row.hour, NO_STOP)), "")


def _equipment(case: Case, plan: Plan) -> dict[tuple[_Duty, str], list[_Span]]:
    """When each pump runs, and when each way through a network's junction is open."""
    found: dict[tuple[_Duty, str], list[_Span]] = {}
    running = [
        (-1.0, 0.0, case.carried.pumps, ()),
        *((s.start, s.end, s.pumps, s.passes) for s in plan.steps),
    ]
    for start, end, names, passes in running:
        pumps = (case.pumps[name] for name in names if name in case.pumps)
        keys: list[tuple[_Duty, str]] = [(("pump", row.station, row.segment), row.name) for row in pumps]
        keys += [
            (("lineup", row.station, row.destination), row.origin)
            for row in passes
            if len(case.network.touching(row.station)) > 2 and row.volume > case.tolerance * (end - start)
        ]
        for key in keys if end - start >= SECOND else ():
            spans = found.setdefault(key, [])
            spans.append((spans.pop()[0] if spans and start - spans[-1][1] <= NO_STOP else start, end))
    return found


def _reversals(case: Case, replay: Replay) -> Iterator[Instruction]:
    turned = set(case.carried.turned)
    for switch in replay.switches:
        if switch.kind == "reversal":
            turned ^= {switch.asset}
            segment = case.segments[switch.asset]
            inlet = segment.outlet if segment.name in turned else segment.inlet
            yield Instruction(switch.hour, "reversal", inlet, segment.name, "start")


def _carried_moves(case: Case, replay: Replay) -> Iterator[Move]:
    """What the last plan left running, as the hour before this one, so that it is kept or stopped.

    It is carried by station, so on a network it is shared out over the valves that go on with it.
    """
    kinds: tuple[Literal["injection", "delivery"], ...] = ("injection", "delivery")
    for kind, running in zip(kinds, (case.carried.injecting, case.carried.delivering), strict=True):
        for station in sorted({*(running or {})} & {*case.network.stations}):
            first = [
                m
                for m in replay.moves
                if (m.kind, m.station) == (kind, station) and m.start <= NO_STOP < m.end
            ]
            for product, rate in (running or {})[station].items():
                rates = {m.segment: m.volume / (m.end - m.start) for m in first if m.product == product}
                for segment, share in (rates or {None: 1.0}).items():
                    part = rate * share / (sum(rates.values()) or 1.0)
                    yield Move(kind, station, "", product, -1.0, 0.0, part, segment)


def _openings(moves: Iterable[Move], least_rate: float) -> list[_Opening]:
    """Of one valve's moves with one product."""
    waiting = sorted((move for move in moves if move.end > move.start), key=lambda move: -move.start)
    found: list[_Opening] = []
    active: list[Move] = []
    for start, end in pairwise(sorted({hour for move in waiting for hour in (move.start, move.end)})):
        while waiting and waiting[-1].start <= start:
            active.append(waiting.pop())
        active = [move for move in active if move.end > start]
        rate = sum(move.volume / (move.end - move.start) for move in active)
        if end - start < SECOND or rate <= least_rate:
            continue
        if not found or start - found[-1].end > NO_STOP:
            found.append(_Opening(active[0].product, [(start, rate)], [], end))
        opening = found[-1]
        if abs(rate - opening.settings[-1][1]) > _SAME_SETTING * opening.settings[-1][1]:
            opening.settings.append((start, rate))
        opening.moves += [move for move in active if move not in opening.moves]
        opening.end = end
    return found


def _hands_over(old: _Opening, new: _Opening) -> bool:
    return old.start < new.start and abs(new.start - old.end) <= NO_STOP


def is_among(marks: Sequence[float], value: float, margin: float) -> bool:
    return bisect_left(marks, value - margin) < bisect_right(marks, value + margin)
