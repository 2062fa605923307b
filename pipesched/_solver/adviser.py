"""What the Pyomo models give the search: bounds, and plans to try. Importing this loads Pyomo."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from pipesched._domain.case import Case
from pipesched._domain.plan import Plan
from pipesched._solver.bounds import Bounds
from pipesched._solver.budget import Budget
from pipesched._solver.milp import SMALL, whole_plans
from pipesched._solver.sequence import SequenceSearch

SHARE = 0.1  # of the time left, for each solve of a MILP


class Adviser:
    def __init__(
        self, case: Case, budget: Budget, random: np.random.Generator, prove: Callable[[float], None]
    ) -> None:
        self._case, self._budget, self._random, self._prove = case, budget, random, prove
        self._bounds = Bounds(case)
        self._bounded = False

    def bound_quickly(self) -> None:
        if not self._bounded:
            self._bounded = True
            self._prove(self._bounds.quick(max(1.0, SHARE * self._budget.seconds_left())))

    def bound_by_period(self) -> None:
        if self._budget.is_ample:
            self._prove(self._bounds.by_period(SHARE * self._budget.seconds_left()))

    def suggest_whole(self, explorer: SequenceSearch) -> None:
        for plan in islice(self._plans(explorer, SHARE / 2, SMALL), int(self._budget.is_ample)):
            explorer.consider(plan)

    def _plans(self, explorer: SequenceSearch, share: float, largest: int) -> Iterator[Plan]:
        seed = int(self._random.integers(2**31))
        return whole_plans(
            explorer.problem.case, explorer.cycles.likely_batches(), self._budget, seed, share, largest
        )
