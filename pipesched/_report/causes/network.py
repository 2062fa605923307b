"""The limits on a network, where product has a choice of ways. Each is a bound, so each is certain."""

from collections.abc import Iterator
from heapq import heappop, heappush
from math import inf

import networkx as nx

from pipesched._domain.parts import Pair
from pipesched._report.capacity import BOUNDLESS, Capacity
from pipesched._report.causes.limits import Limits
from pipesched._report.causes.situation import ShortageCause, Situation
from pipesched._report.wording import listing

_ALL_SOURCES, _ALL_DEPOTS = ("sources", ""), ("depots", "")
_UNITS = 1e3  # to a tolerance: the flow algorithms are exact only in whole numbers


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
