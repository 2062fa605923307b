"""Cheap orders of products at a source, from the table of interfaces."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray


class Sequencer:
    """`lengths` is what it costs to get from each product to each other, the dearest interface being 1."""

    def __init__(
        self,
        costs: NDArray[np.float64],
        forbidden: NDArray[np.bool_],
        gives: NDArray[np.bool_],
        sells: NDArray[np.bool_],
    ) -> None:
        """The first two go by the product ahead and behind, and the others by product."""
        from scipy.sparse.csgraph import shortest_path  # slow to load, and only the workers need it

        # One more batch is never free, and one that this source cannot supply or sell is a last resort.
        weights = costs / max(costs[~forbidden].max(), 1e-9) + 0.05
        weights = weights + np.where(gives & sells, 0.0, np.where(gives, 3.0, 100.0))
        lengths, self._previous = shortest_path(np.where(forbidden, 0.0, weights), return_predecessors=True)
        self.lengths: NDArray[np.float64] = np.minimum(lengths, 1e6)
        self._forbidden = forbidden

    def between(self, ahead: int, behind: int) -> list[int]:
        """The cheapest products to put between two. There are none if there is no need, or no way."""
        way = [behind]
        while way[0] != ahead and self._previous[ahead, way[0]] >= 0:
            way.insert(0, int(self._previous[ahead, way[0]]))
        return way[1:-1]

    def bridges(self) -> NDArray[np.int64]:
        """By the product ahead and behind: the first that must come between them, or -1."""
        table = np.full(self._forbidden.shape, -1)
        for ahead, behind in np.argwhere(self._forbidden).tolist():
            table[ahead, behind] = next(iter(self.between(ahead, behind)), -1)
        return table

    def cycle(self, products: list[int], random: np.random.Generator) -> list[int]:
        """A round trip through the products, built by cheapest insertion at prices blurred for variety."""
        lengths = self.lengths * random.uniform(0.85, 1.15, self.lengths.shape)
        best: tuple[float, list[int]] = np.inf, products
        for _ in range(4 if len(products) > 1 else 0):
            tour: list[int] = []
            for product in random.permutation(products).tolist():
                detours = [
                    lengths[a, product] + lengths[product, b] - lengths[a, b]
                    for a, b in pairwise(tour + tour[:1])
                ]
                tour.insert(int(np.argmin(detours)) + 1 if tour else 0, product)
            best = min(best, (sum(lengths[a, b] for a, b in pairwise(tour + tour[:1])), tour))
        tour = best[1]
        return [p for a, b in pairwise(tour + tour[:1]) for p in (a, *self.between(a, b))]
