"""How a problem's links and tracks are numbered."""

from dataclasses import dataclass

from pipesched._domain.parts import Pump
from pipesched._solver.problem import Problem
from pipesched._solver.timeline import Timeline

Tracks = dict[int, list[tuple[float, float]]]  # by track: each setting's hour and value


@dataclass(frozen=True)
class Wiring:
    """The numbers of the links and of their tracks."""

    problem: Problem
    streams: list[int]  # the station of each
    loads: list[tuple[str, int]]  # the route and product of each load track

    @staticmethod
    def of(timeline: Timeline) -> "Wiring":
        problem = timeline.problem
        streams = [
            station
            for station in problem.sources
            for _ in problem.leaving[station][: problem.case.sources[problem.stations[station]].streams]
        ]
        return Wiring(
            problem, streams or [0], sorted({(load.route, load.product) for load in timeline.loads})
        )

    @property
    def segments(self) -> int:
        return len(self.problem.segments)

    @property
    def links(self) -> int:
        return self.segments + len(self.streams)

    def streams_at(self, station: int) -> list[int]:
        return [self.segments + number for number, at in enumerate(self.streams) if at == station]

    def feeds(self, arc: int) -> list[int]:
        """The values that a feed track can take for an arc."""
        links = [other // 2 for other in self.problem.feeders(arc)] + self.streams_at(self.problem.inlet[arc])
        return [2 * link + arc % 2 for link in links]

    def take(self, arc: int, product: int = 0) -> int:
        return arc * len(self.problem.products) + product

    def admit(self, arc: int, product: int = 0) -> int:
        return self.take(2 * self.segments + arc, product)

    def feed(self, link: int) -> int:
        """For a stream, its product. On a tree a fork has one, since nothing passes a source that injects."""
        problem = self.problem
        if link < self.segments and problem.case.is_tree:
            link = problem.leaving[problem.inlet[2 * link]][0] // 2
        return self.admit(2 * self.segments) + link

    def cap(self, stream: int) -> int:
        return self.admit(2 * self.segments) + len(self.streams) + stream

    def kept(self, link: int) -> int:
        """The product that its valve has in the plan in force. The next track has the rate."""
        return self.cap(self.links) + 2 * link

    def load(self, route: str, product: int) -> int:
        return self.kept(self.links) + self.loads.index((route, product))

    def tariff(self, station: int) -> int:
        return self.kept(self.links) + len(self.loads) + station

    @property
    def tracks(self) -> int:
        return self.tariff(len(self.problem.stations))

    def pumps(self, arc: int) -> list[Pump]:
        problem = self.problem
        place = problem.stations[problem.inlet[arc]], problem.segments[arc // 2].name
        return [pump for pump in problem.case.pumps.values() if (pump.station, pump.segment) == place]
