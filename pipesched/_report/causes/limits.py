"""Limits in the data that leave demand unmet whatever is pumped. Each is a bound, so each is certain."""

from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush
from math import inf

import networkx as nx

from pipesched._domain.parts import Pair, Segment
from pipesched._report.capacity import BOUNDLESS, Capacity, bottleneck
from pipesched._report.causes.situation import (
    CauseKind,
    ShortageCause,
    Situation,
    earliest_arrival,
    in_time,
    lots,
    past_jams,
)
from pipesched._report.tanks import Spell
from pipesched._report.wording import listing, outage_phrase

_ALL_SOURCES, _ALL_DEPOTS = ("sources", ""), ("depots", "")
_UNITS = 1e3  # to a tolerance: the flow algorithms are exact only in whole numbers


def proven_limits(situation: Situation, spell: Spell, limits: type["Limits"]) -> list[ShortageCause]:
    """Of each kind, the limit that accounts for most, at one of a few of the spell's due times."""
    best: dict[CauseKind, ShortageCause] = {}
    for hour in _telling_hours(situation, spell):
        if hour < situation.start or spell.station not in situation.case.network.stations:
            continue
        weight = min(1.0, situation.stock_at(spell.pair, hour)[1] / spell.volume)
        for cause in limits(situation, spell.pair, hour).causes():
            share = min(1.0, cause.share) * weight
            if cause.kind not in best or share > best[cause.kind].share + 0.01:
                best[cause.kind] = ShortageCause(cause.kind, cause.text, cause.remedy, share)
    return list(best.values())


def _telling_hours(situation: Situation, spell: Spell) -> list[float]:
    """The worst, the first, and the one nearest to the end of the longest outage in the spell."""
    dues = [charge.hour for charge in spell.charges] or [spell.peak.hour]
    hours = [spell.worst.hour, dues[0]]
    if inside := [event for event in situation.outages if dues[0] < event.end < dues[-1]]:
        end = max(inside, key=lambda event: event.end - event.start).end
        hours.append(min(dues, key=lambda hour: abs(hour - end)))
    return list(dict.fromkeys(hours))


