"""Shares a line out among its shippers.

Demand becomes nominations, each bottleneck on their way is shared by the policy, and demand is cut to fit.
A bottleneck is a set of passages that a nomination cannot avoid: one segment of a line, or all the pipes
into a part of a network. So nothing is cut that could have gone another way.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time
from functools import cache
from itertools import pairwise
from math import inf
from typing import Literal, NamedTuple, TypeVar

import networkx as nx
from dateutil.relativedelta import relativedelta

from pipesched._domain.allocation import Allocation, Allotment, Proration
from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Demand, Depot, Segment, Source
from pipesched._domain.snapshot import Snapshot
from pipesched._ingest.names import fold
from pipesched._settings.sections import ShipperSettings

_STEPS = 10**12  # a maximum flow is exact only in whole numbers

Span = tuple[float, float]  # hours from the case's start

_SLACK = 1e-9  # of a volume
_SHORTEST_PERIOD = {"week": 3.5 * 24, "month": 14 * 24}


class Passage(NamedTuple):
    kind: Literal["injection", "forward", "reverse", "delivery"]
    asset: str


Bottleneck = frozenset[Passage]


@dataclass(frozen=True)
class Trip:
    """From any of some sources to one depot."""

    origins: frozenset[str]
    station: str


class Passages:
    """A case's sources, segments and depots, as a graph in which each passage is a node."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._graph = nx.DiGraph()
        for station in case.sources:
            self._graph.add_edge(Passage("injection", station), station)
        for segment in case.segments.values():
            nx.add_path(self._graph, [segment.inlet, Passage("forward", segment.name), segment.outlet])
            if segment.reversible:
                nx.add_path(self._graph, [segment.outlet, Passage("reverse", segment.name), segment.inlet])
        for station in case.depots:
            self._graph.add_edge(station, Passage("delivery", station))
        self._passages = [node for node in self._graph if isinstance(node, Passage)]
        self._reached = cache(self._reach)

    def trip(self, shipper_sources: Collection[str], station: str, product: str) -> Trip | None:
        """From the shipper's own supply, or else from wherever the product is. None if it needs no pipe."""
        case = self._case
        stocked = {row.station for row in case.supply if row.product == product}
        stocked |= {place for place, held in case.tanks if held == product}
        for places in (shipper_sources, stocked, case.sources):
            if station in places and station in case.sources:
                return None
            trips = (Trip(frozenset([place]), station) for place in places if place in case.sources)
            if origins := [trip.origins for trip in trips if not self.must_pass(trip, frozenset())]:
                return Trip(frozenset[str]().union(*origins), station)
        return None

    def must_pass(self, trip: Trip, bottleneck: Bottleneck) -> bool:
        return Passage("delivery", trip.station) not in self._reached(trip.origins, bottleneck)

    def single(self) -> list[Bottleneck]:
        """Each passage alone, and the two directions of a segment, which take turns."""
        both = [{row, Passage("forward", row.asset)} for row in self._passages if row.kind == "reverse"]
        return [*(frozenset([passage]) for passage in sorted(self._passages)), *map(frozenset, both)]

    def joint(self, volumes: Mapping[Trip, float], start: float, end: float) -> Iterator[Bottleneck]:
        """The passages that together stop these volumes: a minimum cut for each set of sources."""
        groups = {trip.origins for trip in volumes}
        for origins in sorted(groups | {frozenset[str]().union(*groups)}, key=sorted):
            own = {trip: volume for trip, volume in volumes.items() if trip.origins <= origins}
            if (total := sum(own.values())) > 0 and (cut := self._cut(origins, own, total, start, end)):
                yield cut

    def capacity(self, bottleneck: Bottleneck, start: float, end: float) -> float:
        """At the maximum rates, less outages."""
        most: dict[tuple[str, str], float] = {}
        for passage in bottleneck:
            key = passage.kind.replace("reverse", "forward"), passage.asset
            most[key] = max(most.get(key, 0.0), self._capacity(passage, start, end))
        return sum(most.values())

    def segments(self, bottleneck: Bottleneck) -> set[str]:
        """Those whose history counts here."""
        network, names = self._case.network, set[str]()
        for kind, asset in bottleneck:
            beside = {"injection": network.leaving, "delivery": network.arriving}.get(kind)
            names |= {segment.name for segment in beside(asset)} if beside else {asset}
        return names

    def _capacity(self, passage: Passage, start: float, end: float) -> float:
        case = self._case
        tables: dict[str, Mapping[str, Segment | Source | Depot]]
        tables = {"injection": case.sources, "delivery": case.depots}
        asset = tables.get(passage.kind, case.segments)[passage.asset]
        events = case.events_during(passage.asset, start, end)
        hours = {hour for event in events for hour in (event.start, event.end) if start < hour < end}
        volume = 0.0
        for first, last in pairwise(sorted({start, end, *hours})):
            least, most = case.rate_limits(asset, first, last, passage.kind == "reverse")
            volume += most * (last - first) if most >= least else 0.0
        return volume

    def _reach(self, origins: frozenset[str], closed: Bottleneck) -> set[object]:
        starts = {Passage("injection", station) for station in origins} - closed
        view = nx.restricted_view(self._graph, closed, [])
        return {node for layer in nx.bfs_layers(view, list(starts)) for node in layer}

    def _cut(
        self, origins: Iterable[str], volumes: Mapping[Trip, float], total: float, start: float, end: float
    ) -> Bottleneck:
        graph, head, tail = self._graph.copy(), ("head",), ("tail",)
        graph.add_edges_from((head, Passage("injection", station)) for station in origins)
        for trip, volume in volumes.items():
            graph.add_edge(Passage("delivery", trip.station), trip, capacity=int(volume / total * _STEPS))
            graph.add_edge(trip, tail)
        for passage in self._passages:
            if (most := self._capacity(passage, start, end)) < inf:
                for before in graph.predecessors(passage):
                    graph.edges[before, passage]["capacity"] = int(most / total * _STEPS)
        flow, (near, far) = nx.minimum_cut(graph, head, tail)
        if flow >= _STEPS * (1 - 1e-9):
            return frozenset()
        return frozenset(
            row for row in self._passages if row in far and not near.isdisjoint(graph.predecessors(row))
        )


