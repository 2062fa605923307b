"""The line as it stood when the plan was still open, what is asked of it, and how much of that can arrive."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

import numpy as np

from pipesched._domain.case import SECOND
from pipesched._domain.parts import Event, Pair, Segment, Spread
from pipesched._report.capacity import Capacity
from pipesched._report.publication import Publication
from pipesched._report.tapes import Tape
from pipesched._report.wording import Words, listing

_MOST_OUTAGES_TRIED = 8  # the longest of each asset


CauseKind = Literal[
    "supply",
    "distance",
    "outage",
    "segment",
    "tank",
    "price",
    "trade-off",
    "search",
    "past",
    "wait",
    "settling",
]

WHOLLY = 0.95  # a limit that accounts for this share of a shortage explains it


class VolumesToCome:
    """Volumes that come evenly over a span, or at an instant, counted from a given hour."""

    def __init__(self, rows: list[Spread], start: float) -> None:
        # At hour 0 an instant's volume is still to come. Later, the stock already shows it.
        kept = [row for row in rows if row[2] > 0 and (row[1] > start or row[0] == row[1] == start == 0)]
        self._starts, self._ends, self._volumes = np.array(kept).reshape(-1, 3).T
        self._instant = self._ends <= self._starts
        self._spans = np.where(self._instant, 1.0, self._ends - self._starts)
        self._past = np.where(self._instant, 0.0, np.clip((start - self._starts) / self._spans, 0, 1))
        self.first = max(start, min((row[0] for row in kept), default=inf))

    def by(self, hour: float) -> float:
        if hour < self.first - SECOND:  # most pairs have no rows at all
            return 0.0
        evenly = np.minimum((hour - self._starts) / self._spans, 1)
        shares = np.where(self._instant, self._starts <= hour + SECOND, evenly)
        return float(np.maximum(shares - self._past, 0) @ self._volumes)

    def at(self, hour: float) -> float:
        return float(self._volumes[self._instant & (abs(self._starts - hour) <= SECOND)].sum())


@dataclass(frozen=True)
class Balance:
    """One station's account of one product up to some hour, with nothing coming by pipe."""

    have: float  # above the heel, with supply and shipments
    owed: float

    @property
    def need(self) -> float:
        return min(self.owed, max(0.0, self.owed - self.have))