class Limits:
    """A tree's bounds on one depot's product at one due time: alone, and with others on its line."""

    def __init__(self, situation: Situation, pair: Pair, hour: float) -> None:
        self._situation, self._pair, self._hour = situation, pair, hour
        self._case, self._words = situation.case, situation.words
        self._station, self._product = pair
        self._path = self._case.network.path_to(self._station)
        self._need = situation.balance(pair, hour).need
        self._by = f"by {self._words.when(hour)}"
        self._outages = [event for event in situation.outages if event.start < hour]
        self._lots = lots(situation, pair, hour)
        self._at_hand = min(self._need, sum(lot.volume for lot in self._lots))

    def causes(self) -> Iterator[ShortageCause]:
        """A share above 1 would mean a false bound."""
        yield from self._small_tank()
        if self._need <= self._situation.slack:
            return
        if self._station not in self._case.depots or not self._case.network.arriving(self._station):
            text = f"{self._needs()}, and takes no delivery from the pipe."
            remedy = f"{self._volume(self._need)} more of {self._product} supplied there {self._by}."
            yield ShortageCause("supply", text, remedy, self._share(self._need, [self._pair]))
            return
        yield from self._on_the_way()

    def _on_the_way(self) -> Iterator[ShortageCause]:
        yield from self._own_supply()
        yield from self._timing()
        yield from self._jam()
        for segment in reversed(self._path):
            yield from self._shared_supply(segment)
            yield from self._shared_segment(segment)
        yield from self._nothing_to_push()

    def _small_tank(self) -> Iterator[ShortageCause]:
        tank, situation = self._case.tanks.get(self._pair), self._situation
        if tank is None:
            return
        order = situation.demand[self._pair].at(self._hour)
        holds = max(tank.capacity, tank.level) - tank.minimum
        if (gap := order - holds - situation.inflow[self._pair].at(self._hour)) > situation.slack:
            text = (
                f"{self._volume(order)} is lifted at once on {self._words.when(self._hour)}, but the tank "
                f"holds only {self._volume(holds)} above its heel."
            )
            remedy = "Give the order a start time, so that it is lifted while the line delivers."
            yield ShortageCause("tank", text, remedy, self._share(gap, [self._pair]))

    def _own_supply(self) -> Iterator[ShortageCause]:
        if (gap := self._need - self._at_hand) <= self._situation.slack:
            return
        sources = self._situation.sources_above(self._station)
        there = f"only {self._volume(self._at_hand)}" if self._at_hand else "none"
        text = (
            f"{self._needs()}. The line and the sources above it have {there} to give{self._quota(sources)}."
        )
        yield ShortageCause("supply", text, self._more_supply(gap, sources), self._share(gap, [self._pair]))

    def _shared_supply(self, segment: Segment) -> Iterator[ShortageCause]:
        stations = self._from(segment.outlet)
        pairs = [(station, self._product) for station in stations]
        needing = [pair for pair in pairs if self._situation.balance(pair, self._hour).need > 0]
        if len(needing) < 2:
            return
        network = self._case.network
        pipes = {feed.name for station in stations if (feed := network.feed(station))}
        pipes |= {upstream.name for upstream in network.path_to(segment.outlet)}
        there = self._situation.in_pipe(self._product, pipes) + self._injectable(segment, [self._product])
        need = self._total_need(pairs)
        if need - there > self._situation.slack:
            yield self._too_little([station for station, _ in needing], need, there, pairs)

    def _too_little(self, needing: list[str], need: float, there: float, pairs: list[Pair]) -> ShortageCause:
        sources = self._situation.sources_above(self._station)
        text = (
            f"{listing(needing)} need {self._volume(need)} of {self._product} {self._by}. "
            f"The line and the sources have only {self._volume(there)}{self._quota(sources)}."
        )
        return ShortageCause(
            "supply", text, self._more_supply(need - there, sources), self._share(need - there, pairs)
        )

    def _nothing_to_push(self) -> Iterator[ShortageCause]:
        sources = self._situation.sources_above(self._station)
        pairs = [(station, product) for station in sources for product in self._case.products]
        there = sum(self._situation.injectable(pair, self._hour) for pair in pairs)
        if (gap := self._at_hand - there) > self._situation.slack:
            text = (
                f"{self._needs()}. It is in the line, but the sources have only {self._volume(there)} "
                "of any product to push it with."
            )
            remedy = f"At least {self._volume(gap)} more of any product at a source above {self._station}."
            yield ShortageCause("supply", text, remedy, self._share(gap, [self._pair]))

    def _jam(self) -> Iterator[ShortageCause]:
        passes, blocker = past_jams(self._situation, self._pair, self._hour)
        if blocker is None or (gap := self._at_hand - passes) <= self._situation.slack:
            return
        station, product = blocker
        room = self._situation.room(blocker, self._hour)
        if blocker in self._case.tanks and station in self._case.depots:
            takes = f"the {product} tank at {station} has room for only {self._volume(room)} by then"
        else:
            takes = f"{station} has no tank for {product} and can take only {self._volume(room)}"
        text = f"{self._needs()}. The {product} ahead of it in the line has nowhere to go: {takes}."
        remedy = f"Make room for {product} at {station}, by lifting it earlier or with another tank."
        yield ShortageCause("tank", text, remedy, self._share(gap, [self._pair]))

    def _timing(self) -> Iterator[ShortageCause]:
        situation = self._situation

        def arrives(capacity: Capacity) -> float:
            return in_time(situation, self._pair, self._hour, capacity)

        most = arrives(situation.capacity())
        if self._at_hand - most <= situation.slack:
            return
        clear = situation.capacity(without=situation.outages)
        at_best = min(self._at_hand, arrives(clear))
        if at_best - most > situation.slack:
            text = f"{self._needs()}, and {self._at_most(most)} can reach it"
            yield self._outage(text, arrives, at_best - most, [self._pair])
        if (gap := self._at_hand - at_best) <= situation.slack:
            return
        intake = clear.into(self._station).between(situation.start, self._hour)
        if intake < self._at_hand - situation.slack:
            yield self._slow_intake(intake)
        if at_best < intake - situation.slack or not at_best:
            yield self._too_far(clear, at_best, min(gap, intake - at_best) or gap)

    def _slow_intake(self, intake: float) -> ShortageCause:
        depot, clear = self._case.depots[self._station], self._situation.capacity(self._situation.outages)
        own_limit = depot.max_rate <= clear.through(self._path[-1]).rates.max()
        limit = f"the intake at {self._station}" if own_limit else bottleneck(self._case, self._path[-1])
        text = f"{self._needs()}. At most {self._volume(intake)} can pass {limit} by then."
        gap = self._at_hand - intake
        return ShortageCause("segment", text, self._more_rate(gap, limit), self._share(gap, [self._pair]))

    def _too_far(self, capacity: Capacity, most: float, gap: float) -> ShortageCause:
        ordered = sorted(self._lots, key=lambda lot: earliest_arrival(lot, capacity))
        lot, earlier = ordered[0], 0.0
        for lot in ordered:  # the first that is not wholly there in time
            earlier += lot.volume
            if earlier > most + self._situation.slack:
                break
        arrival = earliest_arrival(lot, capacity)
        begins = f"from {self._words.when(arrival)}" if arrival < inf else "after the plan's end"
        ready = f", there from {self._words.when(lot.ready)}," if lot.ready > self._situation.start else ""
        text = (
            f"{self._needs()}. The {self._product} {lot.place}{ready} has "
            f"{self._volume(lot.distance)} of line ahead of it. At full rate it arrives {begins}, "
            f"so {self._at_most(most)} is in time."
        )
        return ShortageCause("distance", text, self._other_way(gap), self._share(gap, [self._pair]))

    def _other_way(self, gap: float) -> str:
        return f"A later due time, or {self._volume(gap)} brought to {self._station} by road, rail or barge."

    def _at_most(self, volume: float) -> str:
        return f"at most {self._volume(volume)}" if volume > self._situation.slack else "none"

    def _shared_segment(self, segment: Segment) -> Iterator[ShortageCause]:
        situation, stations = self._situation, self._from(segment.outlet)
        pairs = [(station, product) for station in stations for product in self._case.products]
        sources = [station for station in stations if station in self._case.sources]

        def carried(capacity: Capacity) -> float:
            flows = [capacity.through(segment), *map(capacity.out_of, sources)]
            return sum(flow.between(situation.start, self._hour) for flow in flows)

        need, most = self._total_need(pairs), carried(situation.capacity())
        if need - most <= situation.slack:
            return
        at_best = min(need, carried(situation.capacity(without=situation.outages)))
        who = f"{segment.outlet} needs" if len(stations) == 1 else f"The depots from {segment.outlet} on need"
        needs = f"{who} {self._volume(need)} of all products {self._by}"
        if at_best - most > situation.slack:
            text = f"{needs}, and the line can bring at most {self._volume(most)}"
            yield self._outage(text, carried, at_best - most, pairs)
        if (gap := need - at_best) > situation.slack:
            limit = bottleneck(self._case, segment)
            text = f"{needs}. Held back by {limit}, the line can bring at most {self._volume(at_best)}."
            yield ShortageCause("segment", text, self._more_rate(gap, limit), self._share(gap, pairs))

    def _outage(
        self, text: str, bound: Callable[[Capacity], float], lost: float, pairs: list[Pair]
    ) -> ShortageCause:
        """Names the outages whose lifting would raise the bound, the weightiest first."""
        named, remedy = self._situation.to_blame(self._outages, bound)
        phrases = listing((outage_phrase(event, self._words) for event in named), most=2)
        return ShortageCause("outage", f"{text}, because {phrases}.", remedy, self._share(lost, pairs))

    def _from(self, station: str) -> tuple[str, ...]:
        return (station, *self._case.network.below(station))

    def _injectable(self, segment: Segment, products: Sequence[str]) -> float:
        """By the sources that can reach the stations below a segment, or are among them."""
        situation = self._situation
        sources = [(station, False) for station in situation.sources_above(segment.outlet)]
        sources += [(station, True) for station in self._from(segment.outlet)]
        return sum(
            situation.injectable((station, product), self._hour, customers_first=among)
            for station, among in sources
            for product in products
        )

    def _total_need(self, pairs: list[Pair]) -> float:
        return sum(self._situation.balance(pair, self._hour).need for pair in pairs)

    def _share(self, gap: float, pairs: list[Pair]) -> float:
        short = sum(self._situation.stock_at(pair, self._hour)[1] for pair in pairs)
        return gap / max(short, self._situation.slack)

    def _needs(self) -> str:
        return f"{self._station} needs {self._volume(self._need)} more of {self._product} {self._by}"

    def _capped(self, sources: list[str]) -> list[str]:
        """The sources whose quota, not their stock, is the limit."""
        quotas = ((s, self._case.quotas.get((s, self._product))) for s in sources)
        balance = self._situation.balance
        return [
            s
            for s, quota in quotas
            if quota and quota.max_volume < balance((s, self._product), self._hour).have
        ]

    def _quota(self, sources: list[str]) -> str:
        return f", within the quota at {listing(capped)}" if (capped := self._capped(sources)) else ""

    def _more_supply(self, gap: float, sources: list[str]) -> str:
        if capped := self._capped(sources):
            return f"Raise the quota of {self._product} at {listing(capped)} by at least {self._volume(gap)}."
        place = " or ".join(sources) or self._station
        return f"At least {self._volume(gap)} more of {self._product} at {place}, early enough to arrive."

    def _more_rate(self, gap: float, limit: str) -> str:
        hours = self._hour - self._situation.start
        faster = f"At least {self._words.rate(gap / hours)} more through {limit}, or " if hours > 0 else ""
        return f"{faster}{self._volume(gap)} of the orders due later."

    def _volume(self, value: float) -> str:
        return self._words.volume(value)