def name_of(bottleneck: Bottleneck) -> str:
    words = {"injection": "injection at ", "delivery": "delivery at "}
    return " + ".join(sorted({words.get(kind, "") + asset for kind, asset in bottleneck}))


class Nomination(NamedTuple):
    shipper: str
    station: str
    product: str


Nominations = Mapping[Nomination, float]


@dataclass(frozen=True)
class _Limit:
    """A bottleneck in one period."""

    name: str
    capacity: float
    users: tuple[Nomination, ...]  # that name a shipper
    unnamed: float
    history: Mapping[str, float]

    def load(self, volumes: Nominations) -> float:
        return self.unnamed + sum(volumes[user] for user in self.users)

    def room(self, volumes: Nominations) -> float:
        room = self.capacity - self.load(volumes)
        return room if abs(room) > _SLACK * self.load(volumes) else 0.0


def allocate(case: Case, snapshot: Snapshot, settings: ShipperSettings) -> Allocation:
    """Nobody gets more than they nominated, and nobody is cut unless a bottleneck on their way is full."""
    passages, names = Passages(case), _spellings(case)
    history = list(_history(snapshot, settings, names))
    supplied: dict[tuple[str, str], set[str]] = defaultdict(set)
    for row in case.supply:
        if row.shipper and row.volume > 0:
            supplied[names.get(fold(row.shipper), ""), row.product].add(row.station)
    allotments: list[Allotment] = []
    prorations: list[Proration] = []
    for period in periods(case, settings):
        nominated = _nominations(case, period, names)
        trips = {
            key: trip
            for key in nominated
            if (trip := passages.trip(supplied[key.shipper, key.product] if key.shipper else (), *key[1:]))
        }
        limits, allocated = _fitted(passages, period, nominated, trips, history, settings)
        start, end = (case.time_at(hour).astimezone(UTC) for hour in period)
        full = [limit for limit in limits if limit.room(allocated) <= 0 and limit.room(nominated) < 0]
        for key, volume in nominated.items():
            is_cut = allocated[key] < volume * (1 - _SLACK)
            causes = tuple(dict.fromkeys(limit.name for limit in full if is_cut and key in limit.users))
            allotments.append(
                Allotment(*key, start, end, volume, allocated[key] if is_cut else volume, causes)
            )
        prorations += dict.fromkeys(
            Proration(
                row.name, start, end, row.capacity, row.load(nominated), row.load(allocated), row.unnamed
            )
            for row in full
            if row.users
        )
    return Allocation(settings.policy, tuple(allotments), tuple(prorations))