class Situation:
    """After an incident, what was pumped before it is taken as given. So are the plan's shipments."""

    def __init__(self, publication: Publication, tapes: Mapping[str, Tape]) -> None:
        self.case = case = publication.case
        self.plan, self.replay, self.tapes = publication.plan, publication.replay, tapes
        self.words = Words(case)
        self.start = publication.open_from
        self.slack = 10 * case.tolerance
        self.contents = {name: tape.contents(self.start) for name, tape in tapes.items()}
        self.outages = [e for e in case.events if e.max_rate is not None and e.end > self.start]
        rows: dict[str, dict[Pair, list[Spread]]] = defaultdict(lambda: defaultdict(list))
        for supply in case.supply:
            rows["in"][supply.station, supply.product].append((supply.start, supply.end, supply.volume))
        for order in case.demand:
            rows["owed"][order.station, order.product].append((order.start, order.due, order.volume))
        for load in self.plan.shipments:
            if route := case.routes.get(load.route):
                arrives = load.departs + route.lead_hours
                rows["in"][route.destination, load.product].append((arrives, arrives, load.volume))
                rows["out"][route.origin, load.product].append((load.departs, load.departs, load.volume))
        pairs = [(station, product) for station in case.network.stations for product in case.products]
        self.pairs = sorted({*pairs, *rows["owed"]})
        self.inflow, self.demand, self._shipped = (
            {pair: VolumesToCome(rows[kind][pair], self.start) for pair in self.pairs}
            for kind in ("in", "owed", "out")
        )
        self._balances: dict[tuple[Pair, float], Balance] = {}
        self._capacities: dict[frozenset[Event], Capacity] = {}

    def capacity(self, without: Iterable[Event] = ()) -> Capacity:
        lifted = frozenset(without)
        if lifted not in self._capacities:
            events = tuple(replace(e, max_rate=None) if e in lifted else e for e in self.case.events)
            self._capacities[lifted] = Capacity(replace(self.case, events=events))
        return self._capacities[lifted]

    def to_blame(
        self, outages: Sequence[Event], measure: Callable[[Capacity], float]
    ) -> tuple[list[Event], str]:
        """The outages that hold a measure down, the weightiest first, and advice that would raise it.

        One that lies inside another is not among them, since moving it helps nothing.
        """

        def gain(lifted: Iterable[Event]) -> float:
            return measure(self.capacity(without=lifted)) - now

        now = measure(self.capacity())
        by_asset: dict[str, list[Event]] = {}
        for event in sorted(outages, key=lambda event: event.start - event.end):
            by_asset.setdefault(event.asset, []).append(event)
        gainful = [events for events in by_asset.values() if gain(events) > self.slack]
        tried = [event for events in gainful or by_asset.values() for event in events[:_MOST_OUTAGES_TRIED]]
        gains = {event: gain([event]) for event in tried}
        if named := sorted((e for e in tried if gains[e] > self.slack), key=lambda event: -gains[event]):
            what, lifted = f"Shorten or move the outage of {self._outage_name(named[0])}", named[:1]
        else:  # they overlap, so that each matters only once the others are lifted
            named = tried
            if gain(named) <= self.slack:
                return list(outages), ""
            for event in sorted(tried, key=lambda event: event.end - event.start):
                if gain(rest := [other for other in named if other != event]) > self.slack:
                    named = rest
            what, lifted = f"Move the outages of {listing(map(self._outage_name, named))} together", named
        return named, f"{what}: that lets up to {self.words.volume(gain(lifted))} more through."

    def _outage_name(self, event: Event) -> str:
        return f"{event.asset} from {self.words.when(event.start)}"

    def opening(self, pair: Pair) -> tuple[float, float]:
        """The stock and the backlog at the start."""
        if self.start > 0:
            return self.stock_at(pair, self.start)
        tank = self.case.tanks.get(pair)
        return tank.level if tank else 0.0, self.case.backlog.get(pair, 0.0)

    def stock_at(self, pair: Pair, hour: float) -> tuple[float, float]:
        """The plan's stock and backlog, after whatever happens at that instant."""
        curve = self.replay.stock.get(pair)
        if curve is None:
            return 0.0, 0.0
        at = max(0, bisect_right(curve.hours, hour) - 1)
        hours = curve.hours[at : at + 2]
        level, backlog = (
            np.interp(hour, hours, values[at : at + 2]) for values in (curve.level, curve.backlog)
        )
        return float(level), float(backlog)

    def heel(self, pair: Pair) -> float:
        tank = self.case.tanks.get(pair)
        return tank.minimum if tank else 0.0

    def balance(self, pair: Pair, hour: float) -> Balance:
        if (pair, hour) not in self._balances:
            level, backlog = self.opening(pair)
            have = level - self.heel(pair) + self.inflow[pair].by(hour) - self._shipped[pair].by(hour)
            self._balances[pair, hour] = Balance(have, backlog + self.demand[pair].by(hour))
        return self._balances[pair, hour]

    def injectable(self, pair: Pair, hour: float, *, customers_first: bool = False) -> float:
        """The most of its own that a source can have pumped by an hour."""
        if pair[0] not in self.case.sources or hour < self.start:
            return 0.0
        balance, quota = self.balance(pair, hour), self.case.quotas.get(pair)
        own = balance.have - (balance.owed if customers_first else 0.0)
        return min(max(0.0, own), quota.max_volume if quota else inf)

    def room(self, pair: Pair, hour: float) -> float:
        """The most that a depot can have taken from the pipe by an hour."""
        station = pair[0]
        if station not in self.case.depots:
            return 0.0
        if (tank := self.case.tanks.get(pair)) is None:
            return self.balance(pair, self.case.horizon).owed
        if station in self.case.sources:  # it can make room by pumping the product on
            return inf
        emptied = self.balance(pair, hour).owed + self._shipped[pair].by(hour)
        return max(0.0, tank.capacity - self.opening(pair)[0] + emptied)

    def sources_above(self, station: str) -> list[str]:
        return [name for name in reversed(self.case.network.above(station)) if name in self.case.sources]

    def way_to(self, station: str) -> tuple[Segment, ...]:
        """From its head. Where there is a choice, it is the way by which this plan brings most."""
        way: list[Segment] = []
        passed = [station]
        while feeds := [
            row for row in self.case.network.arriving(station) if row.other_end(station) not in passed
        ]:
            way.insert(0, max(feeds, key=lambda row: self.tapes[row.name].brought_to(passed[-1])))
            passed.append(station := way[0].other_end(station))
        return tuple(way)

    def ready(self, pair: Pair) -> float:
        """When a source first has some of its own to pump."""
        return self.start if self.opening(pair)[0] > self.heel(pair) else self.inflow[pair].first

    def in_pipe(self, product: str, segments: Iterable[str]) -> float:
        return sum(
            slug.volume for name in segments for slug in self.contents[name] if slug.product == product
        )


@dataclass(frozen=True)
class Lot:
    """Product on the way to a depot, in the pipe or at a source."""

    place: str
    volume: float
    ready: float
    way: tuple[tuple[Segment, float], ...]  # each segment ahead, with the volume to push through it
    source: str | None = None

    @property
    def distance(self) -> float:
        return sum(volume for _, volume in self.way)