class NetworkLimits(Limits):
    def __init__(self, situation: Situation, pair: Pair, hour: float) -> None:
        super().__init__(situation, pair, hour)
        self._above = {self._station, *self._case.network.above(self._station)}
        self._at_hand = min(self._need, self._there(self._above))

    def _on_the_way(self) -> Iterator[ShortageCause]:
        yield from self._own_supply()
        yield from self._pooled_supply()
        yield from self._first_arrival()
        yield from self._cut()

    def _there(self, stations: set[str]) -> float:
        """Of the product: in the pipes that lead to these stations, and at their sources."""
        pipes = {row.name for station in stations for row in self._case.network.arriving(station)}
        pumped = (self._situation.injectable((station, self._product), self._hour) for station in stations)
        return self._situation.in_pipe(self._product, pipes) + sum(pumped)

    def _pooled_supply(self) -> Iterator[ShortageCause]:
        """The depots that nothing outside `_above` can feed share what is inside it."""
        network = self._case.network
        stations = [name for name in network.stations if {*network.above(name)} <= self._above]
        pairs = [(station, self._product) for station in stations]
        needing = [pair[0] for pair in pairs if self._situation.balance(pair, self._hour).need > 0]
        need, there = self._total_need(pairs), self._there({*stations})
        if len(needing) > 1 and need - there > self._situation.slack:
            yield self._too_little(needing, need, there, pairs)

    def _first_arrival(self) -> Iterator[ShortageCause]:
        situation = self._situation

        def arrives(capacity: Capacity) -> float:
            return capacity.into(self._station).between(min(self._earliest(capacity), self._hour), self._hour)

        clear = situation.capacity(without=situation.outages)
        most, at_best = arrives(situation.capacity()), min(self._at_hand, arrives(clear))
        if at_best - most > situation.slack:
            text = f"{self._needs()}, and {self._at_most(most)} can reach it"
            yield self._outage(text, arrives, at_best - most, [self._pair])
        if (gap := self._at_hand - at_best) > situation.slack and (
            first := self._earliest(clear)
        ) > situation.start:
            begins = self._words.when(first) if first < inf else "the plan's end"
            text = (
                f"{self._needs()}. By the quickest way and at full rate none arrives before {begins}, "
                f"so {self._at_most(at_best)} is in time."
            )
            yield ShortageCause("distance", text, self._other_way(gap), self._share(gap, [self._pair]))

    def _earliest(self, capacity: Capacity) -> float:
        """Dijkstra's search from wherever the product is. No library's takes times that outages stretch."""
        situation, network, reached = self._situation, self._case.network, set[str]()
        queue: list[tuple[float, str]] = []
        for station in self._above:
            for segment in network.arriving(station):
                ahead = 0.0
                for slug in situation.contents[segment.name][:: -1 if station == segment.outlet else 1]:
                    if slug.product == self._product:
                        passed = capacity.through(segment).time_to_pass(ahead, situation.start)
                        heappush(queue, (passed if ahead else situation.start, station))
                    ahead += slug.volume

        def leave(station: str, hour: float) -> None:
            for segment in network.leaving(station):
                arrives = capacity.through(segment).time_to_pass(segment.volume, hour)
                heappush(queue, (arrives, segment.other_end(station)))

        for station in self._above:
            if situation.injectable((station, self._product), self._hour) > situation.slack:
                leave(station, situation.ready((station, self._product)))
        while queue:
            hour, station = heappop(queue)
            if station == self._station:
                return hour
            if station not in reached:
                reached.add(station)
                leave(station, hour)
        return inf

    def _cut(self) -> Iterator[ShortageCause]:
        """The greatest flow from all sources to all depots, of all products, over the time until then."""
        situation = self._situation
        clear = situation.capacity(without=situation.outages)
        for capacity in (clear, situation.capacity()):
            graph = self._graph(capacity)
            _, (_, starved) = nx.minimum_cut(graph, _ALL_SOURCES, _ALL_DEPOTS)
            if ("depot", self._station) in starved and (
                cause := self._starved(graph, starved, capacity is clear)
            ):
                yield cause

    def _starved(self, graph: nx.DiGraph, starved: set[tuple[str, str]], clear: bool) -> ShortageCause | None:
        starved = nx.node_connected_component(
            graph.subgraph(starved - {_ALL_DEPOTS}).to_undirected(), ("depot", self._station)
        )
        stations = [name for name in self._case.network.stations if ("depot", name) in starved]
        pairs = [(station, product) for station in stations for product in self._case.products]
        cut = [edge for edge in graph.in_edges(starved) if edge[0] not in starved]

        def carried(capacity: Capacity) -> float:
            other = self._graph(capacity)
            return float(sum(other.edges[edge]["volume"] for edge in cut))

        need, most = self._total_need(pairs), sum(graph.edges[edge]["volume"] for edge in cut)
        who = f"{listing(stations)} need{'s' * (len(stations) == 1)}"
        text = f"{who} {self._volume(need)} of all products {self._by}"
        if not clear:
            lost = min(need, carried(self._situation.capacity(without=self._situation.outages))) - most
            text = f"{text}, and the pipes can bring {self._at_most(most)}"
            return self._outage(text, carried, lost, pairs) if lost > self._situation.slack else None
        if (gap := need - most) <= self._situation.slack:
            return None
        limits = listing(sorted({graph.edges[edge]["limit"] for edge in cut}))
        text = f"{text}. Held back by {limits}, the pipes can bring {self._at_most(most)}."
        if all(edge[0] == _ALL_SOURCES for edge in cut):
            remedy = f"At least {self._volume(gap)} more of any product at those sources."
            return ShortageCause("supply", text, remedy, self._share(gap, pairs))
        return ShortageCause(
            "segment",
            text,
            self._more_rate(gap, "one of them" if cut[1:] else limits),
            self._share(gap, pairs),
        )

    def _graph(self, capacity: Capacity) -> nx.DiGraph:
        situation, case, graph = self._situation, self._case, nx.DiGraph()
        span = situation.start, self._hour

        def join(origin: tuple[str, str], to: tuple[str, str], volume: float, limit: str = "") -> None:
            whole = round(min(volume, BOUNDLESS) / case.tolerance * _UNITS)
            graph.add_edge(origin, to, volume=volume, capacity=whole, limit=limit)

        graph.add_nodes_from([_ALL_SOURCES, _ALL_DEPOTS])
        for name in case.sources:
            stock = sum(situation.injectable((name, product), self._hour) for product in case.products)
            join(_ALL_SOURCES, ("source", name), stock, f"the stock at {name}")
            join(
                ("source", name),
                ("station", name),
                capacity.pumps(name).between(*span),
                f"the pumps at {name}",
            )
        for name in case.depots:
            need = self._total_need([(name, product) for product in case.products])
            join(
                ("station", name),
                ("depot", name),
                capacity.intake(name).between(*span),
                f"the intake at {name}",
            )
            join(("depot", name), _ALL_DEPOTS, need)
        for row in case.network.segments:  # two nodes each, so that both directions share one limit
            join(("in", row.name), ("out", row.name), capacity.own(row).between(*span), f"segment {row.name}")
            for inlet in (row.inlet, row.outlet)[: 1 + row.reversible]:
                join(("station", inlet), ("in", row.name), inf, f"segment {row.name}")
                join(("out", row.name), ("station", row.other_end(inlet)), inf, f"segment {row.name}")
        return graph
