"""A batch sequence: the batches in order, where each goes, and roughly when it passes each station.

It settles every interface. The hours are only a guess, from which the timing program starts.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pipesched._domain.parts import Slug
from pipesched._solver.problem import Floats
from pipesched._solver.timing.tree import TreeProblem

LEAD_IN, MAIN = range(2)  # a batch's two turns at a station; see `routing`


@dataclass(frozen=True)
class SequencedBatch:
    """Injected at the station `origin` or, if it has a slug, found in the segment that feeds it."""

    name: int  # lasts from one sequence to the next, for warm starts
    product: int
    origin: int
    slug: Slug | None = None
    barred: frozenset[int] = frozenset()  # segments that it stays out of
    forced: frozenset[int] = frozenset()  # segments that it enters though no depot there takes it

    def same_way(self, other: "SequencedBatch") -> bool:
        """Whether it could be one batch with another."""
        return (self.product, self.origin, self.barred, self.forced, self.slug is None) == (
            other.product,
            other.origin,
            other.barred,
            other.forced,
            other.slug is None,
        )


Timed = tuple[SequencedBatch, Floats]  # with the ends of its turns at each station


def with_tail(batch: SequencedBatch, tail: Floats) -> Timed:
    """From the hours at which its tail passes the stations. Its lead-ins take no time."""
    return batch, np.array([np.zeros_like(tail), tail])


@dataclass(frozen=True)
class Traffic:
    """How much has flowed through each segment by each of some hours.

    A marker leaves a segment when one segment volume has flowed since it entered.
    """

    hours: Floats
    flowed: Floats  # by hour and segment

    def follow(self, problem: TreeProblem, station: int, hour: float) -> Floats:
        """When a marker that leaves a station at an hour reaches each one below. Elsewhere, 0."""
        reached = np.zeros(problem.size)
        reached[station] = hour
        for s in problem.pipes:
            if problem.below[station, problem.upper[s]]:
                ahead = np.interp(reached[problem.upper[s]], self.hours, self.flowed[:, s])
                reached[problem.lower[s]] = self.hour_of(s, ahead + problem.volume[s])
        return reached

    def trace_back(self, problem: TreeProblem, station: int, hour: float, source: int) -> float:
        """When a marker must leave a source to reach a station at an hour."""
        while station != source:
            s = problem.feed[station]
            ahead = np.interp(hour, self.hours, self.flowed[:, s]) - problem.volume[s]
            hour, station = min(hour, self.hour_of(s, ahead)), problem.upper[s]
        return hour

    def hour_of(self, segment: int, volume: float) -> float:
        return float(np.interp(volume, self.flowed[:, segment], self.hours, right=np.inf))


@dataclass(frozen=True)
class BatchSequence:
    """Batches pass every station in this order. Those in the line at the start come first, deepest first."""

    batches: tuple[SequencedBatch, ...]
    ends: Floats  # when each batch's turns end at each station; infinite if not within the horizon
    traffic: Traffic

    @staticmethod
    def of(timed: Iterable[Timed], traffic: Traffic) -> "BatchSequence":
        batches, ends = zip(*timed, strict=True)
        return BatchSequence(batches, in_order(np.array(ends)), traffic)

    def timed(self) -> list[Timed]:
        return list(zip(self.batches, self.ends, strict=True))

    def starts(self, place: int) -> Floats:
        return self.ends[place - 1, MAIN] if place else np.zeros(self.ends.shape[2])

    def pruned(self) -> "BatchSequence":
        """Without batches that never start, and with like neighbours joined."""
        places: list[int] = []
        ends = self.ends.copy()
        for place, batch in enumerate(self.batches):
            holds = batch.slug is not None and batch.slug.volume > 0
            if not holds and places and batch.same_way(self.batches[places[-1]]):
                ends[places[-1], MAIN] = ends[place, MAIN]
            elif holds or self.starts(place)[batch.origin] < np.inf:
                places.append(place)
        return BatchSequence(tuple(self.batches[place] for place in places), ends[places], self.traffic)


def in_order(ends: Floats) -> Floats:
    """No turn ends before the one ahead of it."""
    return np.maximum.accumulate(ends.reshape(-1, ends.shape[2]), axis=0).reshape(ends.shape)


def linefill(problem: TreeProblem, traffic: Traffic) -> list[Timed]:
    """The batches in the line at the start, timed by some traffic."""
    timed: list[Timed] = []
    for s in reversed(problem.pipes):
        ahead, j = 0.0, problem.lower[s]
        for slug in problem.slugs(2 * s):
            ahead += slug.volume
            batch = SequencedBatch(len(timed), problem.product_number[slug.product], j, slug)
            timed.append(with_tail(batch, traffic.follow(problem, j, traffic.hour_of(s, ahead))))
    return timed