@dataclass(frozen=True)
class Jam:
    """A segment can move only so far before its contents meet a station with no room for them."""

    volume: float = inf
    pair: Pair | None = None


def lots(situation: Situation, pair: Pair, hour: float) -> list[Lot]:
    station, product = pair
    path = situation.case.network.path_to(station)
    found = []
    for at, segment in enumerate(path):
        beyond = tuple((later, later.volume) for later in path[at + 1 :])
        origin = (segment.inlet, product)
        if (volume := situation.injectable(origin, hour)) > situation.slack:
            way = ((segment, segment.volume), *beyond)
            found.append(Lot(f"at {segment.inlet}", volume, situation.ready(origin), way, segment.inlet))
        ahead = 0.0
        for slug in reversed(situation.contents[segment.name]):
            if slug.product == product:
                found.append(
                    Lot(f"in {segment.name}", slug.volume, situation.start, ((segment, ahead), *beyond))
                )
            ahead += slug.volume
    return found


def earliest_arrival(lot: Lot, capacity: Capacity) -> float:
    hour = lot.ready
    for segment, volume in lot.way:
        hour = capacity.through(segment).time_to_pass(volume, hour)
    return hour


def in_time(situation: Situation, pair: Pair, hour: float, capacity: Capacity) -> float:
    """With every pump at full rate for this depot alone."""
    intake = capacity.into(pair[0])
    arrivals = [
        (earliest_arrival(lot, capacity), _leaves_in_time(situation, lot, pair[1], hour, capacity))
        for lot in lots(situation, pair, hour)
    ]
    most, earlier = inf, 0.0
    for arrives, volume in sorted(arrivals):
        most = min(most, earlier + intake.between(min(arrives, hour), hour))
        earlier += volume
    return min(most, earlier)


def past_jams(situation: Situation, pair: Pair, hour: float) -> tuple[float, Pair | None]:
    """With time no object, but tanks finite. Also names the tank that stops the line."""
    jams = _jams(situation, hour)
    total, blocker = 0.0, None
    for lot in lots(situation, pair, hour):
        passes = lot.volume
        for segment, ahead in lot.way:
            jam = jams[segment.name]
            if jam.volume - ahead < passes:
                passes, blocker = max(0.0, jam.volume - ahead), jam.pair
        total += passes
    return total, blocker


def _leaves_in_time(situation: Situation, lot: Lot, product: str, hour: float, capacity: Capacity) -> float:
    if lot.source is None:
        return lot.volume
    for segment, volume in reversed(lot.way):
        hour = capacity.through(segment).latest_start(volume, hour)
    return situation.injectable((lot.source, product), hour)


def _jams(situation: Situation, hour: float) -> dict[str, Jam]:
    network = situation.case.network
    jams: dict[str, Jam] = {}
    for segment in reversed(network.segments):
        onward = [jams[other.name] for other in network.onward(segment.outlet)]
        jams[segment.name] = _jam(situation, segment, hour, onward)
    return jams


def _jam(situation: Situation, segment: Segment, hour: float, onward: list[Jam]) -> Jam:
    passes_on = sum(jam.volume for jam in onward)
    if passes_on == inf:
        return Jam()
    room = {product: situation.room((segment.outlet, product), hour) for product in situation.case.products}
    moved = 0.0
    for slug in reversed(situation.contents[segment.name]):
        outlet = room[slug.product] + passes_on
        if slug.volume > outlet + situation.slack:
            here = (segment.outlet, slug.product)
            return Jam(
                moved + outlet, onward[0].pair if onward and here not in situation.case.tanks else here
            )
        taken = min(slug.volume, room[slug.product])
        room[slug.product] -= taken
        passes_on = max(0.0, passes_on - (slug.volume - taken))
        moved += slug.volume
    return Jam()


_TITLES: dict[CauseKind, str] = {
    "supply": "Not enough supply",
    "distance": "Too far to arrive in time",
    "outage": "Outage",
    "segment": "The line is full",
    "tank": "No room in a tank",
    "price": "Cheaper than serving it",
    "trade-off": "No cheaper way",
    "search": "Perhaps avoidable",
    "past": "Already past",
    "wait": "No price on waiting",
    "settling": "Still settling",
}


@dataclass(frozen=True)
class ShortageCause:
    kind: CauseKind
    text: str
    remedy: str
    share: float = 0.0  # of the shortage that it is proven to account for; 0 for a sign seen in the plan

    @property
    def title(self) -> str:
        if self.share >= WHOLLY or self.kind in ("search", "trade-off", "wait", "settling"):
            return _TITLES[self.kind]
        return f"{_TITLES[self.kind]} ({'in part' if self.share else 'likely'})"
