"""A case as the paper's sets and parameters, and what a case may hold that they cannot state.

Stations are numbered from the origin; segment g leaves station g.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from operator import attrgetter

from pipesched._domain.case import Case, share_inside
from pipesched._domain.parts import (
    Demand,
    Depot,
    Pair,
    Quota,
    Segment,
    Slug,
    Source,
    Supply,
    Tank,
    joined_slugs,
)

Range = tuple[float, float]  # least, greatest

INSTANT = 1e-9  # hours

PV = 100.0  # the model counts volume in hundredths of the line, which keeps the solver's tolerances harmless

Place = tuple[int, int]  # the old batch that a batch is or follows, and its turn behind that one
NewBatches = Mapping[Place, str | None]  # with no product where the solver chooses

TRACE = PV * 1e-3  # the least volume of a batch that may enter a segment

NAMED = 3  # examples of each kind


@dataclass(frozen=True)
class Interval:
    """Of the set E, between events: every limit and price has one value. Two are equal when those are."""

    start: float = field(compare=False)
    end: float = field(compare=False)
    rates: Mapping[str, Range]  # vb, by source
    delivery_sizes: Mapping[str, Range]  # Dmin and Dmax, by depot
    prices: Mapping[Pair, float]  # cin
    shut: frozenset[Segment | Depot]

    @property
    def hours(self) -> float:
        return self.end - self.start


def cut_horizon(case: Case) -> list[Interval]:
    intervals: list[Interval] = []
    for start, end in pairwise([0.0, *case.event_hours(), case.horizon]):
        interval = _interval(case, start, end)
        if intervals and intervals[-1] == interval:
            interval = replace(intervals.pop(), end=end)
        intervals.append(interval)
    return intervals


def sources_of(case: Case) -> list[str]:
    return [name for name in case.network.stations if name in case.sources and case.network.onward(name)]


def depots_of(case: Case) -> list[str]:
    return [name for name in case.network.stations if name in case.depots and case.network.feed(name)]


def fed_by(case: Case, source: str) -> Iterator[tuple[Segment | Depot, bool]]:
    """Each segment and depot below a source, and whether it must carry all that the source injects."""
    below = case.network.below(source)
    depots = [case.depots[station] for station in below if station in case.depots]
    whole = True
    for station in below:
        if segment := case.network.feed(station):
            yield segment, whole
        whole = whole and station not in case.depots
    for depot in depots:
        yield depot, len(depots) == 1


def _interval(case: Case, start: float, end: float) -> Interval:
    middle, sources, depots = (start + end) / 2, sources_of(case), depots_of(case)
    assets: list[Segment | Depot] = [*case.segments.values(), *(case.depots[name] for name in depots)]
    return Interval(
        start,
        end,
        rates={source: _pumping_rates(case, source, start, end) for source in sources},
        delivery_sizes={depot: case.delivery_limits(depot, middle) for depot in depots},
        prices={(s, p): case.pumping_cost(s, p, middle) for s in sources for p in case.products},
        shut=frozenset(asset for asset in assets if _usable([case.rate_limits(asset, start, end)])[1] == 0),
    )


def _pumping_rates(case: Case, source: str, start: float, end: float) -> Range:
    assets = [asset for asset, whole in fed_by(case, source) if whole]
    own = case.rate_limits(case.sources[source], start, end)
    return _usable([own, *(case.rate_limits(asset, start, end) for asset in assets)])


def _usable(limits: list[Range]) -> Range:
    least, most = max(least for least, _ in limits), min(most for _, most in limits)
    return (least, most) if least <= most else (0.0, 0.0)


@dataclass(frozen=True)
class StockTotals:
    """SL, SU, DL and DU of one product at one station. There is no stock over time."""

    least_shipped: float  # SL
    most_shipped: float  # SU
    least_delivered: float  # DL: demand less the stock on hand, so negative where stock is to spare
    most_delivered: float  # DU
    penalty: float  # cb
    quota_penalty: float


def orders_of(case: Case, pair: Pair) -> list[Demand]:
    """The rows that are lifted inside the horizon."""
    return [
        row
        for row in case.demand
        if (row.station, row.product) == pair and share_inside(row.start, row.due, case.horizon)
    ]


def arrives_later(row: Supply, horizon: float) -> bool:
    return row.volume > 0 and row.end > INSTANT and share_inside(row.start, row.end, horizon) > 0


def totals_of(case: Case, pair: Pair) -> StockTotals:
    tank, quota = case.tanks.get(pair) or Tank(*pair, 0.0), case.quotas.get(pair) or Quota(*pair)
    supply = sum(
        row.volume * share_inside(row.start, row.end, case.horizon)
        for row in case.supply
        if (row.station, row.product) == pair
    )
    level = max(tank.level, min(tank.level + supply, tank.capacity))
    on_hand = max(0.0, level - tank.minimum)
    demand = case.backlog.get(pair, 0.0) + sum(
        row.volume * share_inside(row.start, row.due, case.horizon) for row in orders_of(case, pair)
    )
    room = tank.capacity - level if pair in case.tanks else demand - case.received.get(pair, 0.0)
    return StockTotals(
        least_shipped=quota.min_volume,
        most_shipped=min(on_hand, quota.max_volume),
        least_delivered=demand - on_hand,
        most_delivered=max(0.0, room),
        penalty=_closing_penalty(case, pair) if demand else 0.0,
        quota_penalty=case.penalty(quota) if quota.min_volume else 0.0,
    )


def _closing_penalty(case: Case, pair: Pair) -> float:
    history = [row for row in case.demand if (row.station, row.product) == pair and row.due <= 0]
    dues = [(min(row.due, case.horizon), case.penalty(row)) for row in orders_of(case, pair) or history]
    return max(dues)[1] if dues else case.default_penalty


@dataclass(frozen=True)
class PaperBatch:
    """Of the set I: the batches of the linefill, and new ones between and behind them."""

    place: Place
    product: str | None
    front: float  # F at the start
    volume: float = 0.0
    segment: int | None = None  # that holds an old batch at the start
    slug: Slug | None = None  # of an old batch


def line_up(case: Case, new: NewBatches) -> list[PaperBatch]:
    """The farthest batch first. A new one has no volume until a source fills it."""
    old = _old_batches(case)
    empty = [
        PaperBatch(place, name, old[place[0]].front - old[place[0]].volume) for place, name in new.items()
    ]
    return sorted([*old, *empty], key=attrgetter("place"))


def empty_batches(case: Case, behind: int, between: int) -> NewBatches:
    """So many behind the linefill, and so many between each two old batches that have a source to pass."""
    old, network = _old_batches(case), case.network
    last_source = max((network.stations.index(name) for name in sources_of(case)), default=0)
    reach = sum(pipe.volume for pipe in network.segments[:last_source]) * PV / network.volume
    counts = [between if batch.front - batch.volume <= reach + PV * 1e-12 else 0 for batch in old[:-1]]
    return {(n, turn + 1): None for n, count in enumerate([*counts, behind]) for turn in range(count)}


def _old_batches(case: Case) -> list[PaperBatch]:
    pipes, unit = case.network.segments, case.network.volume / PV
    old: list[PaperBatch] = []
    for g, pipe in reversed(list(enumerate(pipes))):
        inlet = sum(other.volume / unit for other in pipes[:g])
        slugs, front = joined_slugs(case.linefill[pipe.name])[::-1], inlet + pipe.volume / unit
        for slug in slugs:
            tail = inlet if slug is slugs[-1] else front - slug.volume / unit
            old.append(PaperBatch((len(old), 0), slug.product, front, front - tail, g, slug))
            front = tail
    return old


class Instance:
    def __init__(self, case: Case, runs: int, new: NewBatches) -> None:
        self.case = case
        self.unit = case.network.volume / PV
        self.stations, self.pipes = case.network.stations, case.network.segments
        self.coordinates = [0.0, *accumulate(pipe.volume / self.unit for pipe in self.pipes)]
        self.intervals = cut_horizon(case)
        self.products = sorted(case.products)
        self.sources = [self.stations.index(name) for name in sources_of(case)]
        self.depots = [self.stations.index(name) for name in depots_of(case)]
        self.totals = {
            (n, p): totals_of(case, (station, p))
            for n, station in enumerate(self.stations)
            for p in self.products
        }
        self.segments = range(len(self.pipes))
        self.runs = range(1, runs + 1)
        self.events = range(len(self.intervals))
        self.lineup = line_up(case, new)
        self.batches = range(len(self.lineup))
        self.most_through = [self._most_through(g) for g in self.segments]  # bounds on each segment's flow

    def old_in(self, segment: int) -> list[int]:
        """The batches in a segment at the start, from its outlet to its inlet."""
        return [i for i in self.batches if self.lineup[i].segment == segment]

    def can_touch(self, i: int, station: int) -> bool:
        """Whether a batch is not already past a station at the start."""
        batch = self.lineup[i]
        return batch.front - batch.volume <= self.coordinates[station] + PV * 1e-12

    def rates(self, s: int, e: int) -> tuple[float, float]:
        least, most = self.intervals[e].rates[self.stations[s]]
        return least / self.unit, most / self.unit

    def delivery_sizes(self, j: int, e: int) -> tuple[float, float]:
        least, most = self.intervals[e].delivery_sizes[self.stations[j]]
        return least / self.unit, most / self.unit

    def top_rate(self, g: int, e: int) -> float:
        """Of a segment: only one source at a time can push it."""
        if self.pipes[g] in self.intervals[e].shut:
            return 0.0
        return max((self.rates(s, e)[1] for s in self.sources if s <= g), default=0.0)

    def _most_through(self, g: int) -> float:
        totals = self.totals.items()
        return min(
            sum(self.top_rate(g, e) * self.intervals[e].hours for e in self.events),
            sum(row.most_shipped for (n, _), row in totals if n <= g and n in self.sources) / self.unit,
            sum(row.most_delivered for (n, _), row in totals if n > g and n in self.depots) / self.unit,
        )

    def most_injected(self, s: int, p: str) -> float:
        return min(self.most_through[s], self.totals[s, p].most_shipped / self.unit)

    def most_delivered(self, j: int, p: str) -> float:
        return min(self.most_through[j - 1], self.totals[j, p].most_delivered / self.unit)

    def most_into(self, i: int, s: int) -> float:
        """A bound on all that a source can inject into a batch."""
        return max(self.most_injected(s, p) for p in self._products_of(i)) if self.can_touch(i, s) else 0.0

    def most_from(self, i: int, j: int) -> float:
        """A bound on all that a depot can take from a batch."""
        sources = [s for s in self.sources if s < j]
        held = self.lineup[i].volume + sum(self.most_into(i, s) for s in sources)
        return min(held, max(self.most_delivered(j, p) for p in self._products_of(i)))

    def _products_of(self, i: int) -> list[str]:
        given = self.lineup[i].product
        return self.products if given is None else [given]


def obstacles(case: Case) -> list[str]:
    """Each kind of thing that stands in the way, with the first few places that have it."""
    places: dict[str, dict[str, None]] = {}
    for kind, place in (*_in_the_line(case), *_in_the_stocks(case), *_other_rules(case)):
        places.setdefault(kind, {})[place] = None
    return [f"{kind} ({_first_few(list(found))})" for kind, found in places.items()]


def _first_few(places: list[str]) -> str:
    rest = len(places) - NAMED
    return ", ".join(places[:NAMED]) + (f" and {rest} more" if rest > 0 else "")


def _in_the_line(case: Case) -> Iterator[tuple[str, str]]:
    network = case.network
    forks = [station for station in network.stations if len(network.onward(station)) > 1]
    yield from (("a line that forks", station) for station in forks)
    if len(network.roots) > 1:
        yield from (("several separate lines", station) for station in network.roots)
    merges = [
        name for name in network.stations if len(network.touching(name)) > len(network.onward(name)) + 1
    ]
    yield from (("segments that merge", station) for station in merges)
    if not (network.is_tree or merges or any(row.reversible for row in network.segments)):
        yield "a ring of segments", network.stations[-1]
    yield from (("reversible segments", row.name) for row in network.segments if row.reversible)
    yield from (("transport routes", name) for name in case.routes)
    if network.is_tree and not forks:
        yield from _rate_limits(case)


def _rate_limits(case: Case) -> Iterator[tuple[str, str]]:
    """A run has a rate only at its sources, so no other rate can be held once depots share the flow."""
    for interval in cut_horizon(case):
        for source in sources_of(case):
            fastest = interval.rates[source][1]
            for asset, whole in fed_by(case, source):
                least, most = case.rate_limits(asset, interval.start, interval.end)
                if fastest and not whole and asset not in interval.shut and (least or most < fastest):
                    place = asset.name if isinstance(asset, Segment) else asset.station
                    yield "rate limits of segments or depots that carry only part of an injection", place


def _in_the_stocks(case: Case) -> Iterator[tuple[str, str]]:
    for row in case.supply:
        if arrives_later(row, case.horizon):
            yield "supply that arrives after the start", f"{row.product} at {row.station}"
    for pair in sorted({*case.tanks, *((row.station, row.product) for row in case.demand)}):
        place, tank, orders = f"{pair[1]} at {pair[0]}", case.tanks.get(pair), orders_of(case, pair)
        if any(INSTANT < row.due < case.horizon - INSTANT for row in orders):
            yield "demand that is due before the horizon's end", place
        if tank is None:
            continue
        if tank.settling_hours:
            yield "settling times", place
        if tank.target and tank.target_penalty:
            yield "closing-stock targets", place
        if tank.level < tank.minimum and (orders or pair in case.backlog):
            yield "demand on a tank that starts below its minimum", place
        lifted_early = pair in case.backlog or any(row.start < case.horizon - INSTANT for row in orders)
        if lifted_early and tank.capacity < float("inf"):
            yield "liftings that make room in a tank before the horizon's end", place


def _other_rules(case: Case) -> Iterator[tuple[str, str]]:
    """Rules with no equation. The replay would reject the model's plans, and leave the line standing."""
    ends: list[Source | Depot] = [*case.sources.values(), *case.depots.values()]
    for end in ends:
        if end.streams > 1:
            yield "several streams at a station", end.station
        if end.min_run_hours or end.min_rest_hours or (isinstance(end, Depot) and end.min_opening):
            yield "a least run, rest or valve opening", end.station
    yield from (("lot sizes", row.name) for row in case.products.values() if row.lot_size)
    yield from (("pumps", name) for name in case.pumps)
    yield from (("firm batches", row.name) for row in case.firm_batches)
    yield from (("firm batches", row.batch) for row in case.firm_deliveries)
