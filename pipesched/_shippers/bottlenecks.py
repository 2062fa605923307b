"""What a nomination must pass on its way, and how much that can carry in a period.

A bottleneck is a set of passages that a nomination cannot avoid: one segment of a line, or all the pipes
into a part of a network. So nothing is cut that could have gone another way.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import inf
from typing import Literal, NamedTuple

import networkx as nx

from pipesched._domain.case import Case
from pipesched._domain.parts import Depot, Segment, Source

_STEPS = 10**12  # a maximum flow is exact only in whole numbers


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
