"""Compiles the annealing ahead of its first use: `python -m pipesched._solver.annealing`."""

from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np

from pipesched._domain.case import Case
from pipesched._domain.parts import Depot, Product, Segment, Slug, Source
from pipesched._solver.annealing import AnnealingSearch
from pipesched._solver.budget import Budget
from pipesched._solver.problem import Problem
from pipesched._solver.steering import Steering


def load(compiling: Callable[[], None]) -> None:
    case = Case(
        "One pipe",
        datetime.now(UTC),
        24.0,
        {"pipe": Segment("pipe", "source", "depot", 1.0)},
        {"source": Source("source", max_rate=1.0)},
        {"depot": Depot("depot")},
        {"product": Product("product")},
        {"pipe": (Slug("product", 1.0),)},
    )
    search = AnnealingSearch(Steering(Problem(case), True), None, Budget(), np.random.default_rng(0), print)
    search.warm_up(compiling)


if __name__ == "__main__":
    load(lambda: print("Compiling the solver, which takes about a minute."))