def serving(case: Case, allocation: Allocation) -> Case:
    """The case with each order cut to its share. One that spans periods with different shares is split."""
    shares = {
        (fold(row.shipper), row.station, row.product, case.hour_of(row.start)): row.allocated / row.nominated
        for row in allocation.allotments
    }
    spans = sorted({(case.hour_of(row.start), case.hour_of(row.end)) for row in allocation.allotments})

    def pieces(row: Demand) -> Iterator[Demand]:
        key = fold(row.shipper), row.station, row.product
        parts = [(span[0], shares.get((*key, span[0]), 1.0)) for span in spans if _inside(row, span) > 0]
        if len({part for _, part in parts}) <= 1:
            yield replace(row, volume=row.volume * parts[0][1]) if parts else row
            return
        hours = [row.start, *(start for start, _ in parts[1:]), row.due]
        for (start, due), (_, part) in zip(pairwise(hours), parts, strict=True):
            yield replace(row, start=start, due=due, volume=_inside(row, (start, due)) * part)

    return replace(case, demand=tuple(piece for row in case.demand for piece in pieces(row)))


def periods(case: Case, settings: ShipperSettings) -> list[Span]:
    """By the site's calendar. A stub at either end joins its neighbour: it could carry no whole order."""
    if settings.period == "horizon":
        return [(0.0, case.horizon)]
    now = case.time_at(0)
    back = now.weekday() if settings.period == "week" else now.day - 1
    step = relativedelta(weeks=1) if settings.period == "week" else relativedelta(months=1)
    moment = datetime.combine(now.date(), time(), now.tzinfo) - relativedelta(days=back)
    shortest, hours = _SHORTEST_PERIOD[settings.period], [0.0]
    while (hour := case.hour_of(moment := moment + step)) <= case.horizon - shortest:
        if hour >= shortest:
            hours.append(hour)
    return list(pairwise([*hours, case.horizon]))


def _fitted(
    passages: Passages,
    period: Span,
    nominated: Nominations,
    trips: Mapping[Nomination, Trip],
    history: Sequence[tuple[str, str | None, float]],
    settings: ShipperSettings,
) -> tuple[list[_Limit], Nominations]:
    """Shares out the single passages, and again with each joint bottleneck that the result overloads."""

    def limit(bottleneck: Bottleneck) -> _Limit:
        users = [key for key, trip in trips.items() if passages.must_pass(trip, bottleneck)]
        segments = passages.segments(bottleneck)
        return _Limit(
            name_of(bottleneck),
            passages.capacity(bottleneck, *period) * settings.usable_share,
            tuple(key for key in users if key.shipper),
            sum(nominated[key] for key in users if not key.shipper),
            _summed((name, volume) for name, on, volume in history if on is None or on in segments),
        )

    limits = {bottleneck: limit(bottleneck) for bottleneck in passages.single()}
    while True:
        allocated = _shared(list(limits.values()), nominated, settings)
        volumes: dict[Trip, float] = defaultdict(float)
        for key, trip in trips.items():
            volumes[trip] += allocated[key] / settings.usable_share
        if not (more := [cut for cut in passages.joint(volumes, *period) if cut not in limits]):
            return list(limits.values()), allocated
        limits |= {bottleneck: limit(bottleneck) for bottleneck in more}


