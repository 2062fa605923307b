"""The shape of the pipes: which segments meet at a station, and where flow can go."""

from collections.abc import Callable, Iterable

from pipesched._domain.parts import Segment


class Network:
    """Segments between stations, in any shape.

    `stations` and `segments` are listed outwards from the heads of the line, so that in a tree each
    comes after whatever feeds it. `feed`, `onward` and `path_to` go by the table's `from` and `to`.
    """

    def __init__(self, segments: Iterable[Segment]) -> None:
        by_name = sorted(segments, key=lambda segment: segment.name)
        self._onward: dict[str, tuple[Segment, ...]] = {}
        self._touching: dict[str, tuple[Segment, ...]] = {}
        for segment in by_name:
            self._onward[segment.inlet] = (*self.onward(segment.inlet), segment)
            for station in {segment.inlet, segment.outlet}:
                self._touching[station] = (*self.touching(station), segment)
        self.roots = tuple(sorted(set(self._onward) - {segment.outlet for segment in by_name}))
        self._feed: dict[str, Segment] = {}
        stations = self._outwards(self.roots, [])
        self.is_tree = len(self._feed) == len(by_name) and not any(row.reversible for row in by_name)
        for station in sorted(self._onward):  # loops that no head leads to
            if station not in stations:
                stations += self._outwards([station], stations)
        self.stations = tuple(stations)
        self.segments = tuple(segment for station in stations for segment in self.onward(station))
        self.volume = sum(segment.volume for segment in by_name)

    def _outwards(self, heads: Iterable[str], known: list[str]) -> list[str]:
        reached = list(heads)
        for station in reached:
            for segment in self.onward(station):
                if segment.outlet not in reached and segment.outlet not in known:
                    self._feed[segment.outlet] = segment
                    reached.append(segment.outlet)
        return reached

    def feed(self, station: str) -> Segment | None:
        """The segment that leads to a station; of several, the one nearest to a head."""
        return self._feed.get(station)

    def onward(self, station: str) -> tuple[Segment, ...]:
        return self._onward.get(station, ())

    def touching(self, station: str) -> tuple[Segment, ...]:
        return self._touching.get(station, ())

    def leaving(self, station: str) -> tuple[Segment, ...]:
        """The segments that can carry flow away from a station, if need be by reversing."""
        return tuple(row for row in self.touching(station) if row.inlet == station or row.reversible)

    def arriving(self, station: str) -> tuple[Segment, ...]:
        """The segments that can bring flow to a station, if need be by reversing."""
        return tuple(row for row in self.touching(station) if row.outlet == station or row.reversible)

    def path_to(self, station: str) -> tuple[Segment, ...]:
        """The segments from the head of the line down to a station."""
        path = []
        while feed := self.feed(station):
            path.append(feed)
            station = feed.inlet
        return tuple(reversed(path))

    def below(self, station: str) -> tuple[str, ...]:
        """Every other station that product leaving this one can reach, the nearest first."""
        return _reached(station, self.leaving)

    def above(self, station: str) -> tuple[str, ...]:
        """Every other station from which product can reach this one, the nearest first."""
        return _reached(station, self.arriving)


def _reached(station: str, segments_at: Callable[[str], Iterable[Segment]]) -> tuple[str, ...]:
    reached = [station]
    for here in reached:
        ends = dict.fromkeys(segment.other_end(here) for segment in segments_at(here))
        reached += [end for end in ends if end not in reached]
    return tuple(reached[1:])
