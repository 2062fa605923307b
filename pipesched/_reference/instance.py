"""The sets and parameters of one model. Stations are numbered from the origin; segment g leaves station g."""

from itertools import accumulate

from pipesched._domain.case import Case
from pipesched._reference.batches import PV, NewBatches, line_up
from pipesched._reference.intervals import cut_horizon, depots_of, sources_of
from pipesched._reference.stocks import totals_of

TRACE = PV * 1e-3  # the least volume of a batch that may enter a segment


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
