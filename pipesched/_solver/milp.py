"""Plans from the whole MILP, whose batches the search then times."""

from collections.abc import Iterator
from itertools import count
from math import inf

from pipesched._domain.case import Case
from pipesched._domain.plan import Plan
from pipesched._model.answers import plan_of
from pipesched._model.highs import minimise
from pipesched._model.places import line_up
from pipesched._model.problem import Problem
from pipesched._model.timeline import fine_timeline
from pipesched._model.whole import WholeModel
from pipesched._solver.budget import Budget

SMALL = 1500  # batches times segments times runs, up to which the whole MILP joins the search


def whole_plans(
    case: Case, needed: int, budget: Budget, seed: int, share: float, largest: int
) -> Iterator[Plan]:
    """Solve with ever more batches and runs, each time for a share of the time that is left."""
    problem = Problem(case)
    timeline = fine_timeline(problem)
    for more in count():
        batches, runs = needed + 1 + more, 2 + 2 * more
        if len(line_up(problem, batches)) * len(problem.segments) * (runs + 2 * timeline.periods) > largest:
            return
        whole = WholeModel(timeline, batches, runs, steady=False)
        seconds = share * budget.seconds_left()
        if minimise(whole.model, seconds=seconds, nodes=None if seconds < inf else 50, seed=seed).solved:
            yield plan_of(whole)
        budget.rounds += 1
        if budget.used >= 1:
            return
