"""Batch sequences to start from: the products in a cheap cycle, repeated through the horizon."""

from itertools import count

import numpy as np

from pipesched._solver.problem import Floats
from pipesched._solver.timing.batches import (
    BatchSequence,
    SequencedBatch,
    Timed,
    Traffic,
    linefill,
    with_tail,
)
from pipesched._solver.timing.tree import TimeGrid, TreeProblem


class Cycles:
    """Makes sequences for each head of the line, and knows the cheapest way from one product to another."""

    def __init__(self, grid: TimeGrid, random: np.random.Generator) -> None:
        self._grid, self._random = grid, random
        self.problem: TreeProblem = grid.problem
        self.marks = grid.marks
        self.names = count(10_000)
        problem = self.problem
        surplus = -problem.needs.sum(axis=0)
        for slug in (slug for slugs in problem.linefill for slug in slugs):
            surplus[problem.product_number[slug.product]] += slug.volume
        self.likely_flush = float(
            np.maximum(surplus, 0.0).sum() / problem.volume.sum()
        )  # linefill not ordered

    def sequence(self, repeats: float, flush: float) -> BatchSequence:
        """Each head of the line pumps its cycle about this many times."""
        traffic = self.steady_traffic(flush)
        timed = linefill(self.problem, traffic)
        for head in self.problem.heads:
            timed += self._batches(head, repeats, traffic)
        return BatchSequence.of(timed, traffic)

    def likely_repeats(self) -> float:
        """How often the tanks must be filled, and how many batches the size limits call for."""
        problem = self.problem
        short = [row for row in problem.accounts if row.surplus < 0]
        fills = [-row.surplus / (row.capacity - row.floor) for row in short if row.capacity > row.floor]
        dues = [len(row.penalties) for row in short if row.capacity == np.inf]
        batches = problem.needs.sum(axis=0) / np.maximum(problem.max_batch, 1e-6)
        guess = max(
            1.1 * np.percentile([*fills, 0.0], 90) + 0.3,
            min(max(dues, default=0), problem.horizon / 168),
            batches.max(),
        )
        return float(np.clip(guess, 1.0, max(2.0, problem.horizon / 12)))

    def distance(self, source: int) -> Floats:
        """What it costs to get from each product to each other, where the dearest interface is about 1."""
        return self.problem.sequencers[source].lengths

    def _volumes(self, head: int) -> Floats:
        problem = self.problem
        below = problem.below[head] @ problem.needs - problem.needs[head]
        return np.where(problem.gives[head], np.maximum(below, 0.0), 0.0)

    def idle(self) -> BatchSequence:
        """No batch leaves any segment. It is always sound."""
        still = Traffic(np.array([0.0, self.problem.horizon]), np.zeros((2, len(self.problem.pipes))))
        return BatchSequence.of(linefill(self.problem, still), still)

    def random_walks(self, batches: int) -> BatchSequence:
        """About so many batches at each head, in any allowed order that takes in what is needed."""
        walks = {}
        for head in self.problem.heads:
            needed, odds = set(np.flatnonzero(self._volumes(head) > 0)), np.exp(-self.distance(head))
            odds *= self.problem.gives[head] & ~self.problem.forbidden & ~np.eye(len(odds), dtype=bool)
            for _ in range(10):
                walks[head] = walk = [self.inlet_product(head)]
                length = batches + self._random.choice([-2, -1, -1, 0, 0, 1])
                while len(walk) <= length and odds[walk[-1]].any():
                    walk.append(int(self._random.choice(len(odds), p=odds[walk[-1]] / odds[walk[-1]].sum())))
                if needed <= set(walk):
                    break
        return self._following(walks)

    def _following(self, walks: dict[int, list[int]]) -> BatchSequence:
        """Each head pumps some products in order, sharing each one's volume evenly among its batches."""
        problem, traffic = self.problem, self.steady_traffic(self.likely_flush + self._random.uniform(0, 0.5))
        timed = linefill(problem, traffic)
        for head, walk in walks.items():
            shares = self._shares(head, walk) * self._random.lognormal(0, 0.4, len(walk))
            ends = np.cumsum(shares) / shares.sum() * problem.horizon
            for product, end in zip(walk, [*ends[:-1], np.inf], strict=True):
                timed.append(
                    with_tail(
                        SequencedBatch(next(self.names), product, head), traffic.follow(problem, head, end)
                    )
                )
        return BatchSequence.of(timed, traffic)

    def _shares(self, head: int, products: list[int]) -> Floats:
        volumes = self._volumes(head)
        sizes = volumes[products] / np.bincount(products)[products] + 0.01 * volumes.sum() + 1e-9
        return np.asarray(sizes / sizes.sum())

    def _trunk(self, station: int) -> int:
        """The next segment with the most demand below it."""
        problem = self.problem
        return max(problem.onward[station], key=lambda s: problem.leads_to[s] @ problem.needs.sum(axis=1))

    def inlet_product(self, station: int) -> int:
        return self.problem.inlet_product(self._trunk(station))

    def _batches(self, head: int, repeats: float, traffic: Traffic) -> list[Timed]:
        problem, random, after = self.problem, self._random, self.inlet_product(head)
        volumes = self._volumes(head)
        cycle = self._cycle(head, np.flatnonzero(volumes > 0).tolist() or self._pushers(head))
        if not cycle:
            return []
        sizes = self._shares(head, cycle) * problem.horizon / repeats
        first = int(random.choice([k for k, product in enumerate(cycle) if product == after] or len(cycle)))
        if random.random() < 0.25:
            first = int(random.integers(len(cycle)))
        hours = [(product, sizes.min() / 2) for product in self.between(head, after, cycle[first]) or []]
        for k in range(first, first + int(np.ceil(repeats + 1)) * len(cycle)):
            hours.append(
                (cycle[k % len(cycle)], sizes[k % len(cycle)] * (random.random() if k == first else 1.0))
            )
        timed, hour = [], 0.0
        for product, length in hours:
            if hour < problem.horizon:
                hour += length
                tail = traffic.follow(problem, head, hour if hour < problem.horizon else np.inf)
                timed.append(with_tail(SequencedBatch(next(self.names), product, head), tail))
        return timed

    def between(self, source: int, ahead: int, behind: int) -> list[int] | None:
        """The cheapest products that a source can put between two others, or None if there is no way."""
        sequencer = self.problem.sequencers[source]
        return sequencer.between(ahead, behind) if sequencer.lengths[ahead, behind] < 1e6 else None

    def _pushers(self, head: int) -> list[int]:
        return np.flatnonzero(self.problem.gives[head]).tolist()[:1]

    def _cycle(self, head: int, products: list[int]) -> list[int]:
        return self.problem.sequencers[head].cycle(products, self._random)

    def steady_traffic(self, flush: float) -> Traffic:
        """Each segment carries what is needed below it, at a steady share of the rate that is open to it.

        It carries `flush` times the volume of the pipe to there on top, for product that stands in the way.
        """
        problem, grid = self.problem, self._grid
        needs = problem.leads_to @ problem.needs.sum(axis=1)
        path = (problem.volume @ problem.leads_to)[problem.lower] * (needs > 0)
        needs = needs + flush * (problem.leads_to[:, problem.lower] * path).max(axis=1)
        most = np.vstack([np.zeros(len(needs)), np.cumsum(grid.top_rates * grid.lengths[:, None], axis=0)])
        return Traffic(grid.marks, most * np.minimum(needs / np.maximum(most[-1], 1e-9), 1.0))
