"""Lineups that would beat the best plan if they were not short.

Timing has many local optima, so one try says little. The nearest misses get more tries, each from the best
timing that the lineup has had.
"""

from dataclasses import dataclass
from math import log2

import numpy as np

from pipesched._search.trial import Candidate

_MOST_KEPT = 30
_HOPELESS = 7.0  # as a doubt


@dataclass
class _Hope:
    candidate: Candidate
    least_cost: float
    tries: int = 0

    def doubt(self, best: float) -> float:
        """Grows with its distance from the best cost, against what it might save, and with each vain try."""
        if self.least_cost >= best:
            return np.inf
        return log2(1 + max(0.0, self.candidate.cost - best) / (best - self.least_cost)) + 0.5 * self.tries


class Hopes:
    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._hopes: dict[int, _Hope] = {}

    def note(self, key: int, candidate: Candidate, least_cost: float, best: float) -> None:
        """`key` is the same for every timing of a lineup."""
        hope = self._hopes.setdefault(key, _Hope(candidate, least_cost))
        if candidate.cost < hope.candidate.cost:
            hope.candidate = candidate
        if len(self._hopes) > 2 * _MOST_KEPT:
            ranked = sorted(self._hopes.items(), key=lambda item: item[1].doubt(best))
            self._hopes = dict(ranked[:_MOST_KEPT])

    def pick(self, best: float) -> Candidate | None:
        doubts = [(hope.doubt(best) + self._random.exponential(), hope) for hope in self._hopes.values()]
        doubt, hope = min(doubts, key=lambda pair: pair[0], default=(np.inf, None))
        if not hope or doubt > _HOPELESS:
            return None
        hope.tries += 1
        return hope.candidate
