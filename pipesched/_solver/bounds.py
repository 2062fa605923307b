"""True lower bounds, from the relaxed MILP: a quick one over the whole horizon, and a finer one by period."""

from math import inf

from pipesched._domain.case import Case
from pipesched._model.answers import changes_of
from pipesched._model.highs import minimise
from pipesched._model.problem import Problem
from pipesched._model.relaxed import relaxed_model
from pipesched._model.timeline import Timeline, coarse_timeline

MOST_PERIODS = 45


class Bounds:
    def __init__(self, case: Case) -> None:
        self._problem = problem = Problem(case)
        self._grid = coarse_timeline(
            problem, max(min(24.0, case.horizon / 7), case.horizon / MOST_PERIODS), "lenient"
        )
        self.changes: dict[int, list[tuple[int, int]]] = {}  # of product, by segment, in the last answer

    def quick(self, seconds: float = inf) -> float:
        return self._solve(Timeline(self._problem, [], "lenient"), seconds)

    def by_period(self, seconds: float = inf) -> float:
        """Also sees what must run short early, and prices that change."""
        return self._solve(self._grid, seconds)

    def _solve(self, timeline: Timeline, seconds: float) -> float:
        model = relaxed_model(timeline, self._grid)
        outcome = minimise(model, seconds=seconds, nodes=200)
        if outcome.solved:
            self.changes = {j: changes_of(model, j) for j in self._problem.segments}
        return max(0.0, outcome.bound * self._problem.coin)