def _shared(limits: Sequence[_Limit], nominated: Nominations, settings: ShipperSettings) -> Nominations:
    """The tightest bottleneck first. The next round shares the room that later cuts have freed in it.

    Each round fills one more bottleneck for good, or meets all that is left.
    """
    allocated = {key: 0.0 if key.shipper else volume for key, volume in nominated.items()}
    over = [limit for limit in limits if limit.users and limit.room(nominated) < 0]
    over.sort(key=lambda limit: (limit.capacity - limit.unnamed) / (limit.load(nominated) - limit.unnamed))
    for turn in range(len(over) + 1):
        blocked = {user for limit in over if limit.room(allocated) <= 0 for user in limit.users}
        wanted = {key: 0.0 if key in blocked else nominated[key] - allocated[key] for key in nominated}
        for limit in over:
            shares = share(
                max(0.0, limit.room(allocated)),
                _summed((user.shipper, wanted[user]) for user in limit.users),
                _summed((user.shipper, nominated[user]) for user in limit.users),
                limit.history,
                settings,
                set_aside=turn == 0,
            )
            for shipper, volume in shares.items():
                own = {user: wanted[user] for user in limit.users if user.shipper == shipper}
                wanted |= by_weight(volume, own, nominated)
        allocated = {key: min(nominated[key], allocated[key] + wanted[key]) for key in nominated}
    return allocated


def _nominations(case: Case, period: Span, names: Mapping[str, str]) -> Nominations:
    volumes: dict[Nomination, float] = defaultdict(float)
    for row in case.demand:
        if (volume := _inside(row, period)) > 0:
            volumes[Nomination(names[fold(row.shipper)], row.station, row.product)] += volume
    return dict(sorted(volumes.items()))


def _inside(row: Demand, period: Span) -> float:
    """An order that falls due just as a period ends belongs to it."""
    start, end = period
    if row.due > row.start:
        return row.volume * max(0.0, min(row.due, end) - max(row.start, start)) / (row.due - row.start)
    return row.volume if start + SECOND < row.due <= end + SECOND or 0 == start <= row.due <= end else 0.0


def _spellings(case: Case) -> dict[str, str]:
    """ACME and Acme are one shipper."""
    return {fold(name): name for name in sorted({row.shipper for row in case.demand})}


def _history(
    snapshot: Snapshot, settings: ShipperSettings, names: Mapping[str, str]
) -> Iterator[tuple[str, str | None, float]]:
    """Shipper, segment and volume of each row in the base period."""
    since = snapshot.start - relativedelta(months=settings.base_months)
    for row in snapshot.tables.get("shipper_history", ()):
        shipper, volume, segment, date = map(row.values.get, ("shipper", "volume", "segment", "date"))
        counts = not isinstance(date, datetime) or since <= date <= snapshot.start
        if counts and isinstance(volume, float | int) and (name := names.get(fold(str(shipper)))):
            yield name, segment if isinstance(segment, str) else None, volume


def _summed(volumes: Iterable[tuple[str, float]]) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(float)
    for name, volume in volumes:
        sums[name] += volume
    return dict(sums)


K = TypeVar("K")
ShipperVolumes = Mapping[str, float]  # by shipper


def by_weight(volume: float, limits: Mapping[K, float], weights: Mapping[K, float]) -> dict[K, float]:
    """Nobody gets more than their limit, and what that frees is shared again by the same weights."""
    shares = dict.fromkeys(limits, 0.0)
    waiting = sorted((key for key in limits if weights[key] > 0), key=lambda key: limits[key] / weights[key])
    for at, key in enumerate(waiting):
        fair = max(volume, 0.0) * weights[key] / sum(weights[other] for other in waiting[at:])
        shares[key] = min(limits[key], fair)
        volume -= shares[key]
    return shares


def share(
    capacity: float,
    wanted: ShipperVolumes,
    nominated: ShipperVolumes,
    history: ShipperVolumes,
    settings: ShipperSettings,
    *,
    set_aside: bool = True,
) -> dict[str, float]:
    """`wanted` is what other bottlenecks have left of a nomination. The weight stays the whole of it."""
    if settings.policy == "pro_rata":
        return by_weight(capacity, wanted, nominated)
    regular = {name: volume for name, volume in wanted.items() if history.get(name, 0.0) > 0}
    new = {name: volume for name, volume in wanted.items() if name not in regular}
    limits = {name: min(volume, settings.new_limit * capacity) for name, volume in new.items()}
    shares = by_weight(settings.new_share * capacity if set_aside else 0.0, limits, nominated)
    shares |= by_weight(capacity - sum(shares.values()), regular, history)
    # What the regular shippers leave is not wasted.
    unmet = {name: volume - shares[name] for name, volume in new.items()}
    for name, more in by_weight(capacity - sum(shares.values()), unmet, nominated).items():
        shares[name] += more
    return shares
